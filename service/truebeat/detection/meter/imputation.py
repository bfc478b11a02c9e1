"""Watts from the pulse, the cadence and the road, anchored on the minutes when the meter was right.

The heart-rate model, linearised and run backwards, gives

    watts = anchor's watts + (pulse + lag · its slope - anchor's pulse) / sensitivity

A small network weighs the terms of that against cadence and the power that speed and grade imply,
by how well each has followed the watts in this ride. It also gives the band. The final view makes
the same features again from the end backwards, so it sees the pulse's answer, and the readings
after the fault. The pulse cannot see a sprint, so imputed watts are smoother than real ones.
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, follow, record
from truebeat.compiled.dense import Layers, forward
from truebeat.detection.means import follow_all, followed, log_ratio
from truebeat.detection.network import Ports, as_inputs
from truebeat.effort.habits import HABIT, WORKING
from truebeat.effort.inputs import PAUSE, POWER_UNIT
from truebeat.effort.terrain import HELD, HOLD, hold

_USUAL_CADENCE = 90.0  # rpm
_USUAL_WORTH = 300.0  # s of today's watts that the rider's usual ones count for
_TODAY = 3600.0  # s over which today's are averaged
_BESIDE = 3  # samples on either side of a brief hole
_MOST = 4.0  # power units; a sprint beyond this would only skew the anchor
_ANY = (0.0, np.inf)
_LONGEST_MEMORY = 7200.0  # s
_NOISE = 1e-3  # of a variance, in power units squared

# What the imputer is told of each sample. NaN is unknown, or not to be trusted.
GIVEN = record(
    ride="i4",
    dt="f4",  # s since the sample before
    power="f4",  # W
    pulse="f4",  # bpm
    cadence="f4",  # rpm
    speed="f4",  # m/s
    road="f4",  # W that speed and grade imply
    grade="f4",  # %
    wanted="?",  # its watts are to be imputed
)

# In power units, but for cadence and speed. The pulse is divided by the rider's sensitivity.
_SIGNAL, _NOW, _SOURCES, _TAUS = followed(
    pulse=(3, 12, 40, 150), cadence=(4, 20), road=(4, 15, 60), speed=(12,), power=(12, 45)
)
# These move only while the meter is trusted.
_ANCHORED, _ANCHOR, _ANCHOR_SOURCES, _ANCHOR_TAUS = followed(
    power=(2, 12, 60, 300, 1500),
    pulse=(12, 300, 1500),
    cadence=(12, 300, 1500),
    road=(12, 300, 1500),
    has_pulse=(12, 300, 1500),
    # Of watts and each of those, smoothed alike: what a straight line between them needs.
    lagged_squared=(1500,),
    lagged_pulse=(1500,),
    pulse_squared=(1500,),
    power_squared=(1500,),
    power_cadence=(1500,),
    cadence_squared=(1500,),
    power_road=(1500,),
    road_squared=(1500,),
)
HISTORY = record(
    now=("f4", len(_TAUS)),
    anchor=("f4", len(_ANCHOR_TAUS)),
    pulse=HELD,
    elapsed="f4",  # s
    trusted="f4",  # s of them
    untrusted_for="f4",  # s
    since_pause="f4",  # s
    working="f4",  # s, fading
    work="f4",  # the sum of power units over those
)

NAMES = (
    *("unit", "over_usual", "untrusted_for", "just_lost", "trusted", "since_pause", "elapsed"),
    *("power_2", "power_12", "power_60", "power_300", "power_1500"),
    *("has_pulse", "by_usual_pulse", "by_pulse_12", "by_pulse_300", "by_pulse_1500"),
    *("pulse_12", "pulse_40", "pulse_150", "pulse_slope", "pulse_fit", "sensitivity"),
    *("has_cadence", "cadence", "cadence_4", "cadence_20", "over_cadence_12", "over_cadence_300"),
    *("by_cadence", "cadence_fit"),
    *("has_speed", "speed", "speeding_up", "grade", "road", "road_15", "road_60"),
    *("over_road_12", "over_road_300", "by_road", "road_fit"),
)
FEATURES = record(**dict.fromkeys(NAMES, "f4"))
_OUTPUTS = ("watts", "log_sd")  # as shares of the unit
LIVE_PORTS = Ports(NAMES, _OUTPUTS)
FINAL_PORTS = Ports((*NAMES, *(f"backwards_{name}" for name in NAMES)), _OUTPUTS)
_SDS = (-4.0, 1.0)  # log of a share


class Imputer(NamedTuple):
    live: Layers
    final: Layers

    def filter(self, histories: Records, priors: Records, given: Records) -> Floats:
        """[wanted samples, (watts, sd)], from the past alone. `histories` is advanced."""
        features, units = extract(histories, priors, given)
        return _in_watts(self.live, as_inputs(features), units) if len(units) else np.zeros((0, 2))

    def smooth(self, prior: Records, given: Records) -> Floats:
        """The same, of one whole ride."""
        if not given["wanted"].any():
            return np.zeros((0, 2))
        watts = _in_watts(self.final, *both_ways(prior, given))
        watts[:, 0] = watts[:, 0].clip(*_bounds(given))
        return watts


def _bounds(given: Records) -> tuple[Floats, Floats]:
    """The least and the most watts for each wanted sample.

    The network goes by means, which a sprint nearby drags along. So a hole of a few seconds is held
    within the readings around it.
    """
    rows = np.flatnonzero(given["wanted"])[:, None] + np.arange(2 * _BESIDE + 1)
    near = np.pad(given["power"], _BESIDE, constant_values=np.nan)[rows]
    read = ~np.isnan(near)
    between = read[:, :_BESIDE].any(axis=1) & read[:, -_BESIDE:].any(axis=1)
    least, most = np.fmin.reduce(near, axis=1), np.fmax.reduce(near, axis=1)
    return np.where(between, least, 0.0), np.where(between, most, np.inf)


def both_ways(prior: Records, given: Records) -> tuple[Floats, Floats]:
    """The final view's inputs for one ride's wanted samples, and their units."""
    backwards = given[::-1].copy()
    backwards["dt"] = np.roll(backwards["dt"], 1)
    onwards, units = extract(np.zeros(1, HISTORY), prior, given)
    back, _ = extract(np.zeros(1, HISTORY), prior, backwards)
    return np.hstack([as_inputs(onwards), as_inputs(back)[::-1]]), units


def _in_watts(network: Layers, inputs: Floats, units: Floats) -> Floats:
    share, log_sd = forward(network, inputs).T.astype(np.float64)
    watts: Floats = np.stack([share.clip(0, _MOST), np.exp(log_sd.clip(*_SDS))], axis=1)
    return watts * units[:, None]


@compiled
def extract(histories: Records, priors: Records, given: Records) -> tuple[Records, Floats]:
    """The features of the wanted samples, and the unit of each: today's usual power, in W."""
    wanted = np.count_nonzero(given["wanted"])
    features, units, made = np.zeros(wanted, FEATURES), np.empty(wanted), 0
    signals = np.zeros(len(_ANCHORED), np.float32)
    for sample in given:
        history, prior = histories[sample.ride], priors[sample.ride]
        _follow(history, prior, sample, signals)
        if sample.wanted:
            usual = np.exp(prior.usual[HABIT.power])
            unit = (history.work + _USUAL_WORTH * usual) / (history.working + _USUAL_WORTH)
            _of_power(history, unit, usual, features[made])
            _of_pulse(history, prior, unit, usual, features[made])
            _of_legs(history, sample, unit, features[made])
            units[made], made = POWER_UNIT * unit, made + 1
    return features, units


