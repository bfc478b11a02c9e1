import numpy as np
import pytest

from truebeat.lab.training.rates import Odds, least_loss


def recordings(mean, *, wrong):
    levels = np.random.default_rng(0).normal(mean, 2, 400)
    return [Odds(np.full(60, x), np.full(60, x), np.full(60, wrong)) for x in levels]


def test_the_rate_follows_the_odds_and_falls_as_harm_grows():
    def shift(harm, by):
        return least_loss(harm, recordings(by - 5, wrong=False), recordings(by + 3, wrong=True))

    assert shift(3, by=2) == pytest.approx(shift(3, by=0) - 2, abs=0.1)
    assert shift(3, by=0) < shift(1, by=0) < 1
