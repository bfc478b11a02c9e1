"""The pulse's features: the two residuals, the reading's own texture and the effort.

They advance from one heart-rate reading to the next by elapsed time, so it does not matter how
the gaps between are written. None depends on the pulse's flags, so a wrong flag cannot feed itself.
Each is scaled so that ordinary riding is about 1.
"""

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, follow, record
from truebeat.detection.means import follow_all, followed, log_ratio
from truebeat.detection.scale import road_terms
from truebeat.effort.habits import HABIT, WORKING
from truebeat.effort.inputs import DAILY, PAUSE, RUNNING
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER

LEAP = 7.0  # bpm in a second; a heart seldom does this, and a faulty sensor often does
_LONGEST_GAP = 7.0  # s between the readings of a device that records sparsely on purpose
_LONGEST_MEMORY = 7200.0  # s
_SETTLED = 900.0  # s after a pause
_LEAST = 0.02  # of a mean's weight or of the power unit, under which it is too little to go by

_SIGNAL, _MEAN, _SOURCES, _TAUS = followed(
    reading=(4, 20, 100),
    expected=(5, 30, 100),
    residual=(8, 40, 200, 3600),
    roughness=(8, 120),
    repeats=(300,),
    gap=(60,),
    silence=(30, 150, 900),
    cadence=(3, 20),
    on_cadence=(6, 60),
    on_steps=(6, 60),
    with_cadence=(40,),  # reading and cadence move the same way
    both_swing=(60, 400),  # the covariance of reading and expected
    expected_swings=(60, 400),
    reading_swings=(60, 400),
    apart=(60, 900),  # the two models
    has_power=(900,),
    working=(10, 120, 900, 7200),
    power=(10, 120, 900, 7200),  # while working
    road_power=(60, 600, 7200),
    road_proxy=(60, 600, 7200),
    road_weight=(7200,),
    meter_out=(60,),
    meter_halved=(4, 60),
)

HISTORY = record(
    means=("f4", len(_TAUS)),
    elapsed="f4",  # s of readings
    silent="f4",  # s since the last one in which the device went on recording
    since_pause="f4",  # s
    pause="f4",  # s that it lasted
    cadence="f4",  # rpm; the last that was sent
    cadence_age="f4",  # s; 0 until there has been one
    last_residual="f4",  # bpm
    last_step="f4",  # bpm
    displaced="f4",  # bpm; the leaps that have not been undone
    leaps="f4",  # recent ones
    held_expected="f4",  # bpm expected when the reading last changed
)

_OF_READING = (
    *("reading", "expected", "residual", "in_spreads", "no_power_spreads", "off_half", "over_peak"),
    *("residual_200", "residual_3600", "over_8", "over_40", "over_200", "over_3600"),
    *("expected_5", "expected_30", "expected_100", "step", "leap", "last_step", "displaced"),
    *("halved", "reading_4", "reading_20", "reading_100", "repeated", "held", "held_long"),
    *("held_against", "roughness_8", "roughness_120", "repeats", "gain_60", "gain_400"),
    *("expected_swings_60", "expected_swings_400", "reading_swings_60", "reading_swings_400"),
)
_OF_CONTEXT = (
    *("has_cadence", "coasting", "cadence_asleep", "over_cadence", "cadence_trend"),
    *("on_cadence", "on_cadence_6", "on_cadence_60", "on_steps", "on_steps_6", "on_steps_60"),
    *("with_cadence", "first", "gap", "silent_for", "usual_gap"),
    *("silence_30", "silence_150", "silence_900", "since_pause", "young", "elapsed", "wander"),
    *("spread", "usual_noise", "usual_repeats", "fault_rate", "has_power", "meter_asleep"),
    *("has_speed", "effort_silent", "running", "daily", "proxy", "grade"),
)
_OF_METER = (
    *("knows_meter", "power", "power_trend", "working", "power_10_120", "power_120_900"),
    *("power_120_usual", "power_today_usual", "power_varies", "road_trend", "road_60", "road_600"),
    *("road_today", "road_precision", "apart_60", "apart_900"),
)
# Those that a scorer of format 2 lacks. They come last, so that its weights keep their places.
ADDED = (
    *("meter_out", "meter_out_60", "meter_halved", "meter_halved_trend", "meter_halved_60"),
    *("long_stop", "share_off", "leaps"),
)
NAMES = (*_OF_READING, *_OF_CONTEXT, *_OF_METER, *ADDED)
FEATURES = record(**dict.fromkeys(NAMES, "f4"))


