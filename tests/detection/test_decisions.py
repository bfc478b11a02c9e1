import numpy as np
import pytest

from truebeat.detection.decisions import HARM, NOTED, REPAIRED, SOUND, decide, odds_of_both


@pytest.mark.parametrize("chance", [0.55, 0.7, 0.74, 0.76, 0.99])
def test_a_reading_is_rewritten_only_where_that_lowers_the_expected_loss(chance):
    leaving, rewriting = chance, HARM * (1 - chance)
    wanted = REPAIRED if rewriting < leaving else NOTED
    assert decide(np.log(chance / (1 - chance)), SOUND, 1.0) == wanted


def test_a_decision_outlasts_a_small_fall_in_the_odds():
    assert [decide(0.5, before, 1.0) for before in (SOUND, REPAIRED)] == [NOTED, REPAIRED]
    assert [decide(-0.5, before, 1.0) for before in (SOUND, NOTED)] == [SOUND, NOTED]


def test_a_sure_misfit_that_a_body_may_have_given_is_not_repaired():
    assert decide(odds_of_both(12.0, 0.6), SOUND, 1.0) == NOTED
