"""What every reader produces, and the steps from raw columns to it that they all share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from truebeat.samples import CHANNELS, Samples, Sport, merge, pack

Column: TypeAlias = NDArray[np.float64]

MAX_SAMPLES = 1_000_000  # a day at ten samples a second
DATED_FROM = 631_152_000.0  # Unix seconds of 1990; a clock below this counts from the start
_LAST_TIME = 253_402_300_799.0  # Unix seconds at the end of the year 9999
_WILD = 30 * 86400  # s from the middle of a recording; further than any ride lasts
_SPEED_WINDOW = 4.0  # s; long enough to smooth whole metres and GPS noise
_SLOWEST = 0.1  # m/s; an odometer that averages less is stuck, or does not count metres
_EARTH_RADIUS = 6_371_000.0  # m
_MOST_NAMED = 5  # sports in one message
_FASTEST_STRIDE = 125  # strides a minute; a run that holds more is counting steps

_SPORTS = (  # in the words of FIT, TCX, Garmin and Strava, whose old GPX files use numbers
    (Sport.CYCLING, re.compile(r"(?<!motor)cycl|bik|ride|spin|mtb|^(1|17|18)$")),
    (Sport.RUNNING, re.compile(r"run|jog|treadmill|^9$")),
    (Sport.DAILY, re.compile(r"^daily$")),
)
_OTHER_SPORTS = re.compile(
    r"swim|transition|walk|hik|row|ski|snow|skat|paddl|kayak|canoe|surf|sail|climb|mountaineer"
    r"|ellipt|stair|strength|weight|yoga|hiit|golf|tennis|soccer|ball|box|div|driv|motor|fly|horse"
)


class FormatError(ValueError):
    """A file that cannot be read, with a message that names the cause."""

    def __init__(self, message: str, *, too_large: bool = False) -> None:
        super().__init__(message)
        self.too_large = too_large


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    """One sport's stretch of a file."""

    samples: Samples  # as recorded: not sorted and not merged
    sport: Sport | None  # None for one without a model, such as swimming
    activity: str  # the file's own word for the sport, if any
    warnings: list[str] = field(default_factory=list)
    extras: dict[str, Column] = field(default_factory=dict)  # other columns of a numeric CSV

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
    if "speed" not in table or np.isnan(table["speed"]).all():
        table["speed"] = _speed(table)
    samples = pack(table["t"], **{name: table.get(name) for name in CHANNELS})
    activity = " ".join(re.findall(r"[a-z0-9]+", activity[:40].lower()))
    kept = {name: values[timed] for name, values in (extras or {}).items()}
    return Recording(samples, _sport(activity), activity, warnings, kept)


def choose(recordings: list[Recording], sport: Sport | None = None) -> list[Recording]:
    """The rides to judge in one file, merged and in time order.

    `sport` picks among the legs of a multi-sport file, and overrules a file of one sport.
    """
    if sport and len({one.activity for one in recordings}) == 1:
        recordings = [replace(one, sport=sport) for one in recordings]
    elif any(_named_sport(one.activity) for one in recordings):
        # Beside a leg that is named, "Other" is how TCX says swim or transition.
        recordings = [replace(one, sport=_named_sport(one.activity)) for one in recordings]
    chosen = [one for one in recordings if one.sport and sport in (None, one.sport)]
    left = (one.activity or "unnamed" for one in recordings if one not in chosen)
    others = ", ".join(list(dict.fromkeys(left))[:_MOST_NAMED])
    if not chosen:
        wanted = sport or "cycling, running and daily"
        raise FormatError(f"nothing to judge: the file holds {others}, and not {wanted}")
    note = [f"the file's other legs were not judged: {others}"] if others else []
    rides = [_ready(recording, note) for recording in chosen]
    return sorted(rides, key=lambda ride: ride.samples["t"][0])


def _ready(recording: Recording, note: list[str]) -> Recording:
    samples, warnings = merge(recording.samples), recording.warnings + note
    moving = samples["cadence"][samples["cadence"] > 0]
    if recording.sport is Sport.RUNNING and np.sum(moving > _FASTEST_STRIDE) > len(moving) / 2:
        samples = samples.copy()
        samples["cadence"] /= 2
        warnings.append("the cadence counts steps, so it was halved to strides")
    if not recording.has_readings:
        warnings.append("nothing to judge: the recording has no heart rate and no power")
    elif np.isnan(samples["heart_rate"]).all():
        warnings.append("the recording has no heart rate, so the clean one is all an estimate")
    return Recording(samples, recording.sport, recording.activity, warnings)


def _named_sport(activity: str) -> Sport | None:
    return next((sport for sport, words in _SPORTS if words.search(activity)), None)


def _sport(activity: str) -> Sport | None:
    return _named_sport(activity) or (None if _OTHER_SPORTS.search(activity) else Sport.CYCLING)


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