@compiled
def extract(histories: Records, priors: Records, observations: Records) -> Records:
    """The features of each sample that has a reading. `histories` is advanced."""
    features, made = np.empty(len(observations), FEATURES), 0
    signals = np.zeros(len(_SIGNAL), np.float32)
    for seen in observations:
        history, prior = histories[seen.ride], priors[seen.ride]
        _pass_time(history, seen)
        if seen.has_reading:
            dt = min(seen.gap, PAUSE)
            _measure(history, prior, seen, signals)
            follow_all(history.means, signals, _SOURCES, _TAUS, dt, history.elapsed)
            history.elapsed = min(history.elapsed + dt, _LONGEST_MEMORY)
            _of_level(prior, seen, history.means, features[made])
            _of_texture(history, seen, history.means, features[made])
            _of_cadence(history, seen, signals, history.means, features[made])
            _of_context(history, prior, seen, history.means, features[made])
            _of_meter(prior, seen, history.means, features[made])
            history.last_step, history.last_residual = seen.step, seen.heart_rate - seen.expected
            history.silent, made = 0.0, made + 1
    return features[:made]


@compiled
def spread_of(prior: Record, seen: Record) -> float:
    """The standard deviation of the day's offset, under the model that is in use."""
    return float(prior.spread[WITH_POWER if seen.has_power else WITHOUT_POWER])


@compiled
def _pass_time(history: Record, seen: Record) -> None:
    paused = seen.dt > PAUSE
    history.silent += 1.0 if paused else seen.dt
    history.since_pause = 0.0 if paused else min(history.since_pause + seen.dt, _SETTLED)
    history.pause = follow(history.pause, 0.0, min(seen.dt, PAUSE), _SETTLED)
    if paused:
        history.pause = max(history.pause, min(seen.dt, _LONGEST_MEMORY))
    history.cadence_age += seen.dt * (history.cadence_age > 0)
    if not np.isnan(seen.cadence):
        history.cadence, history.cadence_age = seen.cadence, 1.0


@compiled
def _measure(history: Record, prior: Record, seen: Record, signals: Floats) -> None:
    """The signals of one reading, and the leaps and holds that it continues."""
    mean, reading, residual = history.means, seen.heart_rate, seen.heart_rate - seen.expected
    first = history.elapsed == 0
    if first:
        history.last_residual, history.silent = residual, 1.0
    gap, step, leap = seen.gap, seen.step, residual - history.last_residual
    if abs(leap) > LEAP * np.sqrt(gap) and abs(step) > LEAP and gap < 2 * PAUSE:
        history.displaced += leap
        history.displaced *= abs(history.displaced) >= 0.4 * abs(leap)
        history.leaps += 1
    history.displaced = follow(history.displaced, 0.0, gap, 600.0)
    history.leaps = follow(history.leaps, 0.0, gap, 1800.0)
    if seen.held == 0:
        history.held_expected = seen.expected

    signals[_SIGNAL.reading], signals[_SIGNAL.expected] = reading, seen.expected
    signals[_SIGNAL.residual], signals[_SIGNAL.repeats] = residual, step == 0
    signals[_SIGNAL.roughness] = min(abs(step) / np.sqrt(max(gap, 1.0)), 10.0)
    signals[_SIGNAL.gap] = min(history.silent, _LONGEST_GAP)
    usual_gap = min(2 * max(mean[_MEAN.gap_60], 1.0), _LONGEST_GAP)
    signals[_SIGNAL.silence] = min(max(history.silent - usual_gap, 0.0), 20.0) / min(gap, PAUSE)
    swing = (reading - mean[_MEAN.reading_100]) * (not first)
    expected_swing = (seen.expected - mean[_MEAN.expected_100]) * (not first)
    signals[_SIGNAL.both_swing] = swing * expected_swing
    signals[_SIGNAL.expected_swings], signals[_SIGNAL.reading_swings] = expected_swing**2, swing**2

    # An optical sensor locks onto the cadence, or onto the step rate, which is twice that.
    known = 0 < history.cadence_age <= PAUSE
    now, smooth = history.cadence, mean[_MEAN.cadence_3]
    signals[_SIGNAL.cadence] = now if now > 0 else smooth
    signals[_SIGNAL.on_cadence] = known * _near(reading - now, reading - smooth)
    signals[_SIGNAL.on_steps] = known * _near(reading - 2 * now, reading - 2 * smooth)
    together = (smooth - mean[_MEAN.cadence_20]) * (reading - mean[_MEAN.reading_20])
    signals[_SIGNAL.with_cadence] = known * together / (10 + abs(together))

    working = seen.has_power and seen.power > WORKING
    signals[_SIGNAL.apart] = seen.expected - seen.expected_no_power
    signals[_SIGNAL.has_power], signals[_SIGNAL.working] = seen.has_power, working
    signals[_SIGNAL.power] = working * seen.power_10
    signals[_SIGNAL.meter_out], signals[_SIGNAL.meter_halved] = seen.meter_out, seen.meter_halved
    road = road_terms(prior, seen)
    signals[_SIGNAL.road_weight], signals[_SIGNAL.road_power], signals[_SIGNAL.road_proxy] = road


