"""Evidence: the two residuals and the reading's own texture, at several time scales.

Nothing here depends on what the judge decided, so a wrong flag cannot feed itself, and the
scorer trains on exactly what it will see. Each value is scaled so that ordinary riding is
about 1.
"""

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, compiled, follow, record, vectorised
from truebeat.model.effort import DAILY, PAUSE, RUNNING
from truebeat.model.habits import HABIT
from truebeat.model.predictor import WITH_POWER, WITHOUT_POWER

_LEAP = 7.0  # bpm in a second; a heart seldom does this, and a faulty sensor often does
_COASTING = 0.1  # of the power unit

EVIDENCE = record(
    f4="present level expected residual surprise surprise_no_power if_doubled over_peak "
    "step leap step_before displaced over_4 over_20 over_100 from_near from_anchor anchor_doubt "
    "doubled_from_anchor residual_over_8 residual_over_40 residual_over_200 "
    "residual_300 residual_ride "
    "rise_5 rise_30 rise_100 held held_long moved_while_held rough_8 rough_120 repeats "
    "has_cadence coasting off_cadence off_cadence_6 off_cadence_60 "
    "off_steps off_steps_6 off_steps_60 "
    "cadence_from_expected follows_cadence missing_60 unseen since_pause elapsed "
    "wander spread noise usual_repeats has_power has_speed running daily "
    "models_apart_60 models_apart_600 power_over_usual power_step power_shift "
    "road_over_usual road_shift road_varies slope"
)
WIDTH = EVIDENCE.itemsize // 4

MEMORY = record(
    f4="elapsed since_pause unseen seen last last_residual step displaced held held_expected "
    "level_4 level_20 level_100 residual_8 residual_40 residual_200 residual_300 residual_ride "
    "near near_doubt anchor anchor_doubt expected_5 expected_30 expected_100 "
    "rough_8 rough_120 repeats missing_60 cadence cadence_20 off_cadence_6 off_cadence_60 "
    "off_steps_6 off_steps_60 follows_cadence apart_60 apart_600 covariance variance "
    "worked power_15 power_120 power_900 proxy_120 proxy_900"
)


def gather(memories: Records, outlooks: Records, scenes: Records, counts: Counts) -> Floats:
    """[seconds, WIDTH]; `memories` is advanced."""
    evidence = np.zeros((len(scenes), WIDTH), np.float32)
    _gather(memories, outlooks, scenes, counts, evidence.view(EVIDENCE)[:, 0])
    _soften(evidence.reshape(-1))
    return evidence


@vectorised
def _soften(values: Floats) -> None:
    """Linear near 0 and a square root beyond, so that no wild reading swamps the scorer."""
    one = np.float32(1)
    for index in range(len(values)):
        size = abs(values[index])
        values[index] *= (one + one) / (np.sqrt(one + size + size) + one)


@compiled
def _gather(
    memories: Records, outlooks: Records, scenes: Records, counts: Counts, out: Records
) -> None:
    row = 0
    for ride in range(len(counts)):
        memory, outlook = memories[ride], outlooks[ride]
        for _ in range(counts[ride]):
            scene = scenes[row]
            _pass_time(memory, outlook, scene, out[row])
            if not np.isnan(scene.heart_rate):
                _read(memory, outlook, scene, out[row])
                _compare_cadence(memory, scene, out[row])
            _weigh_power(memory, outlook, scene, out[row])
            row += 1


