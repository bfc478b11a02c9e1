"""Time in zones, with the repaired seconds moved from the zones that they were in."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from truebeat.formats.recording import Column
from truebeat.formats.totals import Series

_MOST_MISPLACED = 0.1  # share of the time; boundaries that misplace more are not the device's


def revised_times(stated: Column, boundaries: Column, series: Series) -> Column:
    """`stated` has the seconds in each zone. No zone gives up more time than it has."""
    count = len(stated)
    before, after = (_zones(values, boundaries, count) for values in _as_counted(stated, series))
    moves = np.zeros((count + 1, count + 1))  # s, from a zone to a zone; the last is no reading
    np.add.at(moves, (before, after), series.seconds * (before != after))
    leaving = moves[:count].sum(axis=1)
    moves[:count] *= np.minimum(stated / np.maximum(leaving, 1e-9), 1)[:, None]
    revised: Column = stated + (moves.sum(axis=0) - moves.sum(axis=1))[:count]
    return revised


def best_boundaries(stated: Column, candidates: Iterable[Column], series: Series) -> Column | None:
    """Those that best give the stated times. Makers differ on the zone of a reading that lies
    on a boundary, so both ways are tried."""
    shifted = [each + half for each in candidates for half in (0.5, -0.5)]
    return min(shifted, key=lambda each: _misplaced(stated, each, series), default=None)


def fits(stated: Column, boundaries: Column, series: Series) -> bool:
    return _misplaced(stated, boundaries, series) <= _MOST_MISPLACED * float(stated.sum())


def inferred_boundaries(stated: Column, series: Series) -> Column | None:
    """For a file that does not give them: the quantiles of the readings that have the stated
    shares of the time below them. A zone beyond every reading cannot be placed, and stays empty."""
    values = _as_counted(stated, series)[0]
    present = np.isfinite(values)
    if not present.any() or not stated.any():
        return None
    levels, level_of = np.unique(values[present], return_inverse=True)
    below = np.r_[0, np.cumsum(np.bincount(level_of, series.seconds[present]))]
    wanted = np.cumsum(stated)[:-1] / stated.sum() * below[-1]
    between = np.r_[-np.inf, (levels[:-1] + levels[1:]) / 2, np.inf]
    return np.array([between[np.abs(below - each).argmin()] for each in wanted])


def _as_counted(stated: Column, series: Series) -> tuple[Column, Column]:
    """The readings before and after. Some devices count a gap as 0, which their total shows."""
    whole, read = series.seconds.sum(), series.seconds[np.isfinite(series.before)].sum()
    if abs(stated.sum() - whole) < abs(stated.sum() - read):
        return np.nan_to_num(series.before), np.nan_to_num(series.after)
    return series.before, series.after


def _zones(values: Column, boundaries: Column, count: int) -> NDArray[np.intp]:
    """The first zone whose boundary is higher, since they need not rise. `count` for a gap."""
    zones = np.searchsorted(np.fmax.accumulate(boundaries), values).clip(max=count - 1)
    return np.where(np.isnan(values), count, zones)


def _misplaced(stated: Column, boundaries: Column, series: Series) -> float:
    zones = _zones(_as_counted(stated, series)[0], boundaries, len(stated))
    counted = np.bincount(zones, series.seconds, len(stated) + 1)[:-1]
    return float(np.abs(counted - stated).sum()) / 2