@compiled
def _near(off: float, off_smooth: float) -> float:
    return 4 / (4 + min(abs(off), abs(off_smooth)))


@compiled
def _of_level(prior: Record, seen: Record, mean: Floats, out: Record) -> None:
    reading, expected, spread = seen.heart_rate, seen.expected, spread_of(prior, seen)
    residual = reading - expected
    out.reading, out.expected = (reading - 135) / 25, (expected - 135) / 25
    out.residual, out.in_spreads = residual / 10, residual / (spread + seen.wander)
    out.no_power_spreads = (reading - seen.expected_no_power) / (prior.spread[WITHOUT_POWER] + 8)
    out.off_half = abs(2 * reading - expected) / 30 - 2
    out.over_peak = max(reading - prior.usual[HABIT.peak] + 10, 0.0) / 10
    out.share_off = 12 * mean[_MEAN.residual_40] / mean[_MEAN.expected_30]
    out.residual_200 = mean[_MEAN.residual_200] / spread
    out.residual_3600 = mean[_MEAN.residual_3600] / spread
    out.over_8 = (residual - mean[_MEAN.residual_8]) / 3
    out.over_40 = (residual - mean[_MEAN.residual_40]) / 4
    out.over_200 = (residual - mean[_MEAN.residual_200]) / 5
    out.over_3600 = (residual - mean[_MEAN.residual_3600]) / 7
    out.expected_5 = (expected - mean[_MEAN.expected_5]) / 2
    out.expected_30 = (expected - mean[_MEAN.expected_30]) / 6
    out.expected_100 = (expected - mean[_MEAN.expected_100]) / 10
    # Does the reading swing as the effort says? Twice as far points to a halved meter.
    out.gain_60 = 2 * mean[_MEAN.both_swing_60] / (mean[_MEAN.expected_swings_60] + 10) - 1
    out.gain_400 = 2 * mean[_MEAN.both_swing_400] / (mean[_MEAN.expected_swings_400] + 10) - 1
    out.expected_swings_60 = np.sqrt(mean[_MEAN.expected_swings_60]) / 5 - 1
    out.expected_swings_400 = np.sqrt(mean[_MEAN.expected_swings_400]) / 5 - 1
    out.reading_swings_60 = np.sqrt(mean[_MEAN.reading_swings_60]) / 5 - 1
    out.reading_swings_400 = np.sqrt(mean[_MEAN.reading_swings_400]) / 5 - 1


@compiled
def _of_texture(history: Record, seen: Record, mean: Floats, out: Record) -> None:
    reading, step, root = seen.heart_rate, seen.step, np.sqrt(max(seen.gap, 1.0))
    last = reading - step
    out.step, out.last_step = step / (2 * root), history.last_step / 3
    out.leap = abs(reading - seen.expected - history.last_residual) / (3 * root)
    out.displaced, out.leaps = history.displaced / 10, min(history.leaps, 20.0) / 2
    out.halved = 4 * _near(2 * reading - last, reading - 2 * last)  # or doubled back
    out.reading_4 = (reading - mean[_MEAN.reading_4]) / 3
    out.reading_20 = (reading - mean[_MEAN.reading_20]) / 6
    out.reading_100 = (reading - mean[_MEAN.reading_100]) / 10
    out.repeated, out.repeats = step == 0, (mean[_MEAN.repeats_300] - 0.5) * 4
    out.held, out.held_long = min(seen.held, 30.0) / 8, min(seen.held, 900.0) / 40
    out.held_against = abs(seen.expected - history.held_expected) / 3
    out.roughness_8 = mean[_MEAN.roughness_8] * 1.5 - 1
    out.roughness_120 = mean[_MEAN.roughness_120] * 2 - 1
    out.gap, out.silent_for = _log_seconds(seen.gap), _log_seconds(history.silent)
    out.usual_gap, out.silence_30 = (mean[_MEAN.gap_60] - 1) / 3, mean[_MEAN.silence_30] * 6
    out.silence_150, out.silence_900 = mean[_MEAN.silence_150] * 12, mean[_MEAN.silence_900] * 20


