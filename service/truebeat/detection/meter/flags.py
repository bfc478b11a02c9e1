"""From the meter's posterior to its flags, sample by sample. Both views use it."""

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, record
from truebeat.core.anomalies import Sensor
from truebeat.detection import rejections
from truebeat.detection.decisions import (
    BEYOND_DOUBT,
    CERTAIN,
    PROOF,
    REPAIRED,
    SOUND,
    decide,
    earned,
    log_odds,
)
from truebeat.detection.meter.modes import DEAD, DROPOUT, GOOD, IMPOSSIBLE, MODES, ONE_SIDE, SPIKE
from truebeat.effort.inputs import PAUSE

_HYSTERESIS = 1.0  # log-odds
_COAST = 20.0  # s for which a meter is not called dead live: a coast also takes watts and cadence
_BRIEF_GAP = 6.0  # s
# Nobody pedals this fast for this long without a single watt, however the gap began.
_BRISK, _LONGEST_UNLOADED = 50.0, 120.0  # rpm, s
_HEEDED = 2.0  # times a pulse's, that a rejection counts: a meter's quirks come back unchanged
_POWER = rejections.SENSORS.index(Sensor.POWER)

FLAG = record(
    mode="u1",  # of a meter that is to be repaired; GOOD for any other
    likeliest="u1",  # of the faults
    odds="f4",  # log-odds that it is wrong
    unloaded="f4",  # s of pedalling since the last watts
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
            state.mode, state.likeliest, state.odds, state.age = SPIKE, SPIKE, CERTAIN, 0.0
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
    lasts = step.gap_for > (0.0 if state.mode == DROPOUT else _BRIEF_GAP)
    if mode == ONE_SIDE and state.mode != ONE_SIDE and lasts:
        mode = DROPOUT  # a fault that begins with no watts at all has taken both sides
    state.unloaded = state.unloaded + step.dt * (step.cadence > _BRISK) if step.gap_for else 0.0
    if state.unloaded > _LONGEST_UNLOADED:
        mode, odds = DEAD if mode == DEAD else DROPOUT, CERTAIN
    if not np.isnan(step.power):
        odds -= _HEEDED * rejections.discount(prior, _POWER, mode)
    if live and mode == DEAD and step.gap_for < _COAST:
        odds = min(odds, 0.0)
    before = SOUND if state.mode == GOOD else REPAIRED
    state.likeliest = mode
    state.age = state.age + step.dt if state.odds > _IN_DOUBT else 0.0
    state.mode, state.odds = mode if decide(odds, before, _HYSTERESIS) == REPAIRED else GOOD, odds


def in_hindsight(steps: Records, flags: Records) -> None:
    """Keep the repairs that a finished ride's evidence earns."""
    failing = steps["dt"] @ (flags["odds"] > BEYOND_DOUBT) >= PROOF
    repaired = earned(flags["odds"], _HYSTERESIS, failing=failing)
    flags["mode"] = np.where(repaired, flags["likeliest"], GOOD)
    flags["age"] = 0  # no start is in doubt any more
    _date_silences(steps, flags)


@compiled
def _date_silences(steps: Records, flags: Records) -> None:
    """A long silence is from its first second what it proved to be."""
    for row in range(len(steps) - 2, -1, -1):
        if steps[row].silent_for > 0 and steps[row].dt == 0 and steps[row + 1].silent_for > PAUSE:
            steps[row].silent_for, flags[row] = steps[row + 1].silent_for, flags[row + 1]
