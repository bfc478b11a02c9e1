"""The meter's features: torque and its steps, zeros and holds, the road, and last of all the pulse.

Power and cadence are compared as logarithms, in which one side dropping out is a step of -log 2 in
power alone, and false strokes are a step of +log 2 in both. No feature depends on a flag. Each is
scaled so that ordinary riding is about 1.
"""

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, clip, compiled, follow, record
from truebeat.core.samples import Samples
from truebeat.detection.means import follow_all, followed, log_ratio
from truebeat.detection.meter.modes import IMPOSSIBLE, STANDING
from truebeat.effort.habits import HABIT
from truebeat.effort.inputs import CYCLING, PAUSE, POWER_UNIT
from truebeat.effort.terrain import (
    CADENCES,
    HELD,
    HOLD,
    SPEEDS,
    TERRAIN,
    follow_terrain,
    hold,
    road_power,
    stand_still,
)

_SOFT = 10.0  # W added before a logarithm, so that 0 W is not infinitely far from 5 W
_WORKING = 40.0  # W; less tells nothing of the torque
_FIRM = 80.0  # W; below this a zero is easily soft pedalling
_UNEASED = 0.65  # of the recent watts, under which the rider was already easing off
PEDALLING = 30.0  # rpm
_STEADY_CADENCE = 8.0  # rpm either way
_BRIEF = 8.0  # s; the longest gap that counts towards a pattern of them
_STICKY = 2.0  # s held into a stop, which any meter may do
_PATTERN = 900.0  # s over which earlier gaps, holds and doublings are remembered
_DOUBLING = 0.45  # of a logarithm; a rise of 57% or more
_ROAD = (-400.0, 800.0)  # W; beyond this, speed or altitude is off
_PULSES = (30.0, 230.0)  # bpm
_FROZEN_PULSE = 30.0  # s at one value
_LONGEST_MEMORY = 7200.0  # s

_SIGNAL, _MEAN, _SOURCES, _TAUS = followed(
    power=(3, 12, 25, 70, 300),  # in units of 200 W, and 0 while silent
    working=(3, 12, 60, 400, 3600),  # 1 or 0; the weight of the next three
    level=(3, 12, 60, 400, 3600),  # log of power
    roughness=(12, 400),
    lively=(60, 3600),  # the reading changed
    turning=(3, 12, 60, 400),  # 1 or 0; the weight of the next
    spin=(3, 12, 60, 400),  # log of cadence
    no_torque=(12, 400, 3600),  # the cranks turn, and there are no watts
    has_cadence=(900,),
    speed=(12,),
    road=(3, 12, 70, 300),
    freewheeling=(900,),  # cadence is out of step with speed, which no fixed gear allows
)
_PULSE_SIGNAL, _PULSE_MEAN, _PULSE_SOURCES, _PULSE_TAUS = followed(
    pulse=(10, 40, 200, 1800),
    residual=(8, 30, 120, 600, 3600),  # the pulse, less what the lagged watts add to it
)

# How things stood when the watts last went.
_BEFORE_GAP = record(power="f4", recent_power="f4", cadence="f4", speed="f4", pulse="f4")
HISTORY = record(
    means=("f4", len(_TAUS)),
    pulse_means=("f4", len(_PULSE_TAUS)),
    terrain=TERRAIN,
    cadence=HELD,
    speed=HELD,
    pulse=HELD,
    before_gap=_BEFORE_GAP,
    elapsed="f4",  # s of steps
    pulse_elapsed="f4",
    pulse_held="f4",  # s at one value
    since_step="f4",  # s
    since_pause="f4",  # s
    silent_for="f4",  # s without a reading
    gap_for="f4",  # s at 0 W or silent
    gap_cadence="f4",  # rpm; the furthest that cadence has moved in that time
    still_for="f4",  # s at a cadence of 0
    held="f4",  # s at one value
    held_cadence="f4",  # rpm; the furthest that cadence has moved in that time
    last_power="f4",  # W
    last_cadence="f4",  # rpm
    last_level="f4",
    last_spin="f4",
    level_step="f4",  # at the step before
    spin_step="f4",
    gear="f4",  # rpm for each m/s
    gaps="f4",  # recent brief ones at a steady cadence
    stops="f4",  # recent falls to 0 W
    sticky_stops="f4",  # those of them that ended a hold
    doublings="f4",  # recent ones of power and cadence together
    started="?",
    has_moved="?",
    has_meter="?",  # it has given watts in this ride
)

