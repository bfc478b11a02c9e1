"""Repair: a Kalman filter on the residual, which coasts wherever the reading is not trusted.

    heart rate = expected + offset + gain · swing + tempo · rise + wander

`swing` and `rise` are the expected value over its slow and its quick mean, so the filter learns
how strongly and how fast this heart answers today. `wander` fades, and has a velocity of its own.
The live view is the filter; the final view is its smoother, which also knows what came after.
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Counts, Record, Records, clip, compiled, follow
from truebeat.model.effort import DAILY, PAUSE
from truebeat.model.habits import HABIT
from truebeat.model.predictor import WITH_POWER, WITHOUT_POWER

OFFSET, GAIN, TEMPO, WANDER, VELOCITY = range(5)
_SIZE = VELOCITY + 1
_DOUBLED_SD = 2.0  # bpm, of twice a halved reading
_STALE = 6.0  # s; a value held longer may be frozen, and says little if it is not
_DAILY_WANDER = 8.0  # bpm; with no effort to go by, heart rate moves unexplained
_HEADROOM = 8.0  # bpm that an imputed value may exceed both the usual peak and today's by
_POSSIBLE = (30.0, 230.0)  # bpm, of an imputed value


class Tuning(NamedTuple):
    """Fitted. Sizes are multiples of the model's own wander for that second."""

    offset_drift: float = 0.03  # in a second
    gain_start: float = 3.0  # bpm for a swing of 20
    gain_drift: float = 0.02
    tempo_start: float = 1.0  # bpm for a rise of 5
    tempo_drift: float = 0.02
    wander_seconds: float = 40.0
    wander_step: float = 0.15
    velocity_seconds: float = 4.0
    velocity_step: float = 0.08
    reading_sd: float = 0.3  # bpm
    band: float = 1.0  # scales the stated uncertainty


TRACK = np.dtype(
    [
        ("mean", "f8", _SIZE),
        ("covariance", "f8", (_SIZE, _SIZE)),
        *(
            (name, "f4")
            for name in ("slow", "quick", "last", "held", "has_power", "expected", "ceiling")
        ),
    ],
    align=True,
)
# What the smoother needs to know of each of the filter's steps.
TRACE = np.dtype(
    [
        *((name, "f8") for name in ("estimate", "variance", "innovation", "precision")),
        *(
            (name, "f8")
            for name in ("wander_kept", "velocity_kept", "carry", "swing", "rise", "ceiling")
        ),
        ("reach", "f8", _SIZE),
    ]
)


@compiled
def track(
    tracks: Records,
    outlooks: Records,
    scenes: Records,
    marks: Records,
    counts: Counts,
    tuning: Tuning,
    traces: Records,
) -> None:
    """Fill in each second's estimate from the seconds before it."""
    row = 0
    for ride in range(len(counts)):
        for _ in range(counts[ride]):
            _advance(tracks[ride], outlooks[ride], scenes[row], tuning, traces[row])
            _correct(tracks[ride], scenes[row], marks[row], tuning, traces[row])
            row += 1


