"""From the meter's posterior to its flags, sample by sample. Both views use it."""

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, record
from truebeat.core.anomalies import Sensor
from truebeat.detection import rejections
from truebeat.detection.decisions import CERTAIN, REPAIRED, SOUND, decide, log_odds
from truebeat.detection.meter.modes import CAUSES, DEAD, GOOD, IMPOSSIBLE, MODES, ONE_SIDE, SPIKE
from truebeat.effort.inputs import PAUSE

_HYSTERESIS = 1.0  # log-odds
_COAST, _FROZEN_PULSE = 20.0, 45.0  # s
_HEEDED = 2.0  # times a pulse's, that a rejection counts: a meter's quirks come back unchanged
_SLOTS = rejections.slots(CAUSES, MODES)
_POWER = rejections.SENSORS.index(Sensor.POWER)

FLAG = record(
    mode="u1",  # of a meter that is to be repaired; GOOD for any other
    odds="f4",  # log-odds that it is wrong
    age="f4",  # s for which it has been in doubt
)
_IN_DOUBT = -3.0  # log-odds, from which the seconds count towards a fault's age


@compiled
def flag(states: Records, priors: Records, steps: Records, probs: Floats, live: bool) -> Records:
    """`probs` has a row for each sample. Between the chain's steps the last flag stands.

    These faults last seconds, and one in doubt is not worth a note.
    """
    flags = np.empty(len(steps), FLAG)
    for row, step in enumerate(steps):
        state = states[step.ride]
        if step.power < 0 or step.power > IMPOSSIBLE:  # in any sport, whatever was rejected
            state.mode, state.odds, state.age = SPIKE, CERTAIN, 0.0
        elif step.dt > 0:
            _flag(state, priors[step.ride], step, probs[row], live)
        elif not np.isnan(step.power) or state.odds == 0:
            state.mode, state.odds = GOOD, -CERTAIN
        flags[row] = state
    return flags


@compiled
def _flag(state: Record, prior: Record, step: Record, probs: Floats, live: bool) -> None:
    mode, wrong = GOOD + 1, 0.0
    for each in range(GOOD + 1, MODES):
        wrong += probs[each]
        mode = each if probs[each] > probs[mode] else mode
    odds = min(log_odds(wrong, probs[GOOD]), CERTAIN)
    if not np.isnan(step.power):
        odds -= _HEEDED * rejections.discount(prior, _POWER, _SLOTS[mode])
    if live and _is_too_soon(mode, step):
        odds = min(odds, 0.0)
    before = SOUND if state.mode == GOOD else REPAIRED
    state.age = state.age + step.dt if state.odds > _IN_DOUBT else 0.0
    state.mode, state.odds = mode if decide(odds, before, _HYSTERESIS) == REPAIRED else GOOD, odds


@compiled
def _is_too_soon(mode: int, step: Record) -> bool:
    """Whether the evidence for this mode is as yet what sound riding would give too."""
    if mode == DEAD:  # a coast also takes watts and cadence at once
        return bool(step.gap_for < _COAST)
    # Half the watts are told from an easy stretch by a pulse that stays up, as a frozen one does.
    return bool(mode == ONE_SIDE and step.pulse_held > _FROZEN_PULSE)


@compiled
def look_ahead(steps: Records, flags: Records) -> None:
    """In a finished ride, a long silence is from its first second what it proved to be."""
    for row in range(len(steps) - 2, -1, -1):
        if steps[row].silent_for > 0 and steps[row].dt == 0 and steps[row + 1].silent_for > PAUSE:
            steps[row].silent_for, flags[row] = steps[row + 1].silent_for, flags[row + 1]
