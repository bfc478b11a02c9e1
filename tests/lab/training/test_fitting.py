import numpy as np
import torch

from truebeat.compiled.dense import forward
from truebeat.lab.training.fitting import compiled_form, descend, network


def test_a_compiled_network_matches_its_torch_twin():
    torch.manual_seed(0)
    layers, features = network(90, (64, 56), np.ones(38, np.float32)), 2 * torch.randn(201, 90)
    with torch.no_grad():
        wanted = layers(features)
    np.testing.assert_allclose(forward(compiled_form(layers), features.numpy()), wanted, atol=1e-4)


def test_training_keeps_the_weights_that_were_best_for_the_validation_people():
    torch.manual_seed(0)
    layers, inputs, losses = network(3, (8, 8), np.zeros(1, np.float32)), torch.ones(1, 3), []

    def validation_loss(weights):
        """Training heads for 5, and passes what these people want on its way."""
        losses.append(abs(forward(weights, inputs.numpy()).item() - 1))
        return losses[-1]

    def backward():
        (layers(inputs) - 5).square().sum().backward()

    best = descend(layers, backward, validation_loss, steps=100, advance=lambda: None)
    assert validation_loss(best) == min(losses) < losses[-2]
