"""Effort: what the networks are told about a ride, from every channel but heart rate.

Each input is an exponential mean of one signal, so the past is carried in a few numbers, and
uneven sampling and pauses are integrated by elapsed time. A pause gets a row of its own, at rest.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Mask, Record, Records, clip, compiled, record
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.effort.terrain import (
    CADENCES,
    HELD,
    HOLD,
    SPEEDS,
    STEEPEST,
    TERRAIN,
    follow_terrain,
    hold,
    road_power,
    stand_still,
)

PAUSE = 10.0  # s; smart recording leaves up to 7 s between samples
POWER_UNIT = 200.0  # W
GRADE_UNIT = 5.0  # %
SPORTS = tuple(Sport)
CYCLING, RUNNING, DAILY = (SPORTS.index(sport) for sport in Sport)

_NOMINAL_POWER = 170.0  # W; assumed of someone moving, when nothing says how hard
RUNNING_COST = 68.0  # W of cycling that strain the heart as 1 m/s of level running does
_MOST_ROAD_POWER = 800.0  # W; more is a jump of the GPS or the altimeter, or a car
_WALKING_CADENCE = 65.0  # strides a minute; a run has more
_STROLL = 0.4  # of the nominal power, for a walk of unknown speed
_STROLL_CADENCE = 50  # strides a minute, under which such a walk costs less still
_WALKING_COST = 0.7  # of running at the same speed
_FASTEST_RUN = 10.0  # m/s, a sprinter's
_CHEAPEST_SLOPE = -0.12  # running down a steeper one saves no more
_SLOPE_COST = (3.5, 13)  # of the slope and of its square, over the cost of level running

_TEMPERATURES = (-30.0, 55.0)  # °C; the lowest and highest readings that are believed
_HOLD_TEMPERATURE = 600.0  # s; it changes slowly, and some devices send it seldom
_OUTDOORS = 10  # m climbed, by which a ride is surely outdoors

# These bring each signal to about 1. The networks were trained on them.
_SPEED_UNIT = 10  # m/s
_SURGE_GAIN = 5  # for each m/s²
_CADENCE_UNIT, _MOST_CADENCE = 90, 140.0  # a minute
_STRIDE_UNIT, _MOST_STRIDE_UNITS = 15, 3.0  # strides a minute over a walk's, and how many such
_MILD, _WARMTH_UNIT = 18, 10  # °C; heat raises the pulse only above the first

# signal: the time constants, in seconds, at which it is followed
_POWER_SCALES = (2, 10, 30, 90, 300, 1200, 7200)
_FILTERS = {
    "power": _POWER_SCALES,
    "power_squared": (40, 600),
    "proxy": _POWER_SCALES,  # the power that speed and grade imply
    "proxy_squared": (40, 600),
    "cadence": (3, 60),
    "pedalling": (10, 60),
    "speed": (5, 60),
    "grade": (5,),
    "surging": (120,),
    "riding": (1, 30, 150, 900, 7200),
    "outdoors": (0,),
    "has_cadence": (0,),
    "has_speed": (0,),
    "has_power": (0,),
    "warmth": (0,),
    "silent": (0,),  # every channel that told of effort has stopped
}
_NAMES = [f"{signal}_{tau}" if tau else signal for signal, taus in _FILTERS.items() for tau in taus]
_SOURCES = np.array([index for index, taus in enumerate(_FILTERS.values()) for _ in taus])
_TAUS = np.array([max(tau, 1e-9) for taus in _FILTERS.values() for tau in taus])
_SQUARED = np.flatnonzero(["squared" in name for name in _NAMES])
_SIGNAL: Any = namedtuple("_SIGNAL", _FILTERS)(*range(len(_FILTERS)))
COLUMN: Any = namedtuple("COLUMN", _NAMES)(*range(len(_NAMES)))
COLUMNS = len(_NAMES)
POWER_COLUMNS = slice(COLUMN.power_2, COLUMN.proxy_2)
PROXY_COLUMNS = slice(COLUMN.proxy_2, COLUMN.cadence_3)
SHARED_COLUMNS = slice(COLUMN.cadence_3, COLUMN.has_power)

EFFORT = record(
    filters=("f4", COLUMNS),
    cadence=HELD,
    speed=HELD,
    temperature=HELD,
    terrain=TERRAIN,
    sport="i2",
    has_moved="i2",  # 1 once power, cadence or speed has been read
)


class Effort(NamedTuple):
    """One row for each sample, and one more before it for each pause."""

    inputs: Floats  # [rows, COLUMNS]
    dt: Floats
    counts: Counts  # rows of each ride
    sample_rows: Counts  # the row of each sample

    @property
    def seconds(self) -> Floats:
        """The riding time that each sample stands for, pauses left out."""
        return self.dt[self.sample_rows]

    def seconds_read(self, readings: Floats) -> Floats:
        """The riding time that each of one ride's readings stands for; 0 for a missing one."""
        return _seconds_read(self.seconds, ~np.isnan(readings))


