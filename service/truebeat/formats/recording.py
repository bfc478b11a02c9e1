"""What every reader produces, and the steps from raw columns to it that they all share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from truebeat.core.samples import CHANNELS, DATED_FROM, Samples, pack
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.formats import clocks, sports

Column: TypeAlias = NDArray[np.float64]

MAX_SAMPLES = 1_000_000  # a day at ten samples a second
_LAST_TIME = 253_402_300_799.0  # Unix seconds at the end of the year 9999
_WILD = 30 * 86400  # s from the middle of a recording; further than any ride lasts
_SPEED_WINDOW = 4.0  # s; long enough to smooth whole metres and GPS noise
_SLOWEST = 0.1  # m/s; an odometer that averages less is stuck, or does not count metres
_EARTH_RADIUS = 6_371_000.0  # m


class FormatError(ValueError):
    """A file that cannot be read, with a message that names the cause."""

    def __init__(self, message: str, *, too_large: bool = False) -> None:
        super().__init__(message)
        self.too_large = too_large


class NotARide(FormatError):
    """A sound file that holds nothing to judge. Among many files, it is passed over."""


class Start(NamedTuple):
    """When a file says that it began."""

    t: float
    has_time: bool = True  # False for the midnight of a bare date
    warnings: tuple[str, ...] = ()  # that hold if it is used


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    """One activity of a file."""

    samples: Samples  # as recorded: not sorted and not merged
    sport: Sport | None  # None for one without a model, such as swimming
    activity: str  # the file's own word for the sport, if any
    warnings: list[str] = field(default_factory=list)
    extras: dict[str, Column] = field(default_factory=dict)  # other columns of a numeric CSV
    sensors: Sensors = UNNAMED
    origin: float | None = None  # what was added to elapsed times; None if the samples had dates
    guess: sports.Guess | None = None  # how the sport was found, if the file names none

    @property
    def may_teach(self) -> bool:
        """False while its sport is in doubt, since it could teach the wrong embedding."""
        return not (self.guess and self.guess.weak)

    @property
    def has_readings(self) -> bool:
        return not all(np.isnan(self.samples[name]).all() for name in ("heart_rate", "power"))


def quote(text: object) -> str:
    """A piece of someone's file, short and harmless enough to show in a message."""
    shown = str(text)
    return repr(shown if len(shown) <= 40 else f"{shown[:40]}...")


def check_count(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise FormatError(f"the file holds more than {MAX_SAMPLES:,} samples", too_large=True)


def build(
    columns: Mapping[str, ArrayLike],
    activity: str = "",
    extras: Mapping[str, Column] | None = None,
    start: Start | None = None,
) -> Recording:
    """A recording from `t`, any channels, and any of `distance`, `latitude` and `longitude`."""
    table = {name: np.asarray(values, dtype=np.float64) for name, values in columns.items()}
    check_count(len(table["t"]))
    table = {name: np.where(np.isinf(values), np.nan, values) for name, values in table.items()}
    warnings = []
    timed = _timed(table["t"])
    if not timed.all():
        warnings.append(f"left out {np.sum(~timed):,} of {len(timed):,} samples: no usable time")
        table = {name: values[timed] for name, values in table.items()}
    readings = [table[name] for name in ("heart_rate", "power") if name in table]
    table["t"] = t = clocks.unwound(table["t"], readings, warnings)
    origin = 0.0 if len(t) and np.median(t) < DATED_FROM else None
    if start and origin is not None and DATED_FROM <= start.t < _LAST_TIME:
        origin = clocks.origin(float(t.min()), start.t, has_time=start.has_time)
        table["t"] = t + origin
        warnings += start.warnings
    if "speed" not in table or np.isnan(table["speed"]).all():
        table["speed"] = _speed(table)
    samples = pack(table["t"], **{name: table.get(name) for name in CHANNELS})
    words, kept = sports.in_words(activity), {k: v[timed] for k, v in (extras or {}).items()}
    return Recording(samples, sports.sport_of(words, samples), words, warnings, kept, origin=origin)


def _timed(t: Column) -> NDArray[np.bool_]:
    """The rows that have a time, but for the odd one that damage sent years away."""
    timed = np.abs(t) <= _LAST_TIME
    if timed.any() and np.ptp(t[timed]) > _WILD:
        near = np.abs(t - np.median(t[timed])) <= _WILD
        if near.sum() >= 0.9 * timed.sum():
            return near
    return timed


def _speed(table: Mapping[str, Column]) -> Column:
    """Speed from the odometer, or else from positions: GPX and many TCX files carry no speed."""
    t = table["t"]
    speed = np.full(len(t), np.nan)
    for distance in (table.get("distance"), _path_length(table)):
        if distance is None:
            continue
        known = np.flatnonzero((distance >= 0) & (distance < 1e9))  # m; more is damage
        times, first = np.unique(t[known], return_index=True)
        # An odometer may start again at each lap, so only its steps forward count.
        covered = np.cumsum(np.maximum(np.diff(distance[known[first]], prepend=np.inf), 0))
        if len(times) < 2 or covered[-1] < _SLOWEST * (times[-1] - times[0]):
            continue
        before = np.maximum(t[known] - _SPEED_WINDOW / 2, times[0])
        after = np.minimum(t[known] + _SPEED_WINDOW / 2, times[-1])
        metres = np.interp(after, times, covered) - np.interp(before, times, covered)
        speed[known] = np.round(metres / (after - before), 3)
        break
    return speed


def _path_length(table: Mapping[str, Column]) -> Column | None:
    if "latitude" not in table or "longitude" not in table:
        return None
    north, east = table["latitude"], table["longitude"]
    fixed = (np.abs(north) <= 90) & (np.abs(east) <= 180) & ((north != 0) | (east != 0))
    if not fixed.any():
        return None
    north, east = np.radians(north[fixed]), np.unwrap(np.radians(east[fixed]))
    steps = _EARTH_RADIUS * np.hypot(np.diff(north), np.diff(east) * np.cos(north[1:]))
    length = np.full(len(fixed), np.nan)
    length[fixed] = np.r_[0.0, np.cumsum(steps)]
    return length
