"""What every reader produces, and the steps from raw columns to it that they all share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from truebeat.core.samples import CHANNELS, DATED_FROM, Samples, pack
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.formats import clocks, motion, signs, sports

Column: TypeAlias = NDArray[np.float64]

MAX_SAMPLES = 1_000_000  # a day at ten samples a second
_LAST_TIME = 253_402_300_799.0  # Unix seconds at the end of the year 9999
_WILD = 30 * 86400  # s from the middle of a recording; further than any ride lasts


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
    guess: signs.Guess | None = None  # how the sport was found, if the file names none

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
    *,
    implied: str = "",
    title: str = "",
) -> Recording:
    """A recording from `t`, any channels, and any of `distance`, `latitude` and `longitude`.

    Its sport is the `activity` that the file names, or else the one `implied` by the names of its
    channels, or else a guess from its readings and its `title`.
    """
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
        table["speed"] = motion.speed_of(table)
    samples = pack(table["t"], **{name: table.get(name) for name in CHANNELS})
    kept = {name: values[timed] for name, values in (extras or {}).items()}
    sport, words, guess = _sport(sports.in_words(activity), implied, title, samples)
    return Recording(samples, sport, words, warnings, kept, origin=origin, guess=guess)


def _sport(
    words: str, implied: str, title: str, samples: Samples
) -> tuple[Sport | None, str, signs.Guess | None]:
    if not sports.says_nothing(words) and words != "other":
        return sports.named(words), words, None
    if implied := signs.by_channels(implied, samples):
        return sports.named(implied), implied, None
    guess = signs.guess(samples, title)
    sport = sports.named(guess.activity)
    # "Other" is TCX's word for all that is not a ride or a run, and some trainer apps use it too.
    is_run = sport is Sport.RUNNING and not guess.weak
    if words == "other" and not is_run and not (samples["power"] > 0).any():
        return None, words, None
    return sport, words if sport else guess.activity, guess


def _timed(t: Column) -> NDArray[np.bool_]:
    """The rows that have a time, but for the odd one that damage sent years away."""
    timed = np.abs(t) <= _LAST_TIME
    if timed.any() and np.ptp(t[timed]) > _WILD:
        near = np.abs(t - np.median(t[timed])) <= _WILD
        if near.sum() >= 0.9 * timed.sum():
            return near
    return timed
