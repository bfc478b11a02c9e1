import numpy as np
import pytest
import torch

from truebeat.heart.network import Z_SIZE
from truebeat.lab.training.heart import population
from truebeat.rider.calendar import CONTEXT
from truebeat.rider.kalman import SIZE, Belief, ageing, condition_on, design

TO_DAY = design(np.linspace(-1, 1, CONTEXT))


def covariance(rng, size, rank):
    factor = rng.normal(size=(size, rank))
    return factor @ factor.T / rank


def ride(rng, off):
    """It says nothing of six directions of z, and is `off` in the others."""
    gram = 100 * covariance(rng, Z_SIZE, Z_SIZE - 6)
    return 0.1 * covariance(rng, Z_SIZE, 40), gram, gram @ np.full(Z_SIZE, off)


def test_an_unsurprising_ride_gives_the_textbook_update():
    rng = np.random.default_rng(0)
    belief = Belief(np.zeros(SIZE), covariance(rng, SIZE, 60))
    day, gram, moment = ride(rng, 0.1)
    passed = np.linalg.inv(np.eye(Z_SIZE) + gram @ day)
    precision = np.linalg.inv(belief.covariance) + TO_DAY.T @ passed @ gram @ TO_DAY
    after = condition_on(belief, TO_DAY, day, gram, moment)
    np.testing.assert_allclose(after.covariance, np.linalg.inv(precision), atol=1e-10)
    np.testing.assert_allclose(precision @ after.mean, TO_DAY.T @ passed @ moment, atol=1e-10)


@pytest.mark.parametrize("off", [0.1, 30.0], ids=["a usual day", "an odd day"])
def test_training_updates_a_belief_as_the_service_does(off):
    rng = np.random.default_rng(1)
    belief = Belief(rng.normal(0, 0.1, SIZE), covariance(rng, SIZE, 60))
    given = TO_DAY, *ride(rng, off)
    after = condition_on(belief, *given)
    twin = population.condition(*map(torch.from_numpy, (belief.mean, belief.covariance, *given)))
    np.testing.assert_allclose(after.mean, twin[0], atol=1e-9)
    np.testing.assert_allclose(after.covariance, twin[1], atol=1e-9)


def test_a_whole_number_of_days_ages_a_belief_as_the_same_float_does():
    np.testing.assert_array_equal(ageing(3), ageing(3.0))


def test_a_belief_of_another_size_is_refused():
    belief = Belief(np.zeros(SIZE), np.eye(SIZE - 1))
    with pytest.raises(ValueError, match="size"):
        condition_on(belief, TO_DAY, *ride(np.random.default_rng(2), 0.1))
