"""The filter and the smoother against the textbook's, on whole matrices."""

import numpy as np
import pytest

from tests.observing import observed
from truebeat.detection import hmm
from truebeat.detection.hmm import CELLS, DRIFT, ENTER, LEAVE, NOW, OFFSETS, STATES, STAY, Rates
from truebeat.detection.modes import FIRST_FAULT, GOOD, LOW, METER, MODES

SIZE = 30


def posteriors(ride, scores, rates=None):
    rates = rates or Rates()
    live, kept = hmm.hmm_filter(np.zeros(1, hmm.FILTER), ride, scores, rates, True, True)
    final = np.zeros_like(live)
    hmm.hmm_smoother(ride, kept, np.zeros(STATES, np.float32), final)
    return live, final


def matrix(step):
    """[to, from], with the emission."""
    potentials, emission, day = (np.array(part, float) for part in step)
    switch, same = np.zeros((MODES, CELLS, MODES, CELLS)), np.eye(CELLS)
    for mode in range(MODES):
        switch[mode, :, mode] = potentials[STAY + mode] * same
        if mode != GOOD:
            redrawn = mode == METER
            there, back = (hmm.METER_OFFSETS[:, None], day[:, None]) if redrawn else (same, same)
            switch[mode, :, GOOD] = potentials[ENTER + mode] * there
            switch[GOOD, :, mode] = potentials[LEAVE + mode] * back
    passing = np.diag(potentials[DRIFT] * (4 / np.diff(OFFSETS)) ** 2, 1)
    drift = same + passing + passing.T - np.diag((passing + passing.T).sum(0))
    return emission[:, None] * switch.reshape(STATES, STATES) @ np.kron(np.eye(MODES), drift)


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    ride, _ = observed(np.round(140 + rng.normal(0, 12, SIZE)), 138)
    scores = rng.normal(0, 1, (SIZE, hmm.SCORES)).astype(np.float32)
    scores[:, ENTER : ENTER + MODES] -= 3
    scores[:, [hmm.WEIGHT, DRIFT]] += 3
    steps = []
    for seen, its in zip(ride.observations, scores, strict=True):
        steps.append(hmm.scratch()[0])
        hmm.prepare(ride.priors[0], seen, its, Rates(), steps[-1])
    forward = [np.r_[steps[0].day, np.zeros(STATES - CELLS)]]
    for step in steps:
        forward.append(matrix(step) @ forward[-1])
    return posteriors(ride, scores), steps, forward


def by_mode(states):
    totals = states.reshape(MODES, CELLS).sum(1)
    return totals / totals.sum()


def now(step):
    return np.repeat(step.potentials[NOW : NOW + MODES], CELLS).astype(float)


def test_the_filter_is_exact(problem):
    (live, _), steps, forward = problem
    wanted = [by_mode(alpha * now(step)) for alpha, step in zip(forward[1:], steps, strict=True)]
    np.testing.assert_allclose(live["probs"], wanted, atol=1e-5)


def test_the_smoother_is_exact(problem):
    (_, final), steps, forward = problem
    backward = now(steps[-1])
    for row in reversed(range(SIZE)):
        wanted = by_mode(forward[row + 1] * backward)
        np.testing.assert_allclose(final["probs"][row], wanted, atol=1e-5)
        backward = matrix(steps[row]).T @ backward


def test_the_chance_that_a_fault_has_just_begun_is_exact(problem):
    (live, _), steps, forward = problem
    wrong = np.arange(STATES) >= FIRST_FAULT * CELLS
    for row, step in enumerate(steps):
        paths = (now(step) * wrong) @ matrix(step) * forward[row]
        assert live["began"][row] == pytest.approx(paths[~wrong].sum() / paths.sum(), abs=1e-4)


def quiet_scores(size):
    scores = np.zeros((size, hmm.SCORES), np.float32)
    scores[:, ENTER : ENTER + MODES], scores[:, LEAVE : LEAVE + MODES] = -18, -6
    scores[:, STAY : STAY + MODES] = -1
    scores[:, [ENTER + LOW, STAY + LOW, STAY + GOOD]] = -12, 0.3, 0
    return scores


def test_the_smoother_blames_the_minutes_before_a_step_back_to_the_expected():
    reading = 150.0 - 44 * (np.arange(1800) < 600) + np.arange(1800) % 2
    scores = quiet_scores(1800)
    scores[600, LEAVE + LOW] = 6  # a leap is what the end of a fault looks like
    live, final = posteriors(observed(reading, 150)[0], scores)
    wrong_live, wrong_final = (each["probs"][:, FIRST_FAULT:].sum(1) for each in (live, final))
    assert wrong_live[300:600].max() < 0.5
    assert wrong_final[100:550].min() > 0.5 > wrong_final[700:].max()


def test_a_rate_moves_the_odds_of_a_fault_by_as_much():
    ride, scores = observed(150.0 + np.arange(300) % 2, 150)[0], quiet_scores(300)
    usual, rare = (posteriors(ride, scores, Rates(rate))[0]["probs"][-1] for rate in (0.0, -2.0))
    odds = [np.log(probs[LOW] / probs[GOOD]) for probs in (usual, rare)]
    assert odds[1] - odds[0] == pytest.approx(-2, abs=0.02)
