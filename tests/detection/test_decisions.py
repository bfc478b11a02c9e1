import numpy as np
import pytest

from truebeat.detection.decisions import (
    BEYOND_DOUBT,
    HARM,
    NOTED,
    REPAIRED,
    SOUND,
    decide,
    earned,
    odds_of_both,
)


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


def stretch(peak):
    """Log-odds that rise from sure good to this peak, and fall again."""
    return np.r_[np.full(20, -6.0), 0.5, 1.0, peak, 1.0, 0.5, np.full(20, -6.0)]


def test_a_stretch_that_is_wrong_beyond_doubt_is_repaired_with_its_edges():
    odds = stretch(BEYOND_DOUBT + 0.1)
    assert earned(odds, 1.0, failing=False).tolist() == (odds > 0).tolist()


def test_a_weaker_stretch_is_repaired_only_on_a_sensor_that_is_failing():
    odds = stretch(BEYOND_DOUBT - 0.1)
    assert not earned(odds, 1.0, failing=False).any()
    assert earned(odds, 1.0, failing=True).tolist() == (odds > 0).tolist()
    assert not earned(stretch(1.0), 1.0, failing=True).any()