# What the chain, the flags and the imputer need of each sample.
STEP = record(
    ride="i4",  # which of the batch's
    dt="f4",  # s that the chain moves by here; 0 where it does not step
    power="f4",  # W, as read
    cadence="f4",  # rpm; these two are held over a few seconds, and else NaN
    speed="f4",  # m/s
    road="f4",  # W that speed and grade imply; 0 with no speed
    grade="f4",  # %
    silent_for="f4",  # s
    gap_for="f4",  # s at 0 W or silent
    held="f4",  # s at this value
    level_step="f4",  # log of this reading over the one before
    has_meter="?",
)

_OF_POWER = (
    *("silent", "zero", "level", "watts", "leap", "level_step", "last_level_step", "over_3"),
    *("level_3_12", "level_12_60", "level_12_400", "level_60_3600", "over_usual"),
    *("working_12", "working_60", "roughness_12", "roughness_400", "lively_60", "lively_3600"),
    *("repeated", "held", "held_cadence", "sticky_stops", "sticky_share", "dt", "since_pause"),
    "young",
)
_OF_CADENCE = (
    *("has_cadence", "had_cadence", "still", "still_for", "spin", "spin_step", "last_spin_step"),
    *("spin_over_3", "spin_3_12", "spin_over_60", "spin_12_400", "near_half", "near_double"),
    *("doublings", "freewheeling"),
)
_OF_GAP = (
    *("gap_for", "gap_power", "gap_eased", "gap_cadence", "gap_spin", "gap_speed", "gaps"),
    *("no_torque_12", "no_torque_400", "no_torque_3600", "cut_off", "cut_off_for"),
)
_OF_ROAD = (
    *("has_speed", "speed", "speeding_up", "grade", "outdoors", "road_3", "road_12", "road_70"),
    *("over_road_12", "over_road_70"),
)
_OF_PULSE = (
    *("has_pulse", "over_usual_pulse", "pulse_10", "pulse_40", "pulse_200", "pulse_1800"),
    *("residual_8_30", "residual_8_120", "residual_8_600", "residual_30_3600", "gap_pulse"),
    "unreliable_pulse",
)
NAMES = (*_OF_POWER, *_OF_CADENCE, *_OF_GAP, *_OF_ROAD, *_OF_PULSE)
PULSE_COLUMNS = slice(len(NAMES) - len(_OF_PULSE), None)  # all 0 where there is no pulse
FEATURES = record(**dict.fromkeys(NAMES, "f4"))


@compiled
def extract(
    histories: Records, priors: Records, samples: Samples, dt: Floats, counts: Counts
) -> tuple[Records, Records]:
    """A `STEP` for each sample, and features for those that step. `histories` is advanced.

    The chain steps on a cyclist's readings from the first watts on, and through a long silence.
    So it does not matter how a sparse meter's short gaps are written.
    """
    steps, features = np.zeros(len(samples), STEP), np.zeros(len(samples), FEATURES)
    signals, row, made = np.zeros(len(_SIGNAL), np.float32), 0, 0
    for ride in range(len(counts)):
        history, prior = histories[ride], priors[ride]
        for _ in range(counts[ride]):
            step = steps[row]
            step.ride = ride
            _pass_time(history, samples[row], dt[row], step)
            due = history.silent_for == 0 or history.silent_for > PAUSE
            if due and history.has_meter and prior.sport == CYCLING:
                step.dt, history.since_step = min(history.since_step, PAUSE), 0.0
                _measure(history, prior, step, signals, features[made])
                made += 1
            row += 1
    return steps, features[:made]


@compiled
def _pass_time(history: Record, sample: Record, dt: float, step: Record) -> None:
    if dt > PAUSE or not history.started:
        stand_still(history.terrain)
        history.cadence.value = history.speed.value = history.pulse.value = np.nan
        history.terrain.grade.value = np.nan
        history.started, history.since_pause, history.last_power, dt = True, 0.0, 0.0, 1.0
    history.since_pause = min(history.since_pause + dt, _LONGEST_MEMORY)
    history.since_step += dt
    history.silent_for = history.silent_for + dt if np.isnan(sample.power) else 0.0
    history.has_meter |= 0 < sample.power <= IMPOSSIBLE
    last_pulse = float(history.pulse.value)
    unmoved = hold(history.pulse, sample.heart_rate, _PULSES, dt, HOLD) == last_pulse
    history.pulse_held = history.pulse_held + dt if unmoved else 0.0
    step.power, step.silent_for = sample.power, history.silent_for
    step.cadence = hold(history.cadence, sample.cadence, (0.0, np.inf), dt, HOLD)
    step.cadence = CADENCES[1] if step.cadence > CADENCES[1] else step.cadence
    step.speed = hold(history.speed, sample.speed, SPEEDS, dt, HOLD)
    history.has_moved |= step.speed > STANDING
    if not history.has_moved:  # indoors, many devices send 0 for a speed that they do not have
        step.speed = np.nan
    grade = follow_terrain(history.terrain, sample, step.speed, dt)
    step.road, step.grade = clip(road_power(history.terrain, grade), *_ROAD), 100 * grade
    step.has_meter = history.has_meter


