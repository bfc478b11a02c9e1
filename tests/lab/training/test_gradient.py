"""The hand-written gradients against autograd on the textbook's chains."""

import numpy as np
import pytest
import torch

from tests import textbook
from tests.observing import observed
from truebeat.detection.meter import hmm as meter
from truebeat.detection.meter.features import STEP
from truebeat.detection.pulse import potentials
from truebeat.detection.pulse.modes import FIRST_FAULT, MODES
from truebeat.lab.training.loss import MISLABELLED, NAMING, SOME_FAULT, UNLABELLED
from truebeat.lab.training.meter import gradient as meter_gradient
from truebeat.lab.training.pulse.gradient import Labels, loss_and_gradient

SIZE = 14


def cross_entropy(probs, labels, weights, first_fault):
    loss = 0
    for its, label, weight in zip(probs, labels, weights.tolist(), strict=True):
        if label != UNLABELLED:
            blamed = its[first_fault:] if label >= first_fault else its[:first_fault]
            loss -= weight * (blamed.sum() + MISLABELLED).log()
        if label < len(its):
            loss -= NAMING * weight * (its[label] + MISLABELLED).log()
    return loss


def assert_agree(by_hand, loss, scores):
    loss.backward()
    assert by_hand[0] == pytest.approx(loss.item(), rel=1e-4)
    np.testing.assert_allclose(by_hand[1], scores.grad, rtol=2e-3, atol=2e-5)


def test_the_pulses_gradient_matches_autograd():
    rng = np.random.default_rng(0)
    prior, seen = observed(
        np.round(130 + rng.normal(0, 20, SIZE)), 140, dt=np.where(np.arange(SIZE) == 6, 500, 1)
    )
    scores = rng.normal(0, 1, (SIZE, potentials.SCORES)).astype(np.float32)
    scores[:, potentials.ENTER : potentials.ENTER + MODES] -= 3
    scores[:, [potentials.WEIGHT, potentials.DRIFT]] += 1, 5
    weights, scale_weights = rng.random((2, SIZE, 2), np.float32)
    modes = rng.choice([*range(MODES), SOME_FAULT, UNLABELLED], SIZE)
    labels = Labels(modes, weights, rng.choice([0, 1, UNLABELLED], SIZE), scale_weights)
    taped = torch.tensor(scores).double().requires_grad_()
    loss = sum(
        cross_entropy(probs.sum((2, 3)), modes, weights[:, view], FIRST_FAULT)
        + cross_entropy(probs.sum((1, 3)), labels.scales, scale_weights[:, view], 1)
        for view, probs in enumerate(textbook.of_pulse(prior, seen, taped))
    )
    assert_agree(loss_and_gradient(prior, seen, labels, scores), loss, taped)


def test_the_meters_gradient_matches_autograd():
    rng, steps = np.random.default_rng(0), np.zeros(SIZE, STEP)
    steps["dt"], steps["power"], steps["held"][5:9] = 1, 200, [1, 2, 3, 4]
    scores = rng.normal(-1, 1, (SIZE, meter.SCORES)).astype(np.float32)
    modes = rng.choice([meter.GOOD, meter.ONE_SIDE, meter.SPIKE, SOME_FAULT, UNLABELLED], SIZE)
    weights, taped = (
        rng.random((SIZE, 2), np.float32),
        torch.tensor(scores).double().requires_grad_(),
    )
    views = enumerate(textbook.of_meter(steps, taped))
    loss = sum(cross_entropy(probs, modes, weights[:, view], 1) for view, probs in views)
    assert_agree(meter_gradient.loss_and_gradient(steps, modes, weights, scores), loss, taped)
