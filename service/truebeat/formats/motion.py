"""How far and how fast a recording went, by its odometer or by its positions."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Column: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]

TOLERANCE = 0.15  # between two measures of one way; the units of speed are further apart
_SPEED_WINDOW = 4.0  # s; long enough to smooth whole metres and GPS noise
_WIDEST_WINDOW = 60.0  # s, to smooth times that jitter
_SLOWEST = 0.1  # m/s; an odometer that averages less is stuck, or does not count metres
_FASTEST = 30.0  # m/s, as a recording's mean
_EARTH_RADIUS = 6_371_000.0  # m
_STRETCHES = 12  # into which a way is cut, to compare two measures of it
_FEWEST_STRETCHES = 4
_PAUSE = 5  # usual steps of the clock


class Way(NamedTuple):
    """The distance covered by each of a recording's times."""

    rows: Rows  # those that it was measured in
    t: Column  # rising
    covered: Column
    window: float  # s over which a speed is to be taken

    @property
    def mean_speed(self) -> float:
        return float(self.covered[-1] / (self.t[-1] - self.t[0]))

    @property
    def moves(self) -> bool:
        return self.mean_speed >= _SLOWEST


Measure: TypeAlias = Callable[[Mapping[str, Column]], Way | None]


def speed_of(table: Mapping[str, Column]) -> Column:
    """Speed from the odometer, or else from positions: GPX and many TCX files carry no speed."""
    speed = np.full(len(table["t"]), np.nan)
    for measure in (by_odometer, by_positions):
        if (way := measure(table)) and way.moves:
            t = table["t"][way.rows]
            before = np.maximum(t - way.window / 2, way.t[0])
            after = np.minimum(t + way.window / 2, way.t[-1])
            metres = np.interp(after, way.t, way.covered) - np.interp(before, way.t, way.covered)
            speed[way.rows] = np.round(metres / (after - before), 3)
            break
    return speed


def by_odometer(table: Mapping[str, Column]) -> Way | None:
    if "distance" not in table:
        return None
    t, distance = table["t"], table["distance"]
    rows = np.flatnonzero((distance >= 0) & (distance < 1e9) & np.isfinite(t))  # more is damage
    in_time = rows[np.argsort(t[rows], kind="stable")]
    if _is_level(distance[rows]) and _is_level(distance[in_time]):  # each row has its own metres
        way = _way(t, rows, lambda order: distance[order[1:]])
        if way and way.mean_speed < _FASTEST:
            return way
    return _way(t, rows, lambda order: np.diff(distance[order]))


def by_positions(table: Mapping[str, Column]) -> Way | None:
    if "latitude" not in table or "longitude" not in table:
        return None
    t, north, east = table["t"], table["latitude"], table["longitude"]
    fixed = (np.abs(north) <= 90) & (np.abs(east) <= 180) & ((north != 0) | (east != 0))

    def steps(order: Rows) -> Column:
        y, x = np.radians(north[order]), np.unwrap(np.radians(east[order]))
        metres: Column = _EARTH_RADIUS * np.hypot(np.diff(y), np.diff(x) * np.cos(y[1:]))
        return metres

    return _way(t, np.flatnonzero(fixed & np.isfinite(t)), steps)


def _is_level(values: Column) -> bool:
    """Whether the values go up and down about one level, as no running total does."""
    changes = np.diff(values)
    changes, half = changes[changes != 0], len(values) // 2
    if len(changes) < 2 * _FEWEST_STRETCHES or not 0.3 < np.mean(changes < 0) < 0.7:
        return False
    return bool(values[half:].mean() < 2 * values[:half].mean())


def _way(t: Column, rows: Rows, steps: Callable[[Rows], Column]) -> Way | None:
    """`steps` gives the metres from each of some rows to the next."""
    order = rows[np.argsort(t[rows], kind="stable")]
    times, first = np.unique(t[order], return_index=True)
    if len(times) < 2:
        return None
    # Rows may be out of order, and so may their times alone. The true order is the shorter way.
    as_written, in_time = steps(rows), steps(order)
    metres, window = in_time, _SPEED_WINDOW
    if np.abs(as_written).sum() < 0.9 * np.abs(in_time).sum():
        error = float(np.max(np.abs(t[rows] - t[order])))
        metres, window = as_written, min(_SPEED_WINDOW + 2 * error, _WIDEST_WINDOW)
    # An odometer may start again at each lap, so only its steps forward count.
    forward = np.maximum(np.diff(np.r_[0.0, np.cumsum(metres)][first]), 0)
    return Way(rows, times, np.r_[0.0, np.cumsum(forward)], window)


def speed_ratio(table: Mapping[str, Column], measure: Measure) -> float | None:
    """The distance that the speeds add up to, over that measured; None unless it is steady."""
    if not table.keys() & {"distance", "latitude"}:
        return None
    rows = np.flatnonzero(np.abs(table["t"]) < 1e12)  # s; more is damage
    steps = np.diff(table["t"][rows])
    rows = rows[::-1] if np.sum(steps < 0) > np.sum(steps > 0) else rows
    # Where the clock has gone back, there is no telling how long a row lasted.
    rows = rows[table["t"][rows] == np.maximum.accumulate(table["t"][rows])]
    t, speed = table["t"][rows], table["speed"][rows]
    way = measure({name: values[rows] for name, values in table.items()})
    known = np.flatnonzero((speed >= 0) & (speed < 1e9))
    times, first = np.unique(t[known], return_index=True)
    if way is None or len(times) < 2:
        return None
    seconds = np.diff(way.t)
    claimed = np.interp(way.t[1:] - seconds / 2, times, speed[known[first]]) * seconds
    both = (way.t[:-1] >= times[0]) & (way.t[1:] <= times[-1])
    used = np.flatnonzero(both & (seconds <= _PAUSE * np.median(seconds)))
    stretch = np.arange(len(used)) * _STRETCHES // max(len(used), 1)
    ours, theirs = (np.bincount(stretch, each[used]) for each in (claimed, np.diff(way.covered)))
    moving = (ours > 0) & (theirs > 1e-9)
    if moving.sum() < _FEWEST_STRETCHES:
        return None
    ratios = ours[moving] / theirs[moving]
    middle = float(np.median(ratios))
    return middle if np.mean(np.abs(ratios - middle) <= TOLERANCE * middle) >= 2 / 3 else None


def is_about(ratio: float | None, expected: float) -> bool:
    return ratio is not None and abs(ratio - expected) <= TOLERANCE * expected