@compiled
def _measure(history: Record, prior: Record, step: Record, signals: Floats, out: Record) -> None:
    """Steps are taken against the means as they stood, and trends once those have moved."""
    power = 0.0 if np.isnan(step.power) else clip(step.power, 0.0, IMPOSSIBLE)
    cadence = 0.0 if np.isnan(step.cadence) else float(step.cadence)
    level = log_ratio(power, POWER_UNIT, _SOFT)
    spin = log_ratio(cadence, 90.0, _SOFT) if cadence >= PEDALLING else float(history.last_spin)
    _count_runs(history, step, power, cadence)
    _of_steps(history, step, level, spin, out)
    _follow_signals(history, step, power, cadence, level, spin, signals)
    _of_power(history, prior, step, power, out)
    _of_cadence(history, step, cadence, spin, out)
    _of_gap(history, step, cadence, out)
    _of_road(history, step, out)
    # A fault is told from an easy stretch by a pulse that stays up, as a frozen one does too.
    if not np.isnan(history.pulse.value) and history.pulse_held < _FROZEN_PULSE:
        _of_pulse(history, prior, step, signals, out)
    history.last_power, history.last_cadence = power, cadence
    history.last_level, history.last_spin = level, spin


@compiled
def _count_runs(history: Record, step: Record, power: float, cadence: float) -> None:
    """How long gaps and holds have lasted, and how often they have come."""
    dt, before, kept = step.dt, history.before_gap, follow(1.0, 0.0, step.dt, _PATTERN)
    history.gaps *= kept
    history.stops *= kept
    history.sticky_stops *= kept
    history.doublings *= kept
    if power == 0 and history.gap_for == 0:
        before.power, before.recent_power = history.last_power, history.means[_MEAN.power_12]
        before.cadence, before.speed = history.last_cadence, history.terrain.speed
        before.pulse, history.gap_cadence = history.pulse_means[_PULSE_MEAN.pulse_10], 0.0
        history.stops += history.last_power > _FIRM
        history.sticky_stops += history.last_power > _FIRM and history.held > _STICKY
    if power == 0:
        history.gap_for += dt
        history.gap_cadence = max(history.gap_cadence, abs(cadence - before.cadence))
    elif history.gap_for > 0:
        steady = cadence > PEDALLING and history.gap_cadence < _STEADY_CADENCE
        history.gaps += steady and history.gap_for <= _BRIEF and min(power, before.power) > _FIRM
        history.gap_for = 0.0
    history.still_for = history.still_for + dt if step.cadence == 0 else 0.0
    if power > 0 and power == history.last_power:
        history.held += dt
        history.held_cadence += abs(cadence - history.last_cadence)
    else:
        history.held = history.held_cadence = 0.0
    step.held, step.gap_for = history.held, history.gap_for


@compiled
def _while(history: Record, signal: int, weight: int) -> float:
    """A signal's mean over the seconds that have its weight."""
    return float(history.means[signal] / (history.means[weight] + 1e-6))


@compiled
def _of_steps(history: Record, step: Record, level: float, spin: float, out: Record) -> None:
    level_step, spin_step = level - history.last_level, spin - history.last_spin
    over = level - _while(history, _MEAN.level_3, _MEAN.working_3)
    spin_over = spin - _while(history, _MEAN.spin_3, _MEAN.turning_3)
    out.level, out.over_3, out.spin_over_3 = 1.5 * level, 4 * over, 12 * spin_over
    out.level_step, out.last_level_step = 4 * level_step, 4 * history.level_step
    out.spin_step, out.last_spin_step = 12 * spin_step, 12 * history.spin_step
    # How near the torque is to half or to twice what it was, at the same cadence.
    out.near_half = 0.3 / (0.1 + abs(over + np.log(2.0)) + 2 * abs(spin_over))
    out.near_double = 0.3 / (0.1 + abs(over - np.log(2.0)) + 2 * abs(spin_over))
    history.doublings += min(level_step, spin_step) > _DOUBLING and history.last_power > _WORKING
    history.level_step, history.spin_step, step.level_step = level_step, spin_step, level_step


