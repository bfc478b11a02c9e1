"""Who rides in the demo, and what goes wrong for them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path

from truebeat import formats
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.demo.playback import as_id
from truebeat.simulation import DAY, Fault, Rider

EARLIER_RIDES = 8  # enough for an embedding to settle
_RIDE_SECONDS = 2700


@dataclass(frozen=True, slots=True)
class Breakage:
    label: str
    seconds: int | None  # None lasts to the end of the ride


BREAKAGES = {
    Fault.CADENCE_LOCK: Breakage("Cadence lock", 190),
    Fault.HALF: Breakage("Half heart rate", 90),
    Fault.SPIKE: Breakage("Heart-rate spike", 40),
    Fault.FROZEN: Breakage("Frozen heart rate", 180),
    Fault.LAG: Breakage("Lagging heart rate", 180),
    Fault.DROPOUT: Breakage("Heart-rate dropout", 90),
    Fault.POWER_SPIKE: Breakage("Power spike", 3),
    Fault.POWER_DROPOUT: Breakage("Power dropout", 20),
    Fault.POWER_FROZEN: Breakage("Frozen power", 60),
    Fault.POWER_HALF: Breakage("Half power", None),
}

# Each rider's faults, by the second at which they begin. The third is left for the buttons.
_PLOTS: list[dict[int, Fault]] = [
    {
        300: Fault.POWER_SPIKE,
        420: Fault.CADENCE_LOCK,
        840: Fault.DROPOUT,
        1200: Fault.SPIKE,
        1620: Fault.FROZEN,
        2200: Fault.HALF,
    },
    {270: Fault.POWER_DROPOUT, 480: Fault.POWER_FROZEN, 900: Fault.POWER_HALF},
    {},
]


@dataclass(frozen=True, slots=True)
class Ride:
    samples: Samples
    sport: Sport = Sport.CYCLING


@dataclass(frozen=True, slots=True)
class Part:
    """One rider: the rides that teach their embedding, those to stream, and the faults."""

    rider_id: str
    earlier: list[Ride]
    upcoming: Iterator[Ride]
    plot: dict[int, Fault]


def simulated() -> list[Part]:
    now = int(time.time())

    def part(number: int, plot: dict[int, Fault]) -> Part:
        rider = Rider.from_seed(number)
        earlier = [
            Ride(rider.ride(day, start=now - (EARLIER_RIDES - day) * DAY))
            for day in range(EARLIER_RIDES)
        ]
        upcoming = (
            Ride(rider.ride(EARLIER_RIDES + turn, _RIDE_SECONDS, start=now + turn * 3600))
            for turn in count()
        )
        return Part(f"simulated-{number}", earlier, upcoming, plot)

    return [part(number, plot) for number, plot in enumerate(_PLOTS, start=1)]


def recorded(folder: Path, skipped: Callable[[str], None]) -> list[Part]:
    """Riders from `folder`, which holds one folder of rides for each, or one rider's rides.

    Files are taken in order of name. `skipped` is told why any was left out.
    """
    parts: list[Part] = []
    for home in [*sorted(path for path in _visible(folder) if path.is_dir()), folder]:
        rides = _read(sorted(path for path in _visible(home) if path.is_file()), skipped)
        first = list(islice(rides, EARLIER_RIDES + 1))
        if first:
            upcoming = chain(first[-1:], rides)
            rider_id = as_id(home.resolve().name)
            if any(part.rider_id == rider_id for part in parts):
                rider_id += f"-{len(parts) + 1}"
            parts.append(Part(rider_id, first[:-1], upcoming, _PLOTS[len(parts)]))
        if len(parts) == len(_PLOTS):
            break
    return parts


def _visible(folder: Path) -> Iterator[Path]:
    return (path for path in folder.iterdir() if not path.name.startswith("."))


def _read(paths: list[Path], skipped: Callable[[str], None]) -> Iterator[Ride]:
    for path in paths:
        try:
            recordings = formats.choose(formats.read(path.read_bytes()))
        except (OSError, formats.FormatError) as error:
            skipped(f"{path}: {error}")
            continue
        for recording in recordings:
            yield Ride(recording.samples, recording.sport or Sport.CYCLING)
