"""The true heart rate: a Kalman filter on the residual, and its smoother.

    heart rate = expected + offset + gain · swing + wander

`swing` is the expected value over its slow mean, so the filter learns how strongly this heart
answers today. `wander` fades, and has a velocity of its own.

Live, nobody knows yet whether a fault is creeping in. So there are two filters, one given that
the reading is right and one given that it is wrong, mixed by the posterior of a switch between
them (Blom and Bar-Shalom's interacting models). The final view knows, and needs only the first.
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, follow, record
from truebeat.detection.pulse.features import spread_of
from truebeat.detection.pulse.modes import GOOD
from truebeat.effort.habits import HABIT
from truebeat.effort.inputs import DAILY, RUNNING

OFFSET, GAIN, WANDER, VELOCITY = range(4)
_SIZE = VELOCITY + 1
_RIGHT, _WRONG = 0, 1
TRUSTED = -2.0  # log-odds of a fault, under which a reading anchors the final view's repair
_DOUBLED_SD = 2.0  # bpm, of twice a halved reading
# bpm, of a live reading at 1 Hz and even odds of a fault. A fault's first seconds are never
# certain, and must not drag the estimate along. Readings share that doubt, so fewer have less each.
_DOUBT_SD = 100.0
_STALE = 6.0  # s; a value repeated for longer may be frozen, and says little if it is not
_DAILY_WANDER = 8.0  # bpm; with no effort to go by, heart rate moves unexplained
_START_SD = 30.0  # bpm; nothing says how warm the rider starts
_HEADROOM = 8.0  # bpm that an imputed value may exceed both the usual peak and today's by


class Tuning(NamedTuple):
    """Fitted. Sizes are multiples of the model's own wander for that second."""

    offset_drift: float = 0.04  # in a second
    gain_start: float = 1.0  # bpm for a swing of 20
    gain_drift: float = 0.006
    wander_seconds: float = 20.0
    wander_step: float = 0.17
    velocity_seconds: float = 2.5
    velocity_step: float = 0.13
    reading_sd: float = 0.2  # bpm
    band: float = 1.0  # scales the stated uncertainty


class Tunings(NamedTuple):
    """Speed and grade tell effort less well than power does, so a run's residual lasts longer."""

    usual: Tuning = Tuning()
    running: Tuning = Tuning()


TRACK = record(
    mean=("f4", (2, _SIZE)),  # given a right reading, and given a wrong one
    covariance=("f4", (2, _SIZE, _SIZE)),
    slow="f4",  # bpm; the mean of the expected value
    expected="f4",  # bpm, at the last sample
    ceiling="f4",  # bpm
    has_power="?",
)
# One step of the filter, as the smoother needs it.
TRACE = record(
    estimate="f8",  # bpm, before this second's reading
    variance="f8",
    innovation="f8",  # bpm; 0 with no reading, as is the next
    precision="f8",  # 1 / the innovation's variance
    reach=("f8", _SIZE),  # the covariance of the state with the estimate
    wander_kept="f8",  # the three entries of the transition that are not 0 or 1
    velocity_kept="f8",
    carry="f8",
    swing="f8",  # the one entry of the emission that is not 0 or 1
    ceiling="f8",  # bpm
)


@compiled
def tuning_for(prior: Record, tunings: Tunings) -> Tuning:
    return tunings.running if prior.sport == RUNNING else tunings.usual


