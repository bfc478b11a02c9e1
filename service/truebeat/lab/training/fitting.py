"""Train a chain's scorer through its filter and its smoother, on endless fresh clips."""

import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from truebeat.compiled import Floats
from truebeat.compiled.dense import Layers, forward

logger = logging.getLogger(__name__)

_CLIPS = 6  # in a step
_LEARNING_RATES = (0.015, 5e-3)  # Muon for the hidden layers, whose inputs are much alike, and Adam
_WARM_UP = 0.03  # share of the steps
_LARGEST_PULL = 5000.0  # norm of one clip's gradient; a long fault that is missed has a huge one
_LOSS_UNIT = 3e3  # brings a step's gradient to about the norm at which it is clipped
_AVERAGED = 0.08  # share of the steps that the weights' running mean remembers
# Once glibc has freed a block of so many bytes, it keeps smaller ones for reuse. Else each clip's
# messages come fresh from the kernel, and page faults take a third of the time.
_REUSED = 30 << 20
_CHECKS = 6  # on the validation people
_SETTLED = 0.75  # share of a scorer's steps, before which their loss swings too much to choose by


class Problem(NamedTuple):
    """One clip, as a scorer meets it."""

    inputs: Floats
    loss_and_gradient: Callable[[Floats], tuple[float, Floats]]  # from the scores, and in them


def network(inputs: int, hidden: tuple[int, int], first_outputs: Floats) -> nn.Sequential:
    """It starts out with about the same outputs for every input."""
    head = nn.Linear(hidden[1], len(first_outputs))
    head.weight.data *= 0.1
    head.bias.data[:] = torch.from_numpy(first_outputs)
    first, second = nn.Linear(inputs, hidden[0]), nn.Linear(*hidden)
    return nn.Sequential(first, nn.ReLU(inplace=True), second, nn.ReLU(inplace=True), head)


def compiled_form(layers: nn.Module) -> Layers:
    return Layers.of([value.detach().numpy().T.copy() for value in layers.parameters()])


def fit_scorer(
    layers: nn.Sequential,
    draw: Callable[[], Problem],
    validation: Sequence[Problem],
    *,
    steps: int,
    advance: Callable[[], None],
) -> Layers:
    def backward() -> None:
        for _ in range(_CLIPS):
            _backward(layers, draw())

    def loss_of(weights: Layers) -> float:
        return sum(each.loss_and_gradient(forward(weights, each.inputs))[0] for each in validation)

    return descend(layers, backward, loss_of, steps=steps, advance=advance, earliest=_SETTLED)


def descend(
    layers: nn.Sequential,
    backward: Callable[[], None],
    validation_loss: Callable[[Layers], float],
    *,
    steps: int,
    advance: Callable[[], None],
    earliest: float = 0.0,
) -> Layers:
    """The running mean of the weights, from the check at which the validation loss was lowest.

    Checks begin after the share `earliest` of the steps.
    """
    np.empty(_REUSED, np.uint8)
    averaged, best, lowest = deepcopy(layers), compiled_form(layers), np.inf
    first, first_bias, second, second_bias, head, head_bias = layers.parameters()
    optimisers = (
        torch.optim.Muon([first, second], weight_decay=0.02, momentum=0.9),
        torch.optim.AdamW([first_bias, second_bias, head, head_bias], weight_decay=0, fused=True),
    )
    checks = set(np.linspace(earliest * steps, steps, _CHECKS + 1).round().astype(int).tolist())
    torch.set_flush_denormal(True)  # gradients of hopeless paths are tiny, and slow to work with
    try:
        for step in range(1, steps + 1):
            layers.zero_grad()
            backward()
            nn.utils.clip_grad_norm_(layers.parameters(), 1.0)
            share = min(step / (_WARM_UP * steps), 1.05 - step / steps)
            for optimiser, rate in zip(optimisers, _LEARNING_RATES, strict=True):
                optimiser.param_groups[0]["lr"] = share * rate
                optimiser.step()
            for mean, value in zip(averaged.parameters(), layers.parameters(), strict=True):
                mean.data.lerp_(value.data, 1 / (1 + _AVERAGED * step))
            if step in checks:
                weights = compiled_form(averaged)
                if (loss := validation_loss(weights)) <= lowest:
                    best, lowest = weights, loss
                logger.debug("step %d of %d: a validation loss of %g", step, steps, loss)
            advance()
    finally:
        torch.set_flush_denormal(False)
    return best


def _backward(layers: nn.Module, problem: Problem) -> None:
    scores = layers(torch.from_numpy(problem.inputs))
    _, gradient = problem.loss_and_gradient(scores.detach().numpy())
    pull = float(np.linalg.norm(gradient.sum(axis=0)))
    if np.isfinite(pull):
        scores.backward(torch.from_numpy(gradient / (_LOSS_UNIT * max(pull / _LARGEST_PULL, 1.0))))