@compiled
def _follow(history: Record, prior: Record, sample: Record, signals: Floats) -> None:
    paused, now = sample.dt > PAUSE or history.elapsed == 0, history.now
    dt, trusted = 1.0 if paused else sample.dt, not np.isnan(sample.power)
    if history.elapsed == 0:
        history.pulse.value, now[_NOW.pulse_3] = np.nan, prior.usual_pulse / prior.sensitivity
    history.since_pause = 0.0 if paused else min(history.since_pause + dt, _LONGEST_MEMORY)
    pulse = hold(history.pulse, sample.pulse, _ANY, sample.dt, HOLD) / prior.sensitivity
    power = min(sample.power / POWER_UNIT, _MOST) if trusted else history.anchor[_ANCHOR.power_60]
    signals[_SIGNAL.pulse] = now[_NOW.pulse_3] if np.isnan(pulse) else pulse
    signals[_SIGNAL.cadence] = 1.0 if np.isnan(sample.cadence) else sample.cadence / _USUAL_CADENCE
    signals[_SIGNAL.road] = max(sample.road, 0.0) / POWER_UNIT * (sample.cadence != 0)
    signals[_SIGNAL.speed] = 0.0 if np.isnan(sample.speed) else sample.speed
    signals[_SIGNAL.power] = power
    follow_all(now, signals, _SOURCES, _TAUS, dt, history.elapsed)
    history.elapsed = min(history.elapsed + dt, _LONGEST_MEMORY)
    history.untrusted_for = 0.0 if trusted else history.untrusted_for + dt
    if trusted:
        _anchor(history, power, not np.isnan(pulse), dt, signals)