@compiled
def _pass_time(memory: Record, outlook: Record, scene: Record, out: Record) -> None:
    """What can be said with or without a reading."""
    dt, expected = scene.dt, scene.expected
    if memory.elapsed == 0:
        memory.expected_5 = memory.expected_30 = memory.expected_100 = expected
        memory.anchor_doubt = outlook.spread[WITH_POWER] ** 2
    memory.elapsed = min(memory.elapsed + min(dt, PAUSE), 3600.0)
    memory.since_pause = 0.0 if dt > 2 * PAUSE else min(memory.since_pause + dt, 300.0)
    memory.unseen = min(memory.unseen + dt, 900.0)
    memory.missing_60 = follow(memory.missing_60, np.isnan(scene.heart_rate), 1.0, 60.0)
    memory.expected_5 = follow(memory.expected_5, expected, dt, 5.0)
    memory.expected_30 = follow(memory.expected_30, expected, dt, 30.0)
    memory.expected_100 = follow(memory.expected_100, expected, dt, 100.0)
    if scene.cadence > 0:
        fresh = memory.cadence == 0
        memory.cadence = scene.cadence if fresh else follow(memory.cadence, scene.cadence, dt, 3.0)
        memory.cadence_20 = (
            scene.cadence if fresh else follow(memory.cadence_20, scene.cadence, dt, 20.0)
        )

    out.expected = (expected - 135) / 25
    out.rise_5 = (expected - memory.expected_5) / 2
    out.rise_30 = (expected - memory.expected_30) / 6
    out.rise_100 = (expected - memory.expected_100) / 10
    out.missing_60 = memory.missing_60 * 5
    out.unseen = (memory.unseen - 1) / 10
    out.since_pause = 30 / (15 + memory.since_pause)
    out.elapsed = 400 / (200 + memory.elapsed)
    out.wander = (scene.wander - 3) / 2
    out.spread = (_spread(outlook, scene) - 7) / 5
    out.noise = outlook.usual[HABIT.noise] * 3
    out.usual_repeats = (outlook.usual[HABIT.repeats] - 0.5) * 4
    out.has_power, out.has_speed = scene.has_power, scene.has_speed
    out.has_cadence, out.coasting = not np.isnan(scene.cadence), scene.cadence == 0
    out.running, out.daily = outlook.sport == RUNNING, outlook.sport == DAILY


@compiled
def _spread(outlook: Record, scene: Record) -> float:
    return float(outlook.spread[WITH_POWER if scene.has_power > 0.5 else WITHOUT_POWER])


