"""What the heart-rate models are given in place of a doubtful or missing power reading.

A reading is kept from them as soon as it is in doubt, which costs little when it proves good.
Nothing here flags a reading, and nothing here has seen the pulse.
"""

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, compiled, follow, record
from truebeat.core.samples import Samples
from truebeat.detection.meter.modes import (
    DEAD,
    DROPOUT,
    FALSE_STROKES,
    IMPOSSIBLE,
    SPIKE,
    STANDING,
    STUCK,
)
from truebeat.effort.inputs import PAUSE
from truebeat.effort.terrain import HOLD

_FASTEST_RISE = 450.0  # W a second that are let through, so a small spike barely moves the model
_SETTING_OFF = 0.6  # of the power before a pause, assumed after it until the meter wakes
_GONE = 60.0  # s without a usable reading, after which the model without power takes over
_RECENT = 12.0  # s over which the power that stands in is averaged
_SLIGHT = 0.1  # a chance of a fault that is ignored, so that sound readings pass unchanged

SCREEN = record(
    given="f4",  # W; the last reading that was let through
    pedalling_power="f4",  # W; the recent mean while pedalling
    unusable_for="f4",  # s without a usable reading
    no_cadence_for="f4",  # s; 0 in a ride that has had no cadence
    has_power="?",  # so far in this ride
    has_cadence="?",
    idle="?",  # the last word from cadence or speed was that the cranks stand still
)


@compiled
def screen(
    states: Records, samples: Samples, dt: Floats, counts: Counts, probs: Floats
) -> tuple[Floats, Floats]:
    """Power and cadence, NaN where they say nothing of the effort. `states` is advanced.

    `probs` is [samples, MODES]: P(the meter's mode | the effort channels so far).
    """
    power, cadence = np.empty(len(samples), np.float32), np.empty(len(samples), np.float32)
    row = 0
    for ride in range(len(counts)):
        for _ in range(counts[ride]):
            sample = samples[row]
            doubt = probs[row, DROPOUT] + probs[row, DEAD] + probs[row, STUCK] + probs[row, SPIKE]
            strokes = 1.0 + _unless_slight(probs[row, FALSE_STROKES])
            usable = 0 <= sample.power <= IMPOSSIBLE and doubt < 0.5
            cadence[row] = sample.cadence / strokes if probs[row, DEAD] < 0.5 else np.nan
            watts = sample.power / strokes if usable else np.nan
            given = watts, cadence[row], sample.speed, dt[row], _unless_slight(doubt)
            power[row] = _screen(states[ride], *given)
            row += 1
    return power, cadence


@compiled
def _unless_slight(chance: float) -> float:
    return chance if chance > _SLIGHT else 0.0


@compiled
def _screen(
    state: Record, power: float, cadence: float, speed: float, dt: float, doubt: float
) -> float:
    if dt > PAUSE:
        state.pedalling_power *= _SETTING_OFF
        dt = 1.0
    _follow_legs(state, power, cadence, speed, dt)
    recent = 0.0 if state.idle else float(state.pedalling_power)
    if np.isnan(power):
        state.unusable_for += dt
        unknown = state.unusable_for >= _GONE or state.no_cadence_for > HOLD
        return np.nan if not state.has_power or (unknown and not state.idle) else recent
    dt += min(state.unusable_for, PAUSE)
    state.unusable_for, state.has_power = 0.0, True
    given = min(power, state.given + _FASTEST_RISE * max(dt, 1.0))
    state.given = given + doubt * (recent - given)
    if power > 0:
        usual = state.pedalling_power if state.pedalling_power > 0 else state.given
        state.pedalling_power = follow(usual, state.given, dt, _RECENT)
    return float(state.given)


@compiled
def _follow_legs(state: Record, power: float, cadence: float, speed: float, dt: float) -> None:
    """Whether the cranks turn."""
    if not np.isnan(cadence):
        state.no_cadence_for, state.idle = 0.0, cadence == 0
        state.has_cadence |= cadence > 0
        return
    state.no_cadence_for += dt * state.has_cadence
    if not np.isnan(power):
        state.idle = False
    elif not np.isnan(speed) and (state.no_cadence_for > HOLD or not state.has_cadence):
        state.idle = speed < STANDING
    else:
        state.idle |= speed < STANDING
