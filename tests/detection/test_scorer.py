import numpy as np
import torch

from truebeat.detection.features import WIDTH
from truebeat.detection.scorer import score
from truebeat.lab.training.scorer import compiled_form, network


def test_the_compiled_scorer_matches_its_torch_twin():
    torch.manual_seed(0)
    layers, features = network(), 2 * torch.randn(201, WIDTH)
    with torch.no_grad():
        wanted = layers(features)
    np.testing.assert_allclose(score(compiled_form(layers), features.numpy()), wanted, atol=1e-4)