@compiled
def _read(memory: Record, outlook: Record, scene: Record, out: Record) -> None:
    reading, dt = scene.heart_rate, memory.unseen
    residual = reading - scene.expected
    if not memory.seen:
        memory.last = memory.level_4 = memory.level_20 = memory.level_100 = reading
        memory.last_residual = memory.near = residual
        memory.residual_8 = memory.residual_40 = memory.residual_200 = residual
        memory.held_expected = scene.expected
    step = reading - memory.last
    leap = residual - memory.last_residual
    if abs(leap) > _LEAP * np.sqrt(dt) and abs(step) > _LEAP and dt < 2 * PAUSE:
        memory.displaced += leap
        if abs(memory.displaced) < 0.4 * abs(leap):
            memory.displaced = 0.0
    memory.displaced = follow(memory.displaced, 0.0, dt, 600.0)
    if step == 0:
        memory.held = min(memory.held + min(dt, PAUSE), 600.0)
    else:
        memory.held, memory.held_expected = 0.0, scene.expected

    out.present = 1.0
    out.level = (reading - 135) / 25
    out.residual = residual / 10
    out.surprise = residual / (_spread(outlook, scene) + scene.wander)
    out.surprise_no_power = (reading - scene.expected_no_power) / (
        outlook.spread[WITHOUT_POWER] + 8
    )
    out.if_doubled = abs(2 * reading - scene.expected) / 30 - 2
    out.over_peak = max(reading - outlook.usual[HABIT.peak] + 10, 0.0) / 10
    out.step, out.leap, out.step_before = step / 2, abs(leap) / (3 * np.sqrt(dt)), memory.step / 3
    out.displaced = memory.displaced / 10
    out.over_4 = (reading - memory.level_4) / 3
    out.over_20 = (reading - memory.level_20) / 6
    out.over_100 = (reading - memory.level_100) / 10
    out.residual_over_8 = (residual - memory.residual_8) / 3
    out.residual_over_40 = (residual - memory.residual_40) / 4
    out.residual_over_200 = (residual - memory.residual_200) / 5
    out.held, out.held_long = min(memory.held, 30.0) / 8, memory.held / 40
    out.moved_while_held = abs(scene.expected - memory.held_expected) / 3
    _anchor(memory, scene, residual, dt, out)

    memory.seen = min(memory.seen + min(dt, PAUSE), 1800.0)
    memory.level_4 = follow(memory.level_4, reading, dt, 4.0)
    memory.level_20 = follow(memory.level_20, reading, dt, 20.0)
    memory.level_100 = follow(memory.level_100, reading, dt, 100.0)
    memory.residual_8 = follow(memory.residual_8, residual, dt, 8.0)
    memory.residual_40 = follow(memory.residual_40, residual, dt, 40.0)
    memory.residual_200 = follow(memory.residual_200, residual, dt, 200.0)
    memory.residual_300 = follow(memory.residual_300, residual, min(dt, PAUSE), 300.0)
    memory.residual_ride = follow(memory.residual_ride, residual, min(dt, PAUSE), memory.seen + 60)
    memory.rough_8 = follow(memory.rough_8, min(abs(step), 20.0), 1.0, 8.0)
    memory.rough_120 = follow(memory.rough_120, min(abs(step), 5.0), 1.0, min(memory.seen, 120.0))
    memory.repeats = follow(memory.repeats, step == 0, 1.0, min(memory.seen, 400.0))
    # Does the pulse swing as far as the effort says? Twice as far points to a halved meter.
    swing = scene.expected - memory.expected_100
    memory.covariance = follow(memory.covariance, swing * (reading - memory.level_100), 1.0, 400.0)
    memory.variance = follow(memory.variance, swing * swing, 1.0, 400.0)
    out.slope = 2 * (memory.covariance - memory.variance) / (memory.variance + 10)
    out.residual_300 = memory.residual_300 / _spread(outlook, scene)
    out.residual_ride = memory.residual_ride / _spread(outlook, scene)
    out.rough_8, out.rough_120 = memory.rough_8 - 0.6, memory.rough_120 * 2 - 1
    out.repeats = (memory.repeats - 0.5) * 4
    memory.last, memory.last_residual, memory.step, memory.unseen = reading, residual, step, 0.0


@compiled
def _anchor(memory: Record, scene: Record, residual: float, dt: float, out: Record) -> None:
    """Two filters that follow the residual but let go when it leaves them, a quick and a slow one.

    Their doubt grows meanwhile, so neither is locked out for good.
    """
    memory.near_doubt = min(memory.near_doubt + 0.4 * dt, 400.0)
    memory.anchor_doubt = min(memory.anchor_doubt + 0.03 * dt, 900.0)
    near, far = residual - memory.near, residual - memory.anchor
    out.from_near, out.from_anchor = near / 4, far / (2 + scene.wander)
    out.anchor_doubt = np.sqrt(memory.anchor_doubt) / 4 - 0.5
    out.doubled_from_anchor = abs(far + scene.heart_rate) / 20 - 2
    if memory.held > PAUSE:
        return
    if near**2 < 9 * (memory.near_doubt + 4):
        gain = memory.near_doubt / (memory.near_doubt + 20)
        memory.near += gain * near
        memory.near_doubt *= 1 - gain
    if far**2 < 6 * (memory.anchor_doubt + 2 * scene.wander**2 + 10):
        gain = memory.anchor_doubt / (memory.anchor_doubt + 900)
        memory.anchor += gain * far
        memory.anchor_doubt *= 1 - gain


