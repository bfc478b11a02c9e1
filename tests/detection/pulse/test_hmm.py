"""The filter and the smoother against the textbook's, on whole matrices."""

import numpy as np
import pytest
import torch

from tests import textbook
from tests.observing import observed
from truebeat.detection.decisions import Rates
from truebeat.detection.pulse import hmm
from truebeat.detection.pulse import potentials as p
from truebeat.detection.pulse.modes import CADENCE_LOCK, FIRST_FAULT, GOOD, LOW, MODES
from truebeat.detection.pulse.potentials import ENTER, LEAVE, OFFSETS, STAY

SIZE = 20


def posteriors(prior, seen, scores, rates=None):
    potentials = p.potentials_of(prior, seen, scores, rates or Rates())
    filtered = np.empty((len(seen), hmm.STATES), np.float32)
    live = hmm.hmm_filter(np.zeros(1, hmm.FILTER), seen, potentials, filtered, True)
    return live, hmm.hmm_smoother(filtered, potentials, np.zeros(hmm.STATES, np.float32))


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    prior, seen = observed(
        np.round(140 + rng.normal(0, 12, SIZE)), 138, dt=np.where(np.arange(SIZE) == 6, 500, 1)
    )
    scores = rng.normal(0, 1, (SIZE, p.SCORES)).astype(np.float32)
    scores[:, [*range(ENTER, ENTER + MODES), p.ENTER_SCALE]] -= 3
    scores[:, [p.WEIGHT, p.DRIFT]] += 3
    return posteriors(prior, seen, scores), (prior, seen, torch.tensor(scores).double())


@pytest.mark.parametrize("view", [0, 1], ids=["filter", "smoother"])
def test_it_is_exact(problem, view):
    ours, wanted = problem[0][view], textbook.of_pulse(*problem[1])[view].numpy()
    np.testing.assert_allclose(ours["probs"], wanted.sum((2, 3)), atol=1e-5)
    np.testing.assert_allclose(ours["scale"], wanted[:, :, 1].sum((1, 2)), atol=1e-5)
    right = wanted[:, :, 0].sum(1)
    np.testing.assert_allclose(ours["offset"], right @ OFFSETS / right.sum(1), atol=1e-3)


def test_the_chance_that_a_fault_has_just_begun_is_nearly_exact(problem):
    """It leaves out that entering and staying may differ in their offsets and scales."""
    forward, matrices, lasts = textbook.pulse_steps(*problem[1])
    wrong = torch.arange(hmm.STATES) >= FIRST_FAULT * hmm.LEVELS
    for began, matrix, last in zip(problem[0][0]["began"], matrices, lasts, strict=True):
        paths = forward * (matrix @ (last * wrong))
        assert began == pytest.approx(float(paths[~wrong].sum() / paths.sum()), abs=0.1)
        forward = forward @ matrix


def quiet_scores(size):
    scores = np.zeros((size, p.SCORES), np.float32)
    scores[:, ENTER : ENTER + MODES], scores[:, LEAVE : LEAVE + MODES] = -18, -6
    scores[:, [p.ENTER_SCALE, p.LEAVE_SCALE, p.REDRAW]] = -18
    scores[:, STAY : STAY + MODES] = -1
    scores[:, [ENTER + LOW, STAY + LOW, STAY + GOOD]] = -12, 0.3, 0
    return scores


def test_the_smoother_blames_the_minutes_before_a_step_back_to_the_expected():
    reading = 150.0 - 44 * (np.arange(1800) < 600) + np.arange(1800) % 2
    scores = quiet_scores(1800)
    scores[600, LEAVE + LOW] = 6  # a leap is what the end of a fault looks like
    live, final = posteriors(*observed(reading, 150), scores)
    wrong_live, wrong_final = (each["probs"][:, FIRST_FAULT:].sum(1) for each in (live, final))
    assert wrong_live[300:600].max() < 0.5
    assert wrong_final[100:550].min() > 0.5 > wrong_final[700:].max()


def test_a_wrong_scale_outlasts_a_fault_of_the_pulse():
    reading, scores = 150.0 + np.arange(900) % 2, quiet_scores(900)
    reading[400:460] = 88
    scores[0, p.ENTER_SCALE] = scores[400, ENTER + CADENCE_LOCK] = 5
    scores[460, LEAVE + CADENCE_LOCK] = 5
    for view in posteriors(*observed(reading, 110), scores):
        assert view["scale"][100:].min() > 0.99
        assert view["probs"][410:450, CADENCE_LOCK].min() > 0.9


def test_a_rate_moves_the_odds_of_a_fault_by_as_much():
    ride, scores = observed(150.0 + np.arange(300) % 2, 150), quiet_scores(300)
    usual, rare = (posteriors(*ride, scores, Rates(rate))[0]["probs"][-1] for rate in (0.0, -2.0))
    odds = [np.log(probs[LOW] / probs[GOOD]) for probs in (usual, rare)]
    assert odds[1] - odds[0] == pytest.approx(-2, abs=0.02)
