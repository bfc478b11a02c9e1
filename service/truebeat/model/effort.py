"""Effort: what the networks are told about a ride, from every channel but heart rate.

Each input is an exponential mean of one signal, so the past is carried in a few numbers, and
uneven sampling and pauses are integrated by elapsed time. A pause gets a row of its own, at rest.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Mask, Record, Records, clip, compiled, follow, record
from truebeat.compiled.vectors import LANES, load, store
from truebeat.samples import Samples, Sport

PAUSE = 10.0  # s; smart recording leaves up to 7 s between samples
HOLD = 10.0  # s that a missing cadence, speed or altitude is taken to stay as it was
POWER_UNIT = 200.0  # W
GRADE_UNIT = 5.0  # %
SPORTS = tuple(Sport)
CYCLING, RUNNING, DAILY = (SPORTS.index(sport) for sport in Sport)

# A nominal rider on a road bike. The embedding's scale takes up the difference from the real one.
_MASS = 82.0  # kg, with the bike
_GRAVITY = 9.81
_ROLLING = 0.005
_DRAG = 0.19  # kg/m: half of air density times drag area
_NOMINAL_POWER = 170.0  # W; assumed of someone moving, when nothing says how hard
RUNNING_COST = 68.0  # W of cycling that strain the heart as 1 m/s of level running does
_WALKING_CADENCE = 65.0  # strides a minute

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
_VECTORS = np.arange(0, COLUMNS, LANES).clip(max=COLUMNS - LANES)  # where each starts
POWER_COLUMNS = slice(COLUMN.power_2, COLUMN.proxy_2)
PROXY_COLUMNS = slice(COLUMN.proxy_2, COLUMN.cadence_3)
SHARED_COLUMNS = slice(COLUMN.cadence_3, COLUMN.has_power)

_HELD = record(value="f4", age="f4")  # a channel's last plausible reading, and the s since
EFFORT = record(
    filters=("f4", COLUMNS),
    cadence=_HELD,
    speed=_HELD,
    altitude=_HELD,
    grade=_HELD,
    temperature=_HELD,
    smooth_speed="f4",  # m/s
    acceleration="f4",  # m/s²
    climb_rate="f4",  # m/s
    climbed="f4",  # m, up or down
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
    for name in ("cadence", "speed", "altitude", "grade", "temperature"):
        state[name]["value"] = np.nan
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
        for start in _VECTORS:
            mean = share * load(effort.inputs, first * COLUMNS + start)
            for row in range(first + 1, last[group] + 1):
                mean += share * load(effort.inputs, row * COLUMNS + start)
            store(inputs, group * COLUMNS + start, mean)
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
        first_row = row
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
                _follow_targets(state.filters, gains, targets, inputs, row * COLUMNS)
                for squared in _SQUARED:
                    inputs[row, squared] = np.sqrt(inputs[row, squared])
                row_dt[row] = step
                row += 1
            sample_rows[index] = row - 1
            index += 1
        row_counts[ride] = row - first_row


@compiled
def _follow_targets(filters: Floats, gains: Floats, targets: Floats, out: Floats, at: int) -> None:
    """The last two vectors overlap, so no filter is stored until all are worked out."""
    for start in _VECTORS:
        mean = load(filters, start)
        store(out, at + start, mean + load(gains, start) * (load(targets, start) - mean))
    for start in _VECTORS:
        store(filters, start, load(out, at + start))


@compiled
def _rest(state: Record, signals: Floats) -> None:
    for column in range(COLUMNS):
        signals[_SOURCES[column]] = state.filters[column] if column >= COLUMN.outdoors else 0.0
    state.altitude.value = np.nan
    state.smooth_speed = state.acceleration = state.climb_rate = 0.0


@compiled
def _ride(state: Record, sample: Record, power: float, dt: float, signals: Floats) -> None:
    cadence = _hold(state.cadence, sample.cadence, 0.0, 200.0, dt, HOLD)
    speed = _hold(state.speed, sample.speed, 0.0, 35.0, dt, HOLD)
    temperature = _hold(state.temperature, sample.temperature, -30.0, 55.0, dt, 600.0)
    silent = np.isnan(cadence) and np.isnan(speed) and np.isnan(power)
    state.has_moved |= not silent
    if silent and state.has_moved:
        cadence = speed = 0.0  # sensors sleep when their owner stops
    grade = _terrain(state, sample, speed, dt)
    has_cadence, has_speed = not np.isnan(cadence), not np.isnan(speed)
    pedalling = not has_cadence or cadence > 0

    for signal in range(len(signals)):
        signals[signal] = 0.0
    if state.sport == CYCLING:
        proxy = pedalling * (_road_power(state, grade) if has_speed else _NOMINAL_POWER)
        signals[_SIGNAL.outdoors] = min(state.climbed / 10, 1.0)
    elif state.sport == RUNNING:
        proxy = _running_power(state.smooth_speed if has_speed else np.nan, grade, cadence)
        power = np.nan  # a watch's own estimate, on a scale of its maker's choosing
    else:
        proxy, power, has_speed, has_cadence = 0.0, np.nan, False, False
    if has_speed:
        signals[_SIGNAL.has_speed] = 1.0
        signals[_SIGNAL.speed] = state.smooth_speed / 10
        signals[_SIGNAL.grade] = grade * (100 / GRADE_UNIT)
        signals[_SIGNAL.surging] = abs(state.acceleration) * 5
    if has_cadence:
        signals[_SIGNAL.has_cadence] = 1.0
        signals[_SIGNAL.cadence] = min(cadence, 140.0) / 90
        signals[_SIGNAL.pedalling] = pedalling
        if state.sport == RUNNING:
            # A runner's cadence varies by a few percent, so it is shown magnified.
            signals[_SIGNAL.cadence] = clip((cadence - _WALKING_CADENCE) / 15, 0.0, 3.0)
            signals[_SIGNAL.pedalling] = cadence >= _WALKING_CADENCE
    signals[_SIGNAL.silent] = silent and state.has_moved
    signals[_SIGNAL.has_power] = not np.isnan(power)
    # While the meter is silent, speed stands in for it only if the cranks are known to turn.
    signals[_SIGNAL.power] = (proxy * has_cadence if np.isnan(power) else power) / POWER_UNIT
    signals[_SIGNAL.power_squared] = signals[_SIGNAL.power] ** 2
    signals[_SIGNAL.proxy] = proxy / POWER_UNIT
    signals[_SIGNAL.proxy_squared] = signals[_SIGNAL.proxy] ** 2
    signals[_SIGNAL.riding] = state.sport != DAILY
    signals[_SIGNAL.warmth] = 0.0 if np.isnan(temperature) else max(temperature - 18, 0.0) / 10


@compiled
def _hold(held: Record, value: float, low: float, high: float, dt: float, longest: float) -> float:
    """The reading if it is plausible, else a recent one, else NaN."""
    held.age += dt
    if low <= value <= high:
        held.value, held.age = value, 0.0
    elif held.age > longest:
        held.value = np.nan
    return float(held.value)


@compiled
def _terrain(state: Record, sample: Record, speed: float, dt: float) -> float:
    """Follow speed and altitude, and return the grade as a fraction."""
    before = state.smooth_speed
    state.smooth_speed = follow(before, 0.0 if np.isnan(speed) else speed, dt, 2.0)
    state.acceleration = follow(state.acceleration, (state.smooth_speed - before) / dt, dt, 2.0)

    before = state.altitude.value
    rise = _hold(state.altitude, sample.altitude, -500.0, 9000.0, dt, HOLD) - before
    rise = 0.0 if np.isnan(rise) else clip(rise, -3 * dt, 3 * dt)
    state.climb_rate = follow(state.climb_rate, rise / dt, dt, 5.0)
    grade = _hold(state.grade, sample.grade, -40.0, 40.0, dt, HOLD) / 100
    if np.isnan(grade):
        grade = state.climb_rate / max(state.smooth_speed, 2.0)
    grade = clip(grade, -0.25, 0.25)
    # Small grades are left out because an altimeter wanders indoors too.
    state.climbed += max(abs(grade) - 0.02, 0.0) * state.smooth_speed * dt
    return grade


@compiled
def _road_power(state: Record, grade: float) -> float:
    speed = state.smooth_speed
    force = _MASS * (_GRAVITY * (_ROLLING + grade) + state.acceleration) + _DRAG * speed**2
    return clip(force * speed, 0.0, 800.0)


@compiled
def _running_power(speed: float, grade: float, cadence: float) -> float:
    """The cost of a slope is a quadratic through Minetti's curve, flattened downhill."""
    walking = cadence < _WALKING_CADENCE
    if np.isnan(speed):
        return _NOMINAL_POWER * (0.4 * min(cadence / 50, 1.0) if walking else 1.0)
    slope = clip(grade, -0.12, 0.25)
    return (
        RUNNING_COST
        * min(speed, 10.0)
        * (1 + 3.5 * slope + 13 * slope**2)
        * (0.7 if walking else 1.0)
    )