@compiled
def _compare_cadence(memory: Record, scene: Record, out: Record) -> None:
    """An optical sensor locks onto the cadence, or onto the step rate, which is twice that."""
    if memory.cadence == 0 or np.isnan(scene.cadence):
        return
    reading, now = scene.heart_rate, scene.cadence
    off_cadence = min(abs(reading - now), abs(reading - memory.cadence), 30.0)
    off_steps = min(abs(reading - 2 * now), abs(reading - 2 * memory.cadence), 30.0)
    memory.off_cadence_6 = follow(memory.off_cadence_6, 30 - off_cadence, 1.0, 6.0)
    memory.off_cadence_60 = follow(memory.off_cadence_60, 30 - off_cadence, 1.0, 60.0)
    memory.off_steps_6 = follow(memory.off_steps_6, 30 - off_steps, 1.0, 6.0)
    memory.off_steps_60 = follow(memory.off_steps_60, 30 - off_steps, 1.0, 60.0)
    together = (memory.cadence - memory.cadence_20) * (reading - memory.level_20)
    memory.follows_cadence = follow(memory.follows_cadence, np.tanh(together / 10), 1.0, 40.0)
    out.off_cadence, out.off_steps = _nearness(off_cadence), _nearness(off_steps)
    out.off_cadence_6 = _nearness(30 - memory.off_cadence_6)
    out.off_cadence_60 = _nearness(30 - memory.off_cadence_60)
    out.off_steps_6 = _nearness(30 - memory.off_steps_6)
    out.off_steps_60 = _nearness(30 - memory.off_steps_60)
    out.cadence_from_expected = (scene.expected - memory.cadence - 50) / 25
    out.follows_cadence = memory.follows_cadence * 4


@compiled
def _nearness(distance: float) -> float:
    return 16 / (4 + distance) - 0.5


@compiled
def _weigh_power(memory: Record, outlook: Record, scene: Record, out: Record) -> None:
    """Evidence about the meter that owes nothing to the strap."""
    if scene.has_power < 0.5 or outlook.sport == RUNNING:
        return
    dt = min(scene.dt, PAUSE)
    apart = (scene.expected - scene.expected_no_power) / (outlook.spread[WITHOUT_POWER] + 4)
    memory.apart_60 = follow(memory.apart_60, apart, dt, 60.0)
    memory.apart_600 = follow(memory.apart_600, apart, dt, min(memory.elapsed + 60, 600.0))
    out.models_apart_60, out.models_apart_600 = memory.apart_60, memory.apart_600
    if scene.power > _COASTING:
        memory.power_15 = follow(memory.power_15, scene.power, dt, min(memory.worked, 15.0))
        memory.power_120 = follow(memory.power_120, scene.power, dt, min(memory.worked, 120.0))
        memory.power_900 = follow(memory.power_900, scene.power, dt, memory.worked)
        memory.proxy_120 = follow(memory.proxy_120, scene.proxy, dt, min(memory.worked, 120.0))
        memory.proxy_900 = follow(memory.proxy_900, scene.proxy, dt, memory.worked)
        memory.worked = min(memory.worked + dt, 900.0)
    if memory.worked == 0:
        return
    lately = np.log(memory.power_120)
    out.power_over_usual = (lately - outlook.usual[HABIT.power]) / (
        outlook.varies[HABIT.power] + 0.1
    )
    out.power_step = (memory.power_15 / memory.power_120 - 1) * 3
    out.power_shift = (memory.power_120 / memory.power_900 - 1) * 4
    if scene.has_speed > 0.5:
        habit = HABIT.flat if scene.outdoors > 0.5 else HABIT.indoors
        road = memory.power_120 / (memory.proxy_120 + 0.02)
        out.road_over_usual = (np.log(road) - outlook.usual[habit]) / (outlook.varies[habit] + 0.1)
        out.road_shift = (min(road * (memory.proxy_900 + 0.02) / memory.power_900, 4.0) - 1) * 4
        out.road_varies = outlook.varies[habit] * 4 - 1
