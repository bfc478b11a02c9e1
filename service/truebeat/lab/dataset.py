"""Recorded rides on disk: one folder a rider, one file a ride. An export stands for a folder."""

import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from truebeat import formats
from truebeat.core.samples import DATED_FROM, Samples, merge
from truebeat.core.sports import Sport
from truebeat.lab.labels import Label, label, label_corrected
from truebeat.lab.labels.exports import is_export, read_export
from truebeat.report.summary import durations

HISTORY_PERCENT = 70

# What makes a ride clean. The detector has no say in it.
SHORTEST = 15 * 60  # s of recording
LONGEST = 2 * 3600  # s from the start; the rest is cut off
HEART_RATE_PRESENT = 0.98  # share of samples
POWER_PRESENT = 0.95  # share of samples; on a run, those with speed
PEDALLING = 0.5  # share of samples with cadence above 0
MEAN_HEART_RATE = (45, 215)  # bpm
LARGEST_JUMP = 15  # bpm in one second
LONGEST_HOLD = 90  # s of one heart-rate value


@dataclass(frozen=True, slots=True, eq=False)
class Ride:
    name: str
    samples: Samples  # merged, in order of t
    label: Label = field(default_factory=Label)

    def is_faulty_by(self, t: float) -> bool:
        """Whether a labelled fault of the heart rate begins by then."""
        return any(first <= t for first, _ in self.label.faults)

    def has_meter_fault_by(self, t: float) -> bool:
        return any(first <= t for first, *_ in self.label.meter_faults)


Riders: TypeAlias = dict[str, list[Ride]]


class Cohort(NamedTuple):
    """Everyone that a model learns from."""

    riders: Riders
    no_power: Riders  # cyclists who have no meter
    runners: Riders

    @classmethod
    def load(cls, riders: Path, no_power: Path | None, runners: Path | None) -> Self:
        groups = (riders, Sport.CYCLING), (no_power, Sport.CYCLING), (runners, Sport.RUNNING)
        return cls(*(load_riders(path, sport=sport) if path else {} for path, sport in groups))

    def without(self, names: Container[str]) -> Self:
        return type(self)(*({n: r for n, r in group.items() if n not in names} for group in self))


def rider_names(directory: Path) -> list[str]:
    if not directory.is_dir():
        raise ValueError(f"expected a folder with one folder of rides a rider, got {directory}")
    riders = [path for path in _visible(directory) if path.is_dir() or is_export(path)]
    names = [path.name if path.is_dir() else path.stem for path in riders]
    if len(set(names)) < len(names):
        raise ValueError(f"expected {mode(names)} once in {directory}, got a folder and a zip")
    if not names:
        raise ValueError(f"expected one folder of rides a rider in {directory}, found no folder")
    return names


def load_riders(
    directory: Path, names: Iterable[str] | None = None, sport: Sport = Sport.CYCLING
) -> Riders:
    """Every rider's rides, or those of `names`, oldest first."""
    chosen = rider_names(directory) if names is None else names
    return {name: load_rides(directory / name, sport) for name in chosen}


def load_rides(folder: Path, sport: Sport = Sport.CYCLING) -> list[Ride]:
    """One rider's rides, oldest first. Where clocks carry no date, names give the order.

    An export holds all of a rider's sports, so `sport` picks among its rides.
    """
    path = folder if folder.is_dir() else folder.with_name(f"{folder.name}.zip")
    if is_export(path):
        exported = read_export(path, sport)
        labels = zip(exported, label_corrected(exported), strict=True)
        rides = [Ride(ride.ride_id, ride.samples, its) for ride, its in labels]
    else:
        files = ride_files(folder)
        names, recordings = list(map(ride_name, files)), list(map(_samples, files))
        rides = list(map(Ride, names, recordings, label(folder, names, recordings)))
    if min(ride.samples["t"][0] for ride in rides) < DATED_FROM:
        return rides
    return sorted(rides, key=lambda ride: ride.samples["t"][0])


def ride_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise ValueError(f"expected a rider's folder, got {folder}")
    files = [path for path in _visible(folder) if path.is_file()]
    if not files:
        raise ValueError(f"expected ride files in {folder}, found none")
    stems = [ride_name(path) for path in files]
    if len(set(stems)) < len(stems):
        raise ValueError(f"expected one file a ride in {folder}, got several named {mode(stems)}")
    return files


def ride_name(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def read_recording(path: Path) -> formats.Recording:
    """The file as recorded. Of a multi-sport file, the longest leg."""
    try:
        return max(formats.read(path.read_bytes()), key=lambda leg: len(leg.samples))
    except (OSError, formats.FormatError) as error:
        raise ValueError(f"cannot read the ride {path}: {error}") from error


def _samples(path: Path) -> Samples:
    return merge(read_recording(path).samples)


def _visible(folder: Path) -> list[Path]:
    paths = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(paths, key=_in_counting_order)


def _in_counting_order(path: Path) -> str:
    """Puts ride-2 before ride-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def split_history(rides: Sequence[Ride]) -> tuple[list[Ride], list[Ride]]:
    """A rider's first 70% of rides, and the rest."""
    count = len(rides) * HISTORY_PERCENT // 100
    return list(rides[:count]), list(rides[count:])


def clean_part(samples: Samples, sport: Sport = Sport.CYCLING) -> Samples | None:
    """The first two hours of a merged ride if they can serve as the truth, else None."""
    if len(samples) == 0:
        return None
    part = samples[: np.searchsorted(samples["t"], samples["t"][0] + LONGEST)]
    seconds = durations(part["t"])
    present = ~np.isnan(part["heart_rate"])
    effort = part["speed" if sport is Sport.RUNNING else "power"]
    if (
        seconds.sum() < SHORTEST
        or present.mean() < HEART_RATE_PRESENT
        or np.mean(~np.isnan(effort)) < POWER_PRESENT
        or np.mean(part["cadence"] > 0) < PEDALLING
    ):
        return None
    heart_rate = part["heart_rate"][present]
    steps = np.abs(np.diff(heart_rate))
    jumps = steps[np.diff(part["t"][present]) < 1.5]  # clocks jitter around one second
    holds = np.bincount(np.r_[0, np.cumsum(steps > 0)], weights=seconds[present])
    plausible = MEAN_HEART_RATE[0] <= heart_rate.mean() <= MEAN_HEART_RATE[1]
    if plausible and jumps.max(initial=0) <= LARGEST_JUMP and holds.max() < LONGEST_HOLD:
        return part
    return None


def clean_rides(rides: Iterable[Ride], sport: Sport = Sport.CYCLING) -> list[Ride]:
    """The clean ones, each cut at two hours."""
    parts = ((ride, clean_part(ride.samples, sport)) for ride in rides)
    return [Ride(ride.name, part, ride.label) for ride, part in parts if part is not None]


def beside(directory: Path, name: str) -> Path | None:
    """The folder of this name next to `directory`, if there is one."""
    path = directory.resolve().parent / name
    return path if path.is_dir() and path != directory.resolve() else None
