"""The loss of the sensor model's two posteriors, and its exact gradient in the scores.

With h the loss's derivative in a posterior, centred, the gradient in the log-potential of a
transition is the expectation of (that transition is taken) times (the sum of h along the path).
So beside the usual forward and backward messages run two more, which carry that sum from the
past and from the future (Li and Eisner's expectation semiring, 2009).
"""

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, compiled, vectorised
from truebeat.compiled.vectors import from_next, load, total
from truebeat.detection import hmm
from truebeat.detection.hmm import (
    CELLS,
    CONDUCTANCE,
    DRIFT,
    ENTER,
    FASTEST_DRIFT,
    LARGEST_SCORE,
    LEAVE,
    METER_OFFSETS,
    NOW,
    OFFSETS,
    STATES,
    STAY,
    STAY_RATE,
    WEIGHT,
    Rates,
    dot,
    drift,
    misfit,
    precision_of,
    predict,
    prepare,
    retrodict,
    scratch,
    total_of,
)
from truebeat.detection.modes import FIRST_FAULT, GOOD, HALF, METER, MODES
from truebeat.detection.observations import Batch
from truebeat.model.effort import PAUSE

_NAMING = 0.3  # weight of naming the mode, beside that of blaming the right sensor
_MISLABELLED = 1e-4  # added to a probability, so that one wrong label cannot cost without bound


def loss_and_gradient(
    ride: Batch, scores: Floats, modes: Counts, weights: Floats
) -> tuple[float, Floats]:
    """For one ride, whose every row has a reading. `weights` is [readings, (live, final)]."""
    rates, prior, readings = Rates(), ride.priors, ride.observations
    posteriors, kept = hmm.hmm_filter(
        np.zeros(1, hmm.FILTER), ride, scores, rates, keep=True, summarise=True
    )
    live = posteriors["probs"].copy()
    filtered = kept.filtered
    hmm.hmm_smoother(ride, kept, np.zeros(STATES, np.float32), posteriors)
    live_loss, of_live = _cross_entropy(live, modes, weights[:, 0])
    final_loss, of_final = _cross_entropy(posteriors["probs"].copy(), modes, weights[:, 1])
    gradient = np.zeros_like(scores)
    _backpropagate(prior[0], readings, scores, rates, filtered, of_live, of_final, gradient)
    gradient[:, NOW : NOW + MODES] += live * of_live
    return live_loss + final_loss, gradient


@compiled
def _cross_entropy(probs: Floats, modes: Counts, weights: Floats) -> tuple[float, Floats]:
    """The loss, and h. A label beyond the modes is a heart-rate fault with no name."""
    loss, slopes = 0.0, np.zeros(probs.shape, np.float32)
    for row in range(len(probs)):
        label = modes[row]
        for naming in range(2 if label < MODES else 1):
            first, last = (FIRST_FAULT, MODES) if label >= FIRST_FAULT else (GOOD, METER)
            if naming or label == METER:
                first, last = label, label + 1
            weight, right = weights[row] * (_NAMING if naming else 1.0), 0.0
            for mode in range(first, last):
                right += probs[row, mode]
            loss -= weight * np.log(right + _MISLABELLED)
            for mode in range(MODES):
                slopes[row, mode] -= (
                    weight * ((first <= mode < last) - right) / (right + _MISLABELLED)
                )
    return loss, slopes


