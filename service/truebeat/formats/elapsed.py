"""A column of times without dates: whether it counts up, and in which unit."""

from collections.abc import Iterable, Mapping

import numpy as np

from truebeat.core.samples import DATED_FROM
from truebeat.formats import motion
from truebeat.formats.headings import DURATIONS, Heading
from truebeat.formats.recording import Column, FormatError, quote

_STEPS = (0.04, 100)  # s between samples, from 25 a second to a wearable's slowest
_UNITS = (1.0, 1e-3, 60.0, 3600.0)  # s
_FEWEST = 8  # rows, to go by their shape
_LONGEST_DURATION = 10_000  # ms
_DAY = 86400  # s


def from_numbers(
    heading: Heading, t: Column, channels: Mapping[str, Column], named: Mapping[str, Column]
) -> Column:
    """Seconds that count up. `named` has those of the `channels` whose unit is known."""
    if heading.name in DURATIONS:
        strokes = None if heading.unit else _unit_of_strokes(t, channels)
        t = _summed(t * (strokes or 1.0))
    elif not np.any(t < DATED_FROM):
        return t
    elif strokes := _unit_of_strokes(t, channels):
        return _summed(t * strokes)
    elif _stays_level(t):
        raise FormatError(
            f"the column {quote(heading.text)} does not count up; if it gives how long each row "
            "lasts, name it 'sample duration (s)' or 'sample duration (ms)'"
        )
    if heading.unit or heading.name == "t":
        return t
    if unit := _unit_by_motion(t, named, _UNITS):
        return np.round(t * unit, 1) if unit > 1 else t * unit
    if (step := _step(t)) and not _STEPS[0] <= step < _STEPS[1]:
        raise FormatError(
            f"the unit of the column {quote(heading.text)} is ambiguous, since it steps by "
            f"{step:.3g}; name it 'time (s)', 'time (ms)', 'time (min)' or 'time (h)'"
        )
    return t


def from_clock(
    heading: Heading,
    t: Column,
    channels: Mapping[str, Column],
    named: Mapping[str, Column],
    warnings: list[str],
) -> Column:
    """Seconds from a clock such as 07:30 or 07:30:00, which may be 60 times too slow or fast."""
    known = t[np.isfinite(t)]
    if heading.form or len(known) < _FEWEST or known.max() >= DATED_FROM:
        return t
    whole_minutes = not np.any(known % 60)
    if unit := _unit_by_motion(t, named, (1.0, 1 / 60 if whole_minutes else 60.0)):
        return np.round(t * unit, 3)
    if whole_minutes and (np.ptp(known) > _DAY or channels.keys() & {"power", "cadence"}):
        warnings.append(
            f"every time in the column {quote(heading.text)} is a whole minute; if a spreadsheet "
            "made hours of its minutes, name it 'time (mm:ss)'"
        )
    return t


def _summed(durations: Column) -> Column:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.isnan(durations), np.nan, np.round(np.nancumsum(durations), 3))


def _unit_of_strokes(t: Column, channels: Mapping[str, Column]) -> float | None:
    """The unit in which each time is that of one turn of the cranks, if there is one."""
    cadence = channels.get("cadence", np.zeros(len(t)))
    turning = (cadence > 0) & (cadence < 255) & (t < DATED_FROM) & (t > 0)
    turns = t[turning] * cadence[turning] / 60
    for unit in (1.0, 1e-3):
        if len(turns) >= _FEWEST and np.mean(np.abs(turns * unit - 1) < motion.TOLERANCE) > 0.8:
            return unit
    return None


def _stays_level(t: Column) -> bool:
    """Whether a few small values come again and again, in no order."""
    known = t[np.isfinite(t)]
    if len(known) < _FEWEST or not 0 < known.min() <= np.median(known) < _LONGEST_DURATION:
        return False
    steps, (low, high) = np.diff(known), np.percentile(known, [10, 90])
    unordered = 3 * np.sum(steps < 0) >= np.count_nonzero(steps)
    return bool(unordered and high < 3 * low and 2 * len(np.unique(known)) <= len(known))


def _unit_by_motion(t: Column, named: Mapping[str, Column], units: Iterable[float]) -> float | None:
    """The unit in which the speeds add up to the distance."""
    if "speed" not in named or not (step := _step(t)):
        return None
    table = {**named, "t": np.where(np.abs(t) < DATED_FROM, t, np.nan)}
    ratio = motion.speed_ratio(table, motion.by_odometer)
    ratio = ratio or motion.speed_ratio(table, motion.by_positions)
    fitting = (unit for unit in units if motion.is_about(ratio, 1 / unit))
    return next((unit for unit in fitting if step * unit >= _STEPS[0]), None)


def _step(t: Column) -> float | None:
    distinct = np.unique(t[(t >= 0) & (t < DATED_FROM)])
    return float(np.median(np.diff(distinct))) if len(distinct) > 2 else None
