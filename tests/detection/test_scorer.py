import numpy as np
import torch

from truebeat.detection.evidence import WIDTH
from truebeat.detection.judge import score_ride
from truebeat.detection.scorer import HIDDEN
from truebeat.lab.training.scorers import ScorerNetwork


def test_the_compiled_scorer_matches_its_torch_twin():
    torch.manual_seed(0)
    network, evidence = ScorerNetwork(WIDTH), 2 * torch.randn(200, WIDTH)
    evidence[::2, ::3] = 0
    with torch.no_grad():
        wanted = network(evidence[:, None], torch.zeros(2, 1, 1, HIDDEN))[0][:, 0]
    np.testing.assert_allclose(
        score_ride(network.compiled_form(), evidence.numpy()), wanted, atol=2e-3
    )