@compiled
def track(
    tracks: Records,
    priors: Records,
    observations: Records,
    flags: Records,
    tunings: Tunings,
    live: bool,
) -> Records:
    traces = np.empty(len(flags), TRACE)
    for row, seen in enumerate(observations):
        state, flag, trace = tracks[seen.ride], flags[row], traces[row]
        tuning = tuning_for(priors[seen.ride], tunings)
        noise = _begin_step(state, priors[seen.ride], seen, tuning, trace)
        sd = tuning.reading_sd + max(seen.held - max(_STALE, seen.gap), 0.0) ** 2
        flagged, as_read = flag.mode != GOOD, seen.heart_rate
        if live and seen.has_reading:
            _mix(state.mean, state.covariance, flag.began, flag.ended)
        # The filter that the flag picks goes last, and so leaves its step in the trace.
        for turn in range(0 if live else 1, 2):
            k = _WRONG if live and turn == flagged else _RIGHT
            if k == _WRONG or (flagged and not live):
                reading, variance = 2 * as_read if flag.doubled else np.nan, _DOUBLED_SD**2
            elif live:
                doubt = _DOUBT_SD**2 * np.exp(min(flag.odds, 0.0)) / max(seen.gap, 1.0)
                reading, variance = as_read, sd**2 + doubt
            else:
                reading, variance = as_read if flag.odds < TRUSTED else np.nan, sd**2
            _predict(state, k, seen.dt, noise, tuning, trace)
            _condition_on(state, k, reading - seen.expected, variance, trace)
        if flag.odds < TRUSTED and seen.has_reading:
            state.ceiling = max(state.ceiling, as_read + _HEADROOM)
        trace.estimate, trace.ceiling = trace.estimate + seen.expected, state.ceiling
    return traces


@compiled
def _begin_step(state: Record, prior: Record, seen: Record, tuning: Tuning, trace: Record) -> float:
    """Fill in the transition and the emission. Returns the variance that the noise is scaled by."""
    dt = seen.dt
    if state.slow == 0:
        state.slow = state.expected = seen.expected
        state.has_power = seen.has_power
        state.ceiling = prior.usual[HABIT.peak] + 3 * prior.varies[HABIT.peak]
        sds = 1.0 * spread_of(prior, seen), tuning.gain_start, _START_SD
        for entry in range(VELOCITY):
            state.covariance[:, entry, entry] = sds[entry] ** 2
    elif seen.has_power != state.has_power:
        # The other model takes over and the expected value steps, but the heart does not.
        step, state.has_power = seen.expected - state.expected, seen.has_power
        state.slow += step
        for which in range(2):
            state.mean[which, WANDER] -= step
    state.expected = seen.expected
    state.slow = follow(state.slow, seen.expected, dt, 600.0)
    trace.swing = (seen.expected - state.slow) / 20
    trace.wander_kept = follow(1.0, 0.0, dt, tuning.wander_seconds)
    trace.velocity_kept = follow(1.0, 0.0, dt, tuning.velocity_seconds)
    trace.carry = dt * trace.wander_kept * trace.velocity_kept
    if prior.sport == DAILY:
        return _DAILY_WANDER**2
    return float((seen.wander * np.exp(prior.usual[HABIT.noise])) ** 2)


@compiled
def _mix(mean: Floats, cov: Floats, began: float, ended: float) -> None:
    for i in range(_SIZE):
        for j in range(_SIZE):
            apart = (mean[_RIGHT, i] - mean[_WRONG, i]) * (mean[_RIGHT, j] - mean[_WRONG, j])
            more = cov[_WRONG, i, j] - cov[_RIGHT, i, j]
            cov[_WRONG, i, j] = cov[_RIGHT, i, j] + (1 - began) * (more + began * apart)
            cov[_RIGHT, i, j] += ended * (more + (1 - ended) * apart)
    for i in range(_SIZE):
        more = mean[_WRONG, i] - mean[_RIGHT, i]
        mean[_WRONG, i] = mean[_RIGHT, i] + (1 - began) * more
        mean[_RIGHT, i] += ended * more