@compiled
def _anchor(history: Record, power: float, has_pulse: bool, dt: float, signals: Floats) -> None:
    now = history.now
    smooth, lagged, pulse = now[_NOW.power_12], now[_NOW.power_45], now[_NOW.pulse_3]
    cadence, road = now[_NOW.cadence_20], now[_NOW.road_15]
    signals[_ANCHORED.power], signals[_ANCHORED.has_pulse] = power, has_pulse
    signals[_ANCHORED.pulse], signals[_ANCHORED.cadence] = pulse, now[_NOW.cadence_4]
    signals[_ANCHORED.road], signals[_ANCHORED.road_squared] = now[_NOW.road_4], road * road
    signals[_ANCHORED.lagged_squared], signals[_ANCHORED.power_squared] = lagged**2, smooth**2
    signals[_ANCHORED.lagged_pulse], signals[_ANCHORED.pulse_squared] = lagged * pulse, pulse**2
    signals[_ANCHORED.power_cadence] = smooth * cadence
    signals[_ANCHORED.cadence_squared], signals[_ANCHORED.power_road] = cadence**2, smooth * road
    follow_all(history.anchor, signals, _ANCHOR_SOURCES, _ANCHOR_TAUS, dt, history.trusted)
    history.trusted = min(history.trusted + dt, _LONGEST_MEMORY)
    if power > WORKING:
        history.working = follow(history.working, 0.0, dt, _TODAY) + dt
        history.work = follow(history.work, 0.0, dt, _TODAY) + dt * power


@compiled
def _line(anchor: Floats, mean: int, squared: int, product: int, own: int) -> tuple[float, float]:
    """The slope of the watts on one signal in this ride, and their correlation."""
    power = anchor[_ANCHOR.power_1500]
    covariance = anchor[product] - power * anchor[mean]
    variance = max(anchor[squared] - anchor[mean] ** 2, 0.0) + _NOISE
    own_variance = max(anchor[own] - power**2, 0.0) + _NOISE
    return covariance / variance, covariance / np.sqrt(variance * own_variance)


@compiled
def _of_power(history: Record, unit: float, usual: float, out: Record) -> None:
    anchor, per = history.anchor, 2 / unit
    out.unit, out.over_usual = 2 * unit - 2, 4 * np.log(unit / usual)
    out.untrusted_for = log_ratio(history.untrusted_for, 0.0, 1.0) / 2 - 2
    out.just_lost, out.trusted = 8 / (3 + history.untrusted_for), 600 / (300 + history.trusted)
    out.since_pause, out.elapsed = 60 / (30 + history.since_pause), history.elapsed / 2400 - 1
    out.power_2, out.power_12 = (
        per * anchor[_ANCHOR.power_2] - 2,
        per * anchor[_ANCHOR.power_12] - 2,
    )
    out.power_60 = per * anchor[_ANCHOR.power_60] - 2
    out.power_300 = per * anchor[_ANCHOR.power_300] - 2
    out.power_1500 = per * anchor[_ANCHOR.power_1500] - 2