@compiled
def _follow_signals(
    history: Record,
    step: Record,
    power: float,
    cadence: float,
    level: float,
    spin: float,
    signals: Floats,
) -> None:
    working, turning, speed = power > _WORKING, cadence >= PEDALLING, history.terrain.speed
    signals[_SIGNAL.power] = min(power, _ROAD[1]) / POWER_UNIT
    signals[_SIGNAL.working], signals[_SIGNAL.level] = working, working * level
    signals[_SIGNAL.roughness] = working * min(abs(history.level_step), 0.5)
    signals[_SIGNAL.lively] = working and history.held == 0
    signals[_SIGNAL.turning], signals[_SIGNAL.spin] = turning, turning * spin
    signals[_SIGNAL.no_torque] = turning and power == 0
    signals[_SIGNAL.has_cadence] = not np.isnan(step.cadence)
    signals[_SIGNAL.speed], signals[_SIGNAL.road] = speed, step.road / POWER_UNIT
    signals[_SIGNAL.freewheeling] = 0.0
    if speed > 3 and not np.isnan(step.cadence):
        gear = cadence / speed
        signals[_SIGNAL.freewheeling] = abs(gear - history.gear) > 0.12 * gear
        history.gear = follow(history.gear, gear, step.dt, min(history.elapsed, 120.0))
    follow_all(history.means, signals, _SOURCES, _TAUS, step.dt, history.elapsed)
    history.elapsed = min(history.elapsed + step.dt, _LONGEST_MEMORY)


@compiled
def _of_power(history: Record, prior: Record, step: Record, power: float, out: Record) -> None:
    mean = history.means
    level_3 = _while(history, _MEAN.level_3, _MEAN.working_3)
    level_12 = _while(history, _MEAN.level_12, _MEAN.working_12)
    level_60 = _while(history, _MEAN.level_60, _MEAN.working_60)
    out.silent, out.zero = 2.0 * np.isnan(step.power), 2.0 * (step.power == 0)
    out.watts, out.leap = power / 400, (power - history.last_power) / 200
    out.level_3_12, out.level_12_60 = 6 * (level_3 - level_12), 6 * (level_12 - level_60)
    out.level_12_400 = 4 * (level_12 - _while(history, _MEAN.level_400, _MEAN.working_400))
    out.level_60_3600 = 4 * (level_60 - _while(history, _MEAN.level_3600, _MEAN.working_3600))
    out.over_usual = 3 * (level_12 - prior.usual[HABIT.power]) * prior.knows_meter
    out.working_12, out.working_60 = 3 * mean[_MEAN.working_12] - 2, 3 * mean[_MEAN.working_60] - 2
    out.roughness_12 = 12 * _while(history, _MEAN.roughness_12, _MEAN.working_12) - 1
    out.roughness_400 = 20 * _while(history, _MEAN.roughness_400, _MEAN.working_400) - 2
    out.lively_60 = 5 * _while(history, _MEAN.lively_60, _MEAN.working_60) - 4
    out.lively_3600 = 6 * _while(history, _MEAN.lively_3600, _MEAN.working_3600) - 5
    out.repeated, out.held = 2.0 * (history.held > 0), min(history.held, 120.0) / 4
    out.held_cadence = min(history.held_cadence, 100.0) / 8
    out.sticky_stops = history.sticky_stops
    out.sticky_share = 5 * history.sticky_stops / (history.stops + 1)
    out.dt, out.since_pause = (step.dt - 1) / 2, 30 / (10 + history.since_pause)
    out.young = 200 / (100 + history.elapsed)


@compiled
def _of_cadence(history: Record, step: Record, cadence: float, spin: float, out: Record) -> None:
    spin_12 = _while(history, _MEAN.spin_12, _MEAN.turning_12)
    out.has_cadence, out.had_cadence = (
        not np.isnan(step.cadence),
        history.means[_MEAN.has_cadence_900],
    )
    out.still, out.still_for = 2.0 * (step.cadence == 0), min(history.still_for, 300.0) / 10
    out.spin = (cadence - 85) / 20 * (cadence > 0)
    out.spin_3_12 = 15 * (_while(history, _MEAN.spin_3, _MEAN.turning_3) - spin_12)
    out.spin_over_60 = 8 * (spin - _while(history, _MEAN.spin_60, _MEAN.turning_60))
    out.spin_12_400 = 8 * (spin_12 - _while(history, _MEAN.spin_400, _MEAN.turning_400))
    out.doublings = history.doublings
    out.freewheeling = 2 / (1 + 50 * history.means[_MEAN.freewheeling_900])