@compiled
def _advance(state: Record, outlook: Record, scene: Record, tuning: Tuning, trace: Record) -> None:
    mean, covariance, dt = state.mean, state.covariance, scene.dt
    size = (
        _DAILY_WANDER
        if outlook.sport == DAILY
        else scene.wander * np.exp(outlook.usual[HABIT.noise])
    )
    if state.slow == 0:
        state.slow = state.quick = state.expected = scene.expected
        state.has_power = scene.has_power
        state.ceiling = outlook.usual[HABIT.peak] + 3 * outlook.varies[HABIT.peak]
        model = WITH_POWER if scene.has_power > 0.5 else WITHOUT_POWER
        covariance[OFFSET, OFFSET] = outlook.spread[model] ** 2
        covariance[GAIN, GAIN] = tuning.gain_start**2
        covariance[TEMPO, TEMPO] = tuning.tempo_start**2
        covariance[WANDER, WANDER] = 30.0**2  # nothing says how warm the rider starts
    elif scene.has_power != state.has_power:
        # The other model takes over and the expected value steps, but the heart does not.
        step = scene.expected - state.expected
        mean[WANDER] -= step
        state.slow, state.quick, state.has_power = (
            state.slow + step,
            state.quick + step,
            scene.has_power,
        )
    state.expected = scene.expected
    state.slow = follow(state.slow, scene.expected, dt, 600.0)
    state.quick = follow(state.quick, scene.expected, dt, 12.0)
    trace.swing, trace.rise = (scene.expected - state.slow) / 20, (scene.expected - state.quick) / 5

    kept = trace.wander_kept = follow(1.0, 0.0, dt, tuning.wander_seconds)
    moving = trace.velocity_kept = follow(1.0, 0.0, dt, tuning.velocity_seconds)
    carry = trace.carry = dt * kept * moving
    mean[WANDER] = kept * mean[WANDER] + carry * mean[VELOCITY]
    mean[VELOCITY] *= moving
    for i in range(_SIZE):
        covariance[WANDER, i] = kept * covariance[WANDER, i] + carry * covariance[VELOCITY, i]
        covariance[VELOCITY, i] *= moving
    for i in range(_SIZE):
        covariance[i, WANDER] = kept * covariance[i, WANDER] + carry * covariance[i, VELOCITY]
        covariance[i, VELOCITY] *= moving
    ridden = min(dt, 600.0) * size**2
    covariance[OFFSET, OFFSET] += tuning.offset_drift**2 * ridden
    covariance[GAIN, GAIN] += tuning.gain_drift**2 * ridden
    covariance[TEMPO, TEMPO] += tuning.tempo_drift**2 * ridden
    # Over a long step the velocity has come and gone, and moved the wander on its way.
    unseen = (tuning.velocity_step * tuning.velocity_seconds * (1 - 1 / max(dt, 1.0))) ** 2
    covariance[WANDER, WANDER] += (tuning.wander_step**2 + unseen) * size**2 * dt * kept
    covariance[VELOCITY, VELOCITY] += tuning.velocity_step**2 * size**2 * dt * moving


@compiled
def _explained(trace: Record, offset: float, gain: float, tempo: float, wander: float) -> float:
    return float(offset + trace.swing * gain + trace.rise * tempo + wander)


@compiled
def _correct(state: Record, scene: Record, mark: Record, tuning: Tuning, trace: Record) -> None:
    mean, cov, reach = state.mean, state.covariance, trace.reach
    for i in range(_SIZE):
        reach[i] = _explained(trace, cov[i, OFFSET], cov[i, GAIN], cov[i, TEMPO], cov[i, WANDER])
    trace.variance = _explained(trace, reach[OFFSET], reach[GAIN], reach[TEMPO], reach[WANDER])
    trace.estimate = scene.expected + _explained(
        trace, mean[OFFSET], mean[GAIN], mean[TEMPO], mean[WANDER]
    )
    trace.innovation = trace.precision = 0.0
    trace.ceiling = state.ceiling

    state.held = state.held + min(scene.dt, PAUSE) if scene.heart_rate == state.last else 0.0
    state.last = scene.heart_rate
    if mark.doubled:
        reading, sd = 2 * scene.heart_rate, _DOUBLED_SD
    elif mark.trusted:
        reading, sd = scene.heart_rate, tuning.reading_sd + max(state.held - _STALE, 0.0) ** 2
    else:
        return
    trace.ceiling = state.ceiling = max(state.ceiling, reading + _HEADROOM)
    trace.innovation, trace.precision = reading - trace.estimate, 1 / (trace.variance + sd**2)
    for i in range(_SIZE):
        mean[i] += reach[i] * trace.precision * trace.innovation
        for j in range(_SIZE):
            cov[i, j] -= reach[i] * reach[j] * trace.precision


@compiled
def smooth(traces: Records) -> None:
    """Turn one ride's filtered estimates into smoothed ones (de Jong 1989), in place."""
    pull, weight = np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
    spread, loading = np.zeros(_SIZE), np.zeros(_SIZE)
    loading[OFFSET] = loading[WANDER] = 1.0
    for row in range(len(traces) - 1, -1, -1):
        trace = traces[row]
        reach, precision = trace.reach, trace.precision
        loading[GAIN], loading[TEMPO] = trace.swing, trace.rise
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


@compiled
def imputed(trace: Record, tuning: Tuning) -> tuple[float, float]:
    """The best value for a second, and its standard deviation."""
    gain = trace.variance * trace.precision
    variance = max(trace.variance * (1 - gain), 0.0) + tuning.reading_sd**2
    value = clip(
        trace.estimate + gain * trace.innovation, _POSSIBLE[0], min(trace.ceiling, _POSSIBLE[1])
    )
    return value, tuning.band * np.sqrt(variance)
