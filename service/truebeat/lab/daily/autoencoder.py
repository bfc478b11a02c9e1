"""Sivan's contractive autoencoder (equation 5): loss = |x - g(f(x))|^2 + lambda |df/dx|^2."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from truebeat.detection.windows import SLOTS
from truebeat.lab.networks import optimise, seeded

STEPS = 4000
_BATCH = 128
_LEARNING_RATE = 2e-3
_NUDGE = 1e-2  # of the inputs, to estimate the Jacobian
_FIRST_BIAS = 0.1  # so that no unit of a narrow layer is dead from the start


class Autoencoder(nn.Module):
    """Dense ReLU layers of these widths, and their mirror image. `bounded` ends in a sigmoid."""

    def __init__(self, widths: Sequence[int], *, bounded: bool) -> None:
        super().__init__()
        self.encoder = _layers([SLOTS, *widths])
        self.decoder = _layers([*reversed(widths), SLOTS])
        self.decoder[-1] = nn.Sigmoid() if bounded else nn.Identity()

    def loss(self, windows: Tensor, contraction: float) -> Tensor:
        # For a random direction v, the mean of |J v|^2 is the squared Frobenius norm of J.
        nudged = windows + _NUDGE * torch.randn_like(windows)
        code, moved = self.encoder(torch.cat([windows, nudged])).chunk(2)
        jacobian = ((moved - code) / _NUDGE).square().sum(dim=1)
        error = (self.decoder(code) - windows).square().sum(dim=1)
        total: Tensor = (error + contraction * jacobian).mean()
        return total

    def weights(self) -> list[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        return [
            (layer.weight.detach().numpy(), layer.bias.detach().numpy())
            for layer in self.modules()
            if isinstance(layer, nn.Linear)
        ]


def train(
    windows: NDArray[np.floating],
    widths: Sequence[int],
    contraction: float,
    steps: int,
    *,
    bounded: bool = False,
) -> Autoencoder:
    examples = torch.from_numpy(windows).float()
    with seeded(0) as rng:
        network = Autoencoder(widths, bounded=bounded)

        def loss(_: float) -> Tensor:
            return network.loss(examples[rng.integers(len(examples), size=_BATCH)], contraction)

        optimise(network, loss, steps=steps, learning_rate=_LEARNING_RATE)
    return network


def _layers(sizes: Sequence[int]) -> nn.Sequential:
    layers = nn.Sequential()
    for inputs, outputs in pairwise(sizes):
        dense = nn.Linear(inputs, outputs)
        nn.init.constant_(dense.bias, _FIRST_BIAS)
        layers.extend([dense, nn.ReLU()])
    return layers