@compiled
def _of_pulse(history: Record, prior: Record, unit: float, usual: float, out: Record) -> None:
    if np.isnan(history.pulse.value):
        return
    now, anchor, per = history.now, history.anchor, 2 / unit
    pulse = now[_NOW.pulse_3]
    out.has_pulse, out.sensitivity = 1.0, prior.sensitivity * unit / 25 - 2.5
    out.by_usual_pulse = per * (usual + pulse - prior.usual_pulse / prior.sensitivity) - 2
    out.by_pulse_12 = per * (pulse - anchor[_ANCHOR.pulse_12]) * anchor[_ANCHOR.has_pulse_12]
    out.by_pulse_300 = per * (anchor[_ANCHOR.power_300] + pulse - anchor[_ANCHOR.pulse_300]) - 2
    out.by_pulse_300 *= anchor[_ANCHOR.has_pulse_300]
    out.by_pulse_1500 = per * (anchor[_ANCHOR.power_1500] + pulse - anchor[_ANCHOR.pulse_1500]) - 2
    out.by_pulse_1500 *= anchor[_ANCHOR.has_pulse_1500]
    out.pulse_12 = 10 * per * (pulse - now[_NOW.pulse_12])
    out.pulse_40 = 5 * per * (pulse - now[_NOW.pulse_40])
    out.pulse_150 = 3 * per * (pulse - now[_NOW.pulse_150])
    moments = _ANCHOR.pulse_1500, _ANCHOR.pulse_squared_1500, _ANCHOR.lagged_pulse_1500
    slope, fit = _line(anchor, *moments, _ANCHOR.lagged_squared_1500)
    out.pulse_slope, out.pulse_fit = 2 * slope - 2, 3 * fit - 2


@compiled
def _of_legs(history: Record, sample: Record, unit: float, out: Record) -> None:
    """Cadence and the road."""
    now, anchor, per = history.now, history.anchor, 2 / unit
    mean_power = anchor[_ANCHOR.power_1500]
    if not np.isnan(sample.cadence):
        cadence = sample.cadence / _USUAL_CADENCE
        out.has_cadence, out.cadence = 1.0, 4 * (cadence - 1)
        out.cadence_4 = 10 * (cadence - now[_NOW.cadence_4])
        out.cadence_20 = 8 * (cadence - now[_NOW.cadence_20])
        out.over_cadence_12 = 6 * (cadence - anchor[_ANCHOR.cadence_12])
        out.over_cadence_300 = 6 * (cadence - anchor[_ANCHOR.cadence_300])
        moments = _ANCHOR.cadence_1500, _ANCHOR.cadence_squared_1500, _ANCHOR.power_cadence_1500
        slope, fit = _line(anchor, *moments, _ANCHOR.power_squared_1500)
        out.by_cadence = per * (mean_power + slope * (cadence - anchor[_ANCHOR.cadence_1500])) - 2
        out.cadence_fit = 3 * fit - 1.5
    if not np.isnan(sample.speed):
        road = now[_NOW.road_4]
        out.has_speed, out.speed, out.grade = 1.0, sample.speed / 4 - 2, sample.grade / 3
        out.speeding_up, out.road = sample.speed - now[_NOW.speed_12], sample.road / POWER_UNIT
        out.road_15, out.road_60 = per * now[_NOW.road_15] - 2, per * now[_NOW.road_60] - 2
        out.over_road_12 = per * (road - anchor[_ANCHOR.road_12])
        out.over_road_300 = per * (road - anchor[_ANCHOR.road_300])
        moments = _ANCHOR.road_1500, _ANCHOR.road_squared_1500, _ANCHOR.power_road_1500
        slope, fit = _line(anchor, *moments, _ANCHOR.power_squared_1500)
        out.by_road = per * (mean_power + slope * (road - anchor[_ANCHOR.road_1500])) - 2
        out.road_fit = 3 * fit - 1.5