@compiled
def _seconds_read(seconds: Floats, read: Mask) -> Floats:
    out, since = np.zeros(len(read)), 0.0
    for row in range(len(read)):
        since += seconds[row]
        if read[row]:
            out[row], since = min(since, PAUSE), 0.0
    return out


def new_effort(sport: Sport) -> Records:
    state = np.zeros(1, EFFORT)
    state["sport"] = SPORTS.index(sport)
    for name in ("cadence", "speed", "temperature"):
        state[name]["value"] = np.nan
    for name in ("altitude", "grade"):
        state["terrain"][name]["value"] = np.nan
    return state


def describe(
    states: Records, samples: Samples, power: Floats, dt: Floats, counts: Counts
) -> Effort:
    """Advance `states` over new samples. `power` is screened: plausible, or NaN with no meter."""
    rows = len(samples) + int(np.count_nonzero(dt > PAUSE))
    effort = Effort(
        np.empty((rows, COLUMNS), np.float32),
        np.empty(rows),
        np.empty_like(counts),
        np.empty(len(samples), np.int64),
    )
    _describe(states, samples, power, dt, counts, effort)
    return effort


@compiled
def coarsen(effort: Effort, stride: int) -> tuple[Floats, Floats, Counts]:
    """One ride's mean inputs and total time over groups of rows, and each group's last row.

    Training and learning work on these: heart rate is too slow to notice, and they cost less.
    """
    rows = len(effort.dt)
    paused, last = np.ones(rows, np.bool_), np.empty(rows, np.int64)
    for row in effort.sample_rows:
        paused[row] = False
    groups, elapsed, strides = 0, 0.0, 0.0
    for row in range(rows):
        elapsed += effort.dt[row]
        before, strides = strides, np.floor(elapsed / stride)
        if row == rows - 1 or strides != before or paused[row] or paused[row + 1]:
            last[groups], groups = row, groups + 1
    inputs, dt, first = np.zeros((groups, COLUMNS), np.float32), np.zeros(groups), 0
    for group in range(groups):
        rows_in = range(first, last[group] + 1)
        share = np.float32(1 / len(rows_in))
        for row in rows_in:
            dt[group] += effort.dt[row]
            for column in range(COLUMNS):
                inputs[group, column] += share * effort.inputs[row, column]
        first = last[group] + 1
    return inputs, dt, last[:groups]


@compiled
def _describe(
    states: Records, samples: Samples, power: Floats, dt: Floats, counts: Counts, out: Effort
) -> None:
    inputs, row_dt, row_counts, sample_rows = out
    signals = np.zeros(len(_SIGNAL))
    gains, targets = np.zeros(COLUMNS, np.float32), np.zeros(COLUMNS, np.float32)
    gains_dt = 0.0
    index = row = 0
    for ride in range(len(counts)):
        state = states[ride]
        filters, first_row = state.filters, row
        for _ in range(counts[ride]):
            paused = dt[index] > PAUSE
            for part in range(0 if paused else 1, 2):
                if part == 0:
                    step = dt[index] - 1
                    _rest(state, signals)
                else:
                    step = 1.0 if paused else dt[index]
                    _ride(state, samples[index], power[index], step, signals)
                if step != gains_dt:
                    gains_dt = step
                    for column in range(COLUMNS):
                        gains[column] = -np.expm1(-step / _TAUS[column])
                for column in range(COLUMNS):
                    targets[column] = signals[np.uint64(_SOURCES[column])]
                for column in range(COLUMNS):
                    filters[column] += gains[column] * (targets[column] - filters[column])
                    inputs[row, column] = filters[column]
                for squared in _SQUARED:
                    inputs[row, squared] = np.sqrt(inputs[row, squared])
                row_dt[row] = step
                row += 1
            sample_rows[index] = row - 1
            index += 1
        row_counts[ride] = row - first_row


