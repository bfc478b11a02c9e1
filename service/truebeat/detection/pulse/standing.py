"""Whether a heart-rate sensor has shown, lately in this ride, that it is failing.

Faults come in bad days: a loose watch or a dry strap that has failed once will fail again. Two
things show such a day: readings that are wrong beyond doubt, and a signal that keeps lapsing.
"""

import numpy as np

from truebeat.compiled import Mask, Record, Records, compiled, follow, record
from truebeat.detection.decisions import BEYOND_DOUBT, PROOF
from truebeat.detection.pulse.modes import FIRST_FAULT
from truebeat.effort.inputs import DAILY, PAUSE

_LAPSES = 2.5  # that show as much as `PROOF` seconds of wrong readings
_LAPSE = 2.0  # s of silence beyond twice the usual time between readings
_USUAL_GAP = 30.0  # readings, of which that time is the mean
_MEMORY = 1800.0  # s
_MOST = 3 * PROOF  # so that a sensor has its standing back about half an hour after any fault
_SURELY_WRONG = 1 / (1 + np.exp(-BEYOND_DOUBT))

STANDING = record(
    proof="f4",  # s of wrong readings, and lapses at their worth, as they fade
    silent="f4",  # s without a reading in which the device went on recording
    usual_gap="f4",  # s
    readings="f4",
)


@compiled
def failing(states: Records, priors: Records, observations: Records, posteriors: Records) -> Mask:
    """At each observation, from those so far. `posteriors` has a row for each reading.

    In daily wear a sensor lapses all day, and that shows nothing.
    """
    fails, read = np.zeros(len(observations), np.bool_), 0
    for row, seen in enumerate(observations):
        state = states[seen.ride]
        state.silent += seen.dt if seen.dt <= PAUSE else 1.0
        if seen.has_reading:
            _follow(state, seen, posteriors[read].probs[FIRST_FAULT:].sum())
            read += 1
        fails[row] = state.proof >= PROOF and priors[seen.ride].sport != DAILY
    return fails


@compiled
def _follow(state: Record, seen: Record, wrong: float) -> None:
    dt = min(seen.gap, PAUSE)
    state.proof = follow(state.proof, 0.0, dt, _MEMORY) + dt * (wrong > _SURELY_WRONG)
    if state.readings > 1 and state.silent > 2 * state.usual_gap + _LAPSE:
        state.proof += PROOF / _LAPSES
    state.proof = min(state.proof, _MOST)
    if state.readings > 0:  # the wait for the first is a sensor waking
        state.usual_gap += (state.silent - state.usual_gap) / state.readings
    state.readings, state.silent = min(state.readings + 1, _USUAL_GAP), 0.0