@compiled
def _of_cadence(history: Record, seen: Record, signals: Floats, mean: Floats, out: Record) -> None:
    known = 1.0 * (0 < history.cadence_age <= PAUSE)
    out.has_cadence, out.coasting = known, known * (history.cadence == 0)
    out.cadence_asleep = (1 - known) * (history.cadence_age > 0)
    out.over_cadence = known * (seen.expected - mean[_MEAN.cadence_3] - 50) / 25
    out.cadence_trend = known * (mean[_MEAN.cadence_3] - mean[_MEAN.cadence_20]) / 5
    out.on_cadence = 4 * signals[_SIGNAL.on_cadence] - 0.5
    out.on_cadence_6 = 4 * mean[_MEAN.on_cadence_6] - 0.5
    out.on_cadence_60 = 4 * mean[_MEAN.on_cadence_60] - 0.5
    out.on_steps = 4 * signals[_SIGNAL.on_steps] - 0.5
    out.on_steps_6 = 4 * mean[_MEAN.on_steps_6] - 0.5
    out.on_steps_60 = 4 * mean[_MEAN.on_steps_60] - 0.5
    out.with_cadence = 4 * mean[_MEAN.with_cadence_40]


@compiled
def _of_context(history: Record, prior: Record, seen: Record, mean: Floats, out: Record) -> None:
    out.first, out.young = 2.0 * (history.elapsed <= 1), 400 / (200 + history.elapsed)
    out.elapsed, out.since_pause = history.elapsed / 3600 - 1, 60 / (30 + history.since_pause)
    out.long_stop = history.pause / 600
    out.wander, out.spread = (seen.wander - 4) / 2, (spread_of(prior, seen) - 8) / 5
    out.usual_noise = prior.usual[HABIT.noise] * 3
    out.usual_repeats = (prior.usual[HABIT.repeats] - 0.5) * 4
    out.fault_rate = np.log(prior.fault_rate * np.float32(10))
    out.has_power, out.has_speed = seen.has_power, seen.has_speed
    out.meter_asleep = (mean[_MEAN.has_power_900] - seen.has_power) * 2
    out.effort_silent = 2.0 * seen.silent
    out.running, out.daily = prior.sport == RUNNING, prior.sport == DAILY
    out.proxy, out.grade = seen.proxy_10 * 1.5 - 1, seen.grade / 4


@compiled
def _of_meter(prior: Record, seen: Record, mean: Floats, out: Record) -> None:
    """What the meter's own chain says, and how its watts compare with the rider's and the road."""
    out.meter_out, out.meter_out_60 = 3 * seen.meter_out, 3 * mean[_MEAN.meter_out_60]
    out.meter_halved, out.meter_halved_60 = 3 * seen.meter_halved, 4 * mean[_MEAN.meter_halved_60]
    out.meter_halved_trend = 6 * (seen.meter_halved - mean[_MEAN.meter_halved_4])
    out.apart_60 = mean[_MEAN.apart_60] / (prior.spread[WITHOUT_POWER] + 4)
    out.apart_900 = mean[_MEAN.apart_900] / (prior.spread[WITHOUT_POWER] + 1)

    usual, varies = prior.usual[HABIT.power], prior.varies[HABIT.power] + 0.03
    now = log_ratio(mean[_MEAN.power_10], mean[_MEAN.working_10], _LEAST)
    lately = log_ratio(mean[_MEAN.power_120], mean[_MEAN.working_120], _LEAST)
    before = log_ratio(mean[_MEAN.power_900], mean[_MEAN.working_900], _LEAST)
    today = log_ratio(mean[_MEAN.power_7200], mean[_MEAN.working_7200], _LEAST)
    road_now = log_ratio(mean[_MEAN.road_power_60], mean[_MEAN.road_proxy_60], _LEAST)
    road_lately = log_ratio(mean[_MEAN.road_power_600], mean[_MEAN.road_proxy_600], _LEAST)
    road_today = log_ratio(mean[_MEAN.road_power_7200], mean[_MEAN.road_proxy_7200], _LEAST)
    metered = 1.0 * seen.has_power
    road_precision = metered * np.sqrt(mean[_MEAN.road_weight_7200])
    out.knows_meter, out.power = metered * prior.knows_meter, metered * (seen.power - 0.8) * 1.5
    out.power_trend = metered * (seen.power - seen.power_10) * 4
    out.working = metered * (mean[_MEAN.working_120] - 0.8) * 3
    out.power_10_120 = metered * (now - lately) * 3
    out.power_120_900 = metered * (lately - before) * 4
    out.power_120_usual = metered * (lately - usual) * 3
    out.power_today_usual = metered * (today - usual) / varies
    out.power_varies = metered * (varies - 0.2) * 10
    out.road_trend = metered * (road_now - road_lately) * 4
    out.road_60, out.road_600 = metered * road_now * 3, metered * road_lately * 5
    out.road_today, out.road_precision = road_today * road_precision, road_precision / 5


@compiled
def _log_seconds(seconds: float) -> float:
    return float(np.log(seconds)) if seconds > 1 else 0.0