@compiled
def _rest(state: Record, signals: Floats) -> None:
    for column in range(COLUMNS):
        signals[_SOURCES[column]] = state.filters[column] if column >= COLUMN.outdoors else 0.0
    stand_still(state.terrain)


@compiled
def _ride(state: Record, sample: Record, power: float, dt: float, signals: Floats) -> None:
    cadence = hold(state.cadence, sample.cadence, CADENCES, dt, HOLD)
    speed = hold(state.speed, sample.speed, SPEEDS, dt, HOLD)
    temperature = hold(state.temperature, sample.temperature, _TEMPERATURES, dt, _HOLD_TEMPERATURE)
    silent = np.isnan(cadence) and np.isnan(speed) and np.isnan(power)
    state.has_moved |= not silent
    if silent and state.has_moved:
        cadence = speed = 0.0  # sensors sleep when their owner stops
    terrain = state.terrain
    grade = follow_terrain(terrain, sample, speed, dt)
    has_cadence, has_speed = not np.isnan(cadence), not np.isnan(speed)
    pedalling = not has_cadence or cadence > 0

    for signal in range(len(signals)):
        signals[signal] = 0.0
    if state.sport == CYCLING:
        implied = clip(road_power(terrain, grade), 0.0, _MOST_ROAD_POWER)
        proxy = pedalling * (implied if has_speed else _NOMINAL_POWER)
        signals[_SIGNAL.outdoors] = min(terrain.climbed / _OUTDOORS, 1.0)
    elif state.sport == RUNNING:
        proxy = _running_power(terrain.speed if has_speed else np.nan, grade, cadence)
        power = np.nan  # a watch's own estimate, on a scale of its maker's choosing
    else:
        proxy, power, has_speed, has_cadence = 0.0, np.nan, False, False
    if has_speed:
        signals[_SIGNAL.has_speed] = 1.0
        signals[_SIGNAL.speed] = terrain.speed / _SPEED_UNIT
        signals[_SIGNAL.grade] = grade * (100 / GRADE_UNIT)
        signals[_SIGNAL.surging] = abs(terrain.acceleration) * _SURGE_GAIN
    if has_cadence:
        signals[_SIGNAL.has_cadence] = 1.0
        signals[_SIGNAL.cadence] = min(cadence, _MOST_CADENCE) / _CADENCE_UNIT
        signals[_SIGNAL.pedalling] = pedalling
        if state.sport == RUNNING:
            # A runner's cadence varies by a few percent, so it is shown magnified.
            quicker = (cadence - _WALKING_CADENCE) / _STRIDE_UNIT
            signals[_SIGNAL.cadence] = clip(quicker, 0.0, _MOST_STRIDE_UNITS)
            signals[_SIGNAL.pedalling] = cadence >= _WALKING_CADENCE
    signals[_SIGNAL.silent] = silent and state.has_moved
    signals[_SIGNAL.has_power] = not np.isnan(power)
    # While the meter is silent, speed stands in for it only if the cranks are known to turn.
    signals[_SIGNAL.power] = (proxy * has_cadence if np.isnan(power) else power) / POWER_UNIT
    signals[_SIGNAL.power_squared] = signals[_SIGNAL.power] ** 2
    signals[_SIGNAL.proxy] = proxy / POWER_UNIT
    signals[_SIGNAL.proxy_squared] = signals[_SIGNAL.proxy] ** 2
    signals[_SIGNAL.riding] = state.sport != DAILY
    if not np.isnan(temperature):
        signals[_SIGNAL.warmth] = max(temperature - _MILD, 0.0) / _WARMTH_UNIT


@compiled
def _running_power(speed: float, grade: float, cadence: float) -> float:
    """The cost of a slope is a quadratic through Minetti's curve, flattened downhill."""
    walking = cadence < _WALKING_CADENCE
    if np.isnan(speed):
        return _NOMINAL_POWER * (_STROLL * min(cadence / _STROLL_CADENCE, 1.0) if walking else 1.0)
    slope = clip(grade, _CHEAPEST_SLOPE, STEEPEST)
    return (
        RUNNING_COST
        * min(speed, _FASTEST_RUN)
        * (1 + _SLOPE_COST[0] * slope + _SLOPE_COST[1] * slope**2)
        * (_WALKING_COST if walking else 1.0)
    )
