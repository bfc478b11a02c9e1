"""A recording's clock: where it starts again, where it has stopped for good, and its date."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_JITTER = 10.0  # s that a clock may step back as it is corrected, or as rows change places
_AROUND = 40  # rows either side of a step back, most of which must agree that it lasts
_LAG = 8  # rows, over which the pace of a clock that jitters shows
_SHUFFLED = 0.25  # share of steps that go back, from which the rows are simply in no order
_FEWEST = 5  # rows either side of a restart; fewer are stray times
_MOST_RESTARTS = 1000
_ANOTHER_RIDE = 6 * 3600.0  # s without a sample
_SHORTEST_RIDE = 30  # samples
_ELAPSED = 600.0  # s; a clock that starts later than this tells the time of day


def unwound(t: Times, readings: Sequence[Times], warnings: list[str]) -> Times:
    """The times, with each stretch that would be sorted into the one before moved to follow it."""
    known = np.flatnonzero(np.isfinite(t))
    steps = np.diff(t[known])
    backs = np.flatnonzero(steps < -_JITTER) + 1
    if not 0 < len(backs) <= min(_SHUFFLED * len(steps), _MOST_RESTARTS):
        return t
    moved, restarts, usual = t.copy(), 0, max(float(np.median(steps)), 0.0) or 1.0
    backs = _lasting(t[known], backs, usual)
    for first, start, end in zip([0, *backs], backs, [*backs[1:], len(known)], strict=False):
        before, after = known[first:start], known[start:end]
        if _collide(t, readings, before, after):
            moved[known[start:]] += moved[before[-1]] + usual - moved[after[0]]
            restarts += 1
    if restarts:
        often = "once" if restarts == 1 else f"{restarts:,} times"
        warnings.append(f"the clock starts again {often}; each part was put after the one before")
    return moved


def _lasting(t: Times, backs: NDArray[np.intp], usual: float) -> NDArray[np.intp]:
    """The steps back after which the clock stays behind. After a few stray times it goes on."""
    pace = float(np.median(t[_LAG:] - t[:-_LAG])) / _LAG if len(t) > _LAG else 0.0
    lead = t - (pace if pace > 0 else usual) * np.arange(len(t))
    lasting = []
    for row in backs.tolist():
        # A pause just before adds to the lead, so the times themselves are asked too.
        least = max(_JITTER, (t[row - 1] - t[row]) / 2)
        if _drop(lead, row) > least or _drop(t, row) > _JITTER:
            lasting.append(row)
    return np.array(lasting, np.intp)


def _drop(values: Times, row: int) -> float:
    """How far most of the values from a row on lie below most of those before it."""
    before, after = values[max(row - _AROUND, 0) : row], values[row : row + _AROUND]
    return float(np.percentile(before, 25) - np.percentile(after, 75))


def _collide(
    t: Times, readings: Sequence[Times], before: NDArray[np.intp], after: NDArray[np.intp]
) -> bool:
    """False for a second copy of the same rows, and for one channel listed after another."""
    first, last = max(t[before[0]], t[after[0]]), min(t[before[-1]], t[after[-1]])
    before, after = (rows[(t[rows] >= first) & (t[rows] <= last)] for rows in (before, after))
    if min(len(before), len(after)) < _FEWEST:
        return False
    for values in readings:
        old, new = before[values[before] > 0], after[values[after] > 0]
        _, in_old, in_new = np.intersect1d(t[old], t[new], return_indices=True)
        repeated = np.sum(values[old[in_old]] == values[new[in_new]])
        if len(old) and repeated < 0.9 * min(len(old), len(new)):
            return True
    return False


def outings(t: Times) -> list[slice]:
    """The rows of each ride, of times that are in order."""
    edges = [0]
    for row in (np.flatnonzero(np.diff(t) > _ANOTHER_RIDE) + 1).tolist():
        if min(row - edges[-1], len(t) - row) >= _SHORTEST_RIDE:
            edges.append(row)
    return [slice(*pair) for pair in pairwise([*edges, len(t)])]


def origin(first: float, start: float, *, has_time: bool = True) -> float:
    """What dates a clock that reads `first` as a recording begins, at the moment `start`."""
    if first <= _ELAPSED or not has_time:
        return start
    return start - first