@vectorised
def _backpropagate(
    prior: Record,
    readings: Records,
    scores: Floats,
    rates: Rates,
    filtered: Floats,
    of_live: Floats,
    of_final: Floats,
    gradient: Floats,
) -> None:
    size = len(readings)
    step, drifted, predicted = scratch()
    potentials, emission, day = step
    # Forwards. Row r of `messages` is what reading r starts from: the filter, then it times Σh.
    messages, norms = np.zeros((size + 1, 2, STATES), np.float32), np.empty(size, np.float32)
    for row in range(size):
        prepare(prior, readings[row], scores[row], rates, step)
        if row == 0:
            messages[0, 0, :CELLS] = day
        drift(messages[row, 0], potentials[DRIFT], drifted)
        predict(drifted, potentials, day, predicted)
        norms[row] = hmm.condition_on(predicted, emission, drifted)
        drift(messages[row, 1], potentials[DRIFT], drifted)
        predict(drifted, potentials, day, predicted)
        for mode in range(MODES):
            for cell in range(CELLS):
                index = mode * CELLS + cell
                past = predicted[index] * emission[index] / norms[row]
                messages[row + 1, 0, index] = filtered[row, index]
                messages[row + 1, 1, index] = past + of_final[row, mode] * filtered[row, index]

    # Backwards. `future[1]` is the backward message and `future[0]` that times Σh, so that each
    # pairs with the forward message of the same index.
    future = np.zeros((2, STATES), np.float32)
    for row in range(size - 1, -1, -1):
        seen, out = readings[row], gradient[row]
        prepare(prior, readings[row], scores[row], rates, step)
        now = np.float32(0)
        for mode in range(MODES):
            now += potentials[NOW + mode] * total_of(filtered[row], mode)
        for mode in range(MODES):
            share = potentials[NOW + mode] / now
            if row == size - 1:
                future[1, mode * CELLS : (mode + 1) * CELLS] = share
                out[NOW + mode] = share * total_of(messages[size, 1], mode)
            for cell in range(CELLS):
                future[0, mode * CELLS + cell] += of_live[row, mode] * share
        for pair in range(2):
            _of_emission(prior, seen, messages[row + 1, pair], future[pair], out)
        for mode in range(MODES):
            for cell in range(CELLS):
                index = mode * CELLS + cell
                future[0, index] += of_final[row, mode] * future[1, index]
        for pair in range(2):
            before, after = messages[row, pair], future[pair]
            for index in range(STATES):
                after[index] *= emission[index] / norms[row]
            drift(before, potentials[DRIFT], drifted)
            _of_switch(drifted, after, day, out)
            retrodict(after, potentials, day, predicted)
            out[DRIFT] += _of_drift(before, predicted)
            drift(predicted, potentials[DRIFT], after)
        _to_scores(scores[row], potentials, min(seen.gap, PAUSE), out)


@vectorised
def _of_emission(prior: Record, seen: Record, past: Floats, future: Floats, out: Floats) -> None:
    precision, residual = precision_of(prior, seen), seen.heart_rate - seen.expected
    for mode in (GOOD, METER, HALF):
        errors = (residual + seen.heart_rate if mode == HALF else residual) - load(OFFSETS, 0)
        both = load(past, mode * CELLS) * load(future, mode * CELLS)
        out[WEIGHT] -= total(both * misfit(errors, precision))


@vectorised
def _of_switch(before: Floats, after: Floats, day: Floats, out: Floats) -> None:
    for mode in range(MODES):
        out[STAY + mode] += dot(before, mode, after, mode)
        if mode == METER:
            out[ENTER + mode] += total_of(before, GOOD) * dot(after, METER, METER_OFFSETS, 0)
            out[LEAVE + mode] += total_of(before, METER) * dot(after, GOOD, day, 0)
        elif mode != GOOD:
            out[ENTER + mode] += dot(before, GOOD, after, mode)
            out[LEAVE + mode] += dot(before, mode, after, GOOD)


@vectorised
def _of_drift(before: Floats, after: Floats) -> np.float32:
    derivative = np.float32(0)
    for start in range(0, STATES, CELLS):
        past, future = load(before, start), load(after, start)
        flow = load(CONDUCTANCE, 0) * (from_next(past) - past)
        derivative -= total(flow * (from_next(future) - future))
    return derivative


@vectorised
def _to_scores(scores: Floats, potentials: Floats, dt: float, out: Floats) -> None:
    """From the derivative in each potential to that in its score."""
    for index in range(NOW):
        out[index] *= potentials[index]
    out[STAY + GOOD], out[STAY + METER] = out[STAY + GOOD] + out[STAY + METER], 0
    for mode in range(MODES):
        out[STAY + mode] *= STAY_RATE * dt * (1 + 2 * abs(scores[STAY + mode]))
    out[WEIGHT] *= potentials[WEIGHT]
    out[DRIFT] *= potentials[DRIFT] * (1 - potentials[DRIFT] / FASTEST_DRIFT)
    for index in range(len(out)):  # a score at its limit may only come back
        if abs(scores[index]) > LARGEST_SCORE and out[index] * scores[index] < 0:
            out[index] = 0