@compiled
def _predict(state: Record, k: int, dt: float, noise: float, tuning: Tuning, trace: Record) -> None:
    mean, cov = state.mean, state.covariance
    kept, moving, carry = trace.wander_kept, trace.velocity_kept, trace.carry
    mean[k, WANDER] = kept * mean[k, WANDER] + carry * mean[k, VELOCITY]
    mean[k, VELOCITY] *= moving
    for i in range(_SIZE):
        cov[k, WANDER, i] = kept * cov[k, WANDER, i] + carry * cov[k, VELOCITY, i]
        cov[k, VELOCITY, i] *= moving
    for i in range(_SIZE):
        cov[k, i, WANDER] = kept * cov[k, i, WANDER] + carry * cov[k, i, VELOCITY]
        cov[k, i, VELOCITY] *= moving
    ridden = min(dt, 600.0) * noise
    cov[k, OFFSET, OFFSET] += tuning.offset_drift**2 * ridden
    cov[k, GAIN, GAIN] += tuning.gain_drift**2 * ridden
    # Over a long step the velocity has come and gone, and moved the wander on its way.
    unseen = (tuning.velocity_step * tuning.velocity_seconds * (1 - 1 / max(dt, 1.0))) ** 2
    cov[k, WANDER, WANDER] += (tuning.wander_step**2 + unseen) * noise * dt * kept
    cov[k, VELOCITY, VELOCITY] += tuning.velocity_step**2 * noise * dt * moving


@compiled
def _condition_on(state: Record, k: int, residual: float, noise: float, trace: Record) -> None:
    mean, cov, reach = state.mean, state.covariance, trace.reach
    for i in range(_SIZE):
        reach[i] = cov[k, i, OFFSET] + trace.swing * cov[k, i, GAIN] + cov[k, i, WANDER]
    variance = reach[OFFSET] + trace.swing * reach[GAIN] + reach[WANDER]
    trace.estimate = mean[k, OFFSET] + trace.swing * mean[k, GAIN] + mean[k, WANDER]
    trace.variance = max(variance, 0.0)
    trace.innovation = trace.precision = 0.0
    if np.isnan(residual):
        return
    trace.innovation, trace.precision = residual - trace.estimate, 1 / (trace.variance + noise)
    for i in range(_SIZE):
        mean[k, i] += reach[i] * trace.precision * trace.innovation
        for j in range(_SIZE):
            cov[k, i, j] -= reach[i] * reach[j] * trace.precision


@compiled
def smooth(traces: Records) -> Records:
    """Turn one ride's filtered estimates into smoothed ones (de Jong 1989), in place."""
    pull, weight = np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
    spread, loading = np.zeros(_SIZE), np.zeros(_SIZE)
    loading[OFFSET] = loading[WANDER] = 1.0
    for row in range(len(traces) - 1, -1, -1):
        trace = traces[row]
        reach, precision = trace.reach, trace.precision
        loading[GAIN] = trace.swing
        along = across = 0.0
        for i in range(_SIZE):
            spread[i] = 0.0
            for j in range(_SIZE):
                spread[i] += weight[i, j] * reach[j]
            along += reach[i] * pull[i]
            across += reach[i] * spread[i]
        for i in range(_SIZE):
            pull[i] += loading[i] * precision * (trace.innovation - along)
            for j in range(_SIZE):
                own = loading[i] * loading[j] * (1 + precision * across)
                weight[i, j] += precision * (own - loading[i] * spread[j] - spread[i] * loading[j])
        left = 1 - precision * trace.variance
        trace.estimate += along * left + trace.variance * precision * trace.innovation
        trace.variance = left * (trace.variance - left * across)
        trace.precision = 0.0

        kept, moving, carry = trace.wander_kept, trace.velocity_kept, trace.carry
        pull[VELOCITY] = moving * pull[VELOCITY] + carry * pull[WANDER]
        pull[WANDER] *= kept
        for i in range(_SIZE):
            weight[VELOCITY, i] = moving * weight[VELOCITY, i] + carry * weight[WANDER, i]
            weight[WANDER, i] *= kept
        for i in range(_SIZE):
            weight[i, VELOCITY] = moving * weight[i, VELOCITY] + carry * weight[i, WANDER]
            weight[i, WANDER] *= kept
    return traces