@compiled
def _of_gap(history: Record, step: Record, cadence: float, out: Record) -> None:
    before, mean = history.before_gap, history.means
    out.gaps, out.no_torque_12 = history.gaps, 4 * mean[_MEAN.no_torque_12]
    out.no_torque_400 = 30 * mean[_MEAN.no_torque_400]
    out.no_torque_3600 = 40 * mean[_MEAN.no_torque_3600]
    if history.gap_for > 0:
        out.gap_for, out.gap_power = log_ratio(history.gap_for, 0.0, 1.0), before.power / 100
        out.gap_eased = 3 * log_ratio(before.power, POWER_UNIT * before.recent_power, _SOFT)
        out.gap_cadence, out.gap_spin = history.gap_cadence / 5, (cadence - before.cadence) / 5
        out.gap_speed = history.terrain.speed - before.speed
        # The watts fell straight to nothing and the legs go on. A coasting rider's legs stop.
        firm = before.power > max(_FIRM, _UNEASED * POWER_UNIT * before.recent_power)
        if firm and cadence > PEDALLING:
            steady = _STEADY_CADENCE**2 / (_STEADY_CADENCE**2 + (cadence - before.cadence) ** 2)
            out.cut_off, out.cut_off_for = 3 * steady, steady * min(history.gap_for, 30.0)


@compiled
def _of_road(history: Record, step: Record, out: Record) -> None:
    if np.isnan(step.speed):
        return
    mean, speed = history.means, history.terrain.speed
    lately = mean[_MEAN.power_300] - mean[_MEAN.road_300]
    out.has_speed, out.speed, out.speeding_up = 1.0, speed / 4 - 2, speed - mean[_MEAN.speed_12]
    out.grade, out.outdoors = step.grade / 3, min(history.terrain.climbed / 10, 1.0)
    out.road_3, out.road_12 = 1.5 * mean[_MEAN.road_3], 2 * mean[_MEAN.road_12]
    out.road_70 = 2 * mean[_MEAN.road_70]
    out.over_road_12 = 3 * (mean[_MEAN.power_12] - mean[_MEAN.road_12] - lately)
    out.over_road_70 = 5 * (mean[_MEAN.power_70] - mean[_MEAN.road_70] - lately)


@compiled
def _of_pulse(history: Record, prior: Record, step: Record, signals: Floats, out: Record) -> None:
    """The residual here is of a straight line through lagged watts, since the ODE comes later."""
    pulse, mean = history.pulse.value, history.pulse_means
    lagged = (history.means[_MEAN.power_25] + history.means[_MEAN.power_70]) / 2
    signals[_PULSE_SIGNAL.pulse] = pulse
    signals[_PULSE_SIGNAL.residual] = pulse - prior.sensitivity * lagged
    follow_all(mean, signals, _PULSE_SOURCES, _PULSE_TAUS, step.dt, history.pulse_elapsed)
    history.pulse_elapsed = min(history.pulse_elapsed + step.dt, _LONGEST_MEMORY)
    residual = mean[_PULSE_MEAN.residual_8]
    out.has_pulse, out.over_usual_pulse = 1.0, (pulse - prior.usual_pulse) / 18
    out.pulse_10 = (pulse - mean[_PULSE_MEAN.pulse_10]) / 3
    out.pulse_40 = (pulse - mean[_PULSE_MEAN.pulse_40]) / 6
    out.pulse_200 = (pulse - mean[_PULSE_MEAN.pulse_200]) / 10
    out.pulse_1800 = (pulse - mean[_PULSE_MEAN.pulse_1800]) / 14
    out.residual_8_30 = (residual - mean[_PULSE_MEAN.residual_30]) / 3
    out.residual_8_120 = (residual - mean[_PULSE_MEAN.residual_120]) / 6
    out.residual_8_600 = (residual - mean[_PULSE_MEAN.residual_600]) / 8
    out.residual_30_3600 = (mean[_PULSE_MEAN.residual_30] - mean[_PULSE_MEAN.residual_3600]) / 10
    out.gap_pulse = (pulse - history.before_gap.pulse) / 8 * (history.gap_for > 0)
    out.unreliable_pulse = 3 * prior.fault_rate
