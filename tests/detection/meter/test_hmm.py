import numpy as np
import pytest
import torch

from tests import textbook
from truebeat.detection.meter import hmm
from truebeat.detection.meter.features import STEP
from truebeat.detection.meter.modes import DEAD, DROPOUT, GOOD, SPIKE, STUCK

SIZE = 30


def steps(**fields):
    made = np.zeros(SIZE, STEP)
    for name, values in ({"dt": 1, "power": 200, "cadence": 90} | fields).items():
        made[name] = values
    return made


def posteriors(steps, scores):
    potentials = hmm.potentials_of(steps, scores, 0.0)
    filtered = hmm.hmm_filter(np.zeros(1, hmm.FILTER), steps, potentials)
    return filtered, hmm.hmm_smoother(filtered, potentials)


@pytest.fixture
def scores():
    return np.random.default_rng(0).normal(-1, 1, (SIZE, hmm.SCORES)).astype(np.float32)


def test_the_filter_and_the_smoother_are_the_textbooks(scores):
    ride = steps(held=(np.arange(SIZE) - 20).clip(0))
    wanted = textbook.of_meter(ride, torch.tensor(scores).double())
    np.testing.assert_allclose(posteriors(ride, scores), torch.stack(wanted), atol=1e-5)


@pytest.mark.parametrize(
    ("fields", "ruled_out"),
    [
        ({}, [DROPOUT, DEAD, STUCK]),
        ({"power": 0}, [DEAD, STUCK, SPIKE]),
        ({"power": 9000}, [GOOD]),
        ({"power": -1}, [GOOD]),
    ],
)
def test_no_score_gives_a_mode_that_the_reading_rules_out(scores, fields, ruled_out):
    for probs in posteriors(steps(**fields), scores + 8):
        assert probs[:, ruled_out].max() < 1e-6


def test_one_gap_in_the_watts_gets_one_verdict(scores):
    """However readily the scorer would switch."""
    gap = steps(power=0, gap_for=np.arange(1, SIZE + 1))
    assert np.ptp(posteriors(gap, 0 * scores)[1][10:, DROPOUT]) < 0.01
