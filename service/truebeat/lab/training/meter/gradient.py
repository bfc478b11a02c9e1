"""The loss of the meter's two posteriors, and its exact gradient in the scores. See `loss`."""

import numpy as np

from truebeat.compiled import Counts, Floats, Records, compiled
from truebeat.detection.meter.hmm import (
    ENTER,
    FILTER,
    LARGEST_SCORE,
    LEAVE,
    STAY,
    STAY_RATE,
    can_enter,
    can_leave,
    hmm_filter,
    hmm_smoother,
    potentials_of,
    predict,
    retrodict,
)
from truebeat.detection.meter.modes import DEAD, DROPOUT, GOOD, MODES
from truebeat.lab.training.loss import cross_entropy


def loss_and_gradient(
    steps: Records, modes: Counts, weights: Floats, scores: Floats
) -> tuple[float, Floats]:
    """For one ride's steps. `weights` is [steps, (live, final)]."""
    potentials = potentials_of(steps, scores, 0.0)
    filtered = hmm_filter(np.zeros(1, FILTER), steps, potentials)
    live_loss, live = cross_entropy(filtered, modes, weights[:, 0].copy(), GOOD + 1)
    smoothed = hmm_smoother(filtered, potentials)
    final_loss, final = cross_entropy(smoothed, modes, weights[:, 1].copy(), GOOD + 1)
    return live_loss + final_loss, _backpropagate(steps, scores, potentials, filtered, live, final)


@compiled
def _backpropagate(
    steps: Records,
    scores: Floats,
    potentials: Floats,
    filtered: Floats,
    live: Floats,
    final: Floats,
) -> Floats:
    # Forwards. Row r of `past` is what step r starts from: the filter, then it times the sum of h.
    size, spare = len(steps), np.empty(MODES)
    past, norms = np.zeros((size + 1, 2, MODES)), np.empty(size)
    past[0, 0, GOOD] = 1
    for row in range(size):
        predict(past[row, 0], potentials[row], spare)
        norms[row] = spare.sum()
        predict(past[row, 1], potentials[row], spare)
        for mode in range(MODES):
            past[row + 1, 0, mode] = filtered[row, mode]
            past[row + 1, 1, mode] = (
                spare[mode] / norms[row] + final[row, mode] * filtered[row, mode]
            )

    # Backwards. `future[1]` is the backward message and `future[0]` that times the sum of h, so
    # that each pairs with the forward message of the same index.
    future, gradient = np.zeros((2, MODES)), np.zeros_like(scores)
    future[1] = 1
    for row in range(size - 1, -1, -1):
        for mode in range(MODES):
            future[0, mode] += live[row, mode] + final[row, mode] * future[1, mode]
        for pair in range(2):
            for mode in range(MODES):
                spare[mode] = future[pair, mode] / norms[row]
            _of_transition(past[row, pair], spare, potentials[row], gradient[row])
            retrodict(spare, potentials[row], future[pair])
        for mode in range(MODES):
            steeper = 1 + 2 * abs(scores[row, STAY + mode])
            gradient[row, STAY + mode] *= STAY_RATE * steps[row].dt * steeper
        for mode in (DROPOUT, DEAD):
            gradient[row, ENTER + mode] *= can_enter(steps[row])
            gradient[row, LEAVE + mode] *= can_leave(mode, steps[row])
        for index in range(scores.shape[1]):  # a score at its limit may only come back
            score = scores[row, index]
            if abs(score) > LARGEST_SCORE and gradient[row, index] * score < 0:
                gradient[row, index] = 0
    return gradient


@compiled
def _of_transition(before: Floats, after: Floats, potentials: Floats, out: Floats) -> None:
    """The derivative of before · transition · after in the log of each fault's potentials."""
    source, target = before[GOOD], potentials[ENTER + GOOD] * after[GOOD]
    for mode in range(GOOD + 1, MODES):
        source += before[mode] * potentials[LEAVE + mode]
        target += potentials[ENTER + mode] * after[mode]
    for mode in range(GOOD + 1, MODES):
        out[STAY + mode] += before[mode] * potentials[STAY + mode] * after[mode]
        out[ENTER + mode] += source * potentials[ENTER + mode] * after[mode]
        out[LEAVE + mode] += before[mode] * potentials[LEAVE + mode] * target
