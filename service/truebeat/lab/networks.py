"""Small parts that the rebuilt papers' networks share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

_LARGEST_GRADIENT = 1.0  # norm; recurrent networks need the clip


def mlp(*sizes: int) -> nn.Sequential:
    """Dense layers of the given sizes, with leaky ReLU between them."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.Linear(inputs, outputs), nn.LeakyReLU()]
    return nn.Sequential(*layers[:-1])


def known_mean(error: Tensor, power: int = 1) -> Tensor:
    """The mean of |error| ** power, leaving out the NaN that a missing target gives."""
    known = error[~error.isnan()]
    return known.abs().pow(power).sum() / max(len(known), 1)


@contextmanager
def seeded(seed: int) -> Iterator[np.random.Generator]:
    """Make initial weights, dropout and batches repeatable, and leave torch's seed as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield np.random.default_rng(seed)


def optimise(
    network: nn.Module,
    loss: Callable[[float], Tensor],
    *,
    steps: int,
    learning_rate: float,
    weight_decay: float = 1e-5,
) -> None:
    """Take a fixed number of AdamW steps on a cosine schedule.

    `loss` draws a batch, given the share of training that is done.
    """
    optimiser = torch.optim.AdamW(
        network.parameters(), learning_rate, weight_decay=weight_decay, fused=True
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    network.train()
    for step in range(steps):
        optimiser.zero_grad()
        torch.autograd.backward(loss(step / steps))
        nn.utils.clip_grad_norm_(network.parameters(), _LARGEST_GRADIENT, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()
    network.eval()
