"""Fit the verdict on the power meter: how far to trust each witness, and the odds it takes."""

import numpy as np

from truebeat.compiled import Floats
from truebeat.detection.meter import Credit, weigh_scale
from truebeat.lab.training.search import descend

_WRONG_VERDICTS = 0.013  # share of sound rides
_LOWEST = 0.5  # log-odds
# A wrong scale moves every witness's estimate alike, so no ride needs judging again to try one.
_SUBTLE = np.array([[np.log(1.2)], [0.0]])


def fit(testimonies: list[Floats]) -> tuple[float, Credit]:
    """Catch the most of a subtle fault, within the budget of wrong verdicts."""
    if not testimonies:
        return 4 * _LOWEST, Credit()

    def threshold(credit: Credit) -> float:
        odds = [max(weigh_scale(said, credit).odds, _LOWEST) for said in testimonies]
        return round(float(np.quantile(odds, 1 - _WRONG_VERDICTS)), 2)

    def missed(credit: Credit) -> float:
        odds = np.array([weigh_scale(said + _SUBTLE, credit).odds for said in testimonies])
        return float(np.mean(np.tanh(threshold(credit) - odds)))

    credit = descend(Credit(), Credit._fields, missed, factors=(1.4, 1.2))
    return threshold(credit), credit
