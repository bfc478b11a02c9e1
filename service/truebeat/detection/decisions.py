"""Finding a fault and rewriting a reading are two decisions, and one loss makes the second.

To leave a wrong reading costs its error. To rewrite a true one makes an error as large, and costs
`HARM` times as much, since it also costs trust. So a reading is repaired when the odds of a fault
are over `HARM`. One that is likelier not to fit than to fit, but falls short of that, gets a note.

The first rewrite in a ride costs far more, since the rider then doubts a sensor that had their
trust. Live, nobody can wait for that much evidence, and the finish takes a repair back that never
got it.
"""

import math
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Mask, clip, compiled, runs

SOUND, NOTED, REPAIRED = range(3)
HARM = 3.0
REPAIR_ODDS = math.log(HARM)
_FIRST_HARM = 30.0
BEYOND_DOUBT = math.log(_FIRST_HARM)
PROOF = 10.0  # s of readings that are wrong beyond doubt, after which a sensor is known to fail
USUAL_FAULT_RATE = 0.1  # share of rides with a lasting fault, of a heart-rate sensor that is new
CERTAIN = 12.0  # log-odds; more says no more
METER_SHIFT = 0.5  # sensitivity moves the rates of the meter's faults this far, to the pulse's 1
_TINY = 1e-30


class Rates(NamedTuple):
    """Fitted: log of how much likelier faults are in the world than in the scorers' training."""

    heart_rate: float = 0.0
    meter: float = 0.0
    scale: float = 0.0


@compiled
def decide(odds: float, before: int, hysteresis: float) -> int:
    """From the log-odds of a fault. A decision holds until they are `hysteresis` under its own."""
    if odds > REPAIR_ODDS - hysteresis * (before == REPAIRED):
        return REPAIRED
    return NOTED if odds > -hysteresis * (before != SOUND) else SOUND


def earned(odds: Floats, hysteresis: float, *, failing: bool) -> Mask:
    """Which of a finished ride's readings to repair, from the log-odds of a fault at each.

    A stretch is decided as a whole, by its peak, so its doubtful edges go with it.
    """
    repaired = odds > REPAIR_ODDS - hysteresis
    for start, end in zip(*runs(repaired), strict=True):
        repaired[start:end] = odds[start:end].max() > (REPAIR_ODDS if failing else BEYOND_DOUBT)
    return repaired


@compiled
def log_odds(wrong: float, right: float) -> float:
    return float(np.log((wrong + _TINY) / (right + _TINY)))


@compiled
def odds_of_both(odds: float, chance: float) -> float:
    """The log-odds that an event with these log-odds, and another of this chance, both hold."""
    both = chance / (1 + np.exp(-clip(odds, -CERTAIN, CERTAIN)))
    return log_odds(both, 1 - both)
