"""The loss of the pulse's two posteriors, and its exact gradient in the scores. See `loss`."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Records, vectorised
from truebeat.detection.decisions import Rates
from truebeat.detection.pulse import hmm
from truebeat.detection.pulse.hmm import (
    CONDUCTANCE,
    LEVELS,
    SCALE_OFFSETS,
    STATES,
    WRONG,
    drift,
    last_evidence,
    normalise,
    redraw,
    redraw_back,
    switch,
    weigh,
)
from truebeat.detection.pulse.modes import FIRST_FAULT, GOOD, HALF, MODES
from truebeat.detection.pulse.potentials import (
    CELLS,
    DRIFT,
    ENTER,
    ENTER_SCALE,
    FASTEST_DRIFT,
    LARGEST_SCORE,
    LEAVE,
    LEAVE_SCALE,
    NOW,
    NOW_SCALE,
    REDRAW,
    STAY,
    STAY_RATE,
    WEIGHT,
    Potentials,
    misfits,
    potentials_of,
)
from truebeat.effort.inputs import PAUSE
from truebeat.lab.training.loss import cross_entropy


class Labels(NamedTuple):
    """For each reading. Weights are [readings, (live, final)]."""

    modes: Counts
    weights: Floats
    scales: Counts
    scale_weights: Floats


def loss_and_gradient(
    prior: Records, readings: Records, labels: Labels, scores: Floats
) -> tuple[float, Floats]:
    """For one ride."""
    potentials = potentials_of(prior, readings, scores, Rates())
    filtered = np.empty((len(readings), STATES), np.float32)
    live = hmm.hmm_filter(np.zeros(1, hmm.FILTER), readings, potentials, filtered, True)
    final = hmm.hmm_smoother(filtered, potentials, np.zeros(STATES, np.float32))
    loss, slopes = 0.0, []
    for view, posteriors in enumerate((live, final)):
        scale = np.stack([1 - posteriors["scale"], posteriors["scale"]], axis=1)
        given = labels.modes, labels.weights[:, view].copy(), FIRST_FAULT
        mode_loss, of_mode = cross_entropy(posteriors["probs"].copy(), *given)
        given = labels.scales, labels.scale_weights[:, view].copy(), 1
        scale_loss, of_scale = cross_entropy(scale, *given)
        loss += mode_loss + scale_loss
        slopes.append(np.hstack([of_mode, of_scale]))
    return loss, _backpropagate(prior, readings, scores, potentials, *slopes)


@vectorised
def _backpropagate(
    prior: Records,
    readings: Records,
    scores: Floats,
    potentials: Potentials,
    live: Floats,
    final: Floats,
) -> Floats:
    size, (all_switches, fits, days) = len(readings), potentials
    drifted, spare = np.zeros(STATES, np.float32), np.zeros(STATES, np.float32)

    # Forwards. Row r is what reading r starts from: the filter's probabilities, and those times the
    # expected sum of h so far.
    past, norms = np.empty((size + 1, 2, STATES), np.float32), np.empty(size, np.float32)
    past[0] = 0
    for cell in range(CELLS):
        past[0, 0, cell] = days[0, cell]
    for row in range(size):
        switches, probs, carried = all_switches[row], past[row + 1, 0], past[row + 1, 1]
        for pair in range(2):
            _step(past[row, pair], switches, fits[row], days[row], drifted, past[row + 1, pair])
        norms[row] = normalise(probs)
        _scale(carried, np.float32(1) / norms[row])
        _add_slopes(carried, probs, final[row])

    # Backwards. `future[1]` is the backward message and `future[0]` that times the expected sum of
    # h to come, so that each pairs with the forward message of the same index.
    gradient, misfit = np.zeros_like(scores), np.empty(2 * CELLS, np.float32)
    future = np.zeros((2, STATES), np.float32)
    to_come, backward = future[0], future[1]
    for row in range(size - 1, -1, -1):
        switches, probs, out = all_switches[row], past[row + 1, 0], gradient[row]
        last_evidence(switches, spare)
        _scale(spare, np.float32(1) / _inner(spare, probs))
        if row == size - 1:
            backward += spare
            _of_now(past[size, 1], backward, out)
        _scale(drifted, np.float32(0))
        _add_slopes(drifted, spare, live[row])
        _of_now(probs, drifted, out)
        _add_slopes(to_come, spare, live[row])
        misfits(prior[0], readings[row], misfit)
        for pair in range(2):
            out[WEIGHT] -= _misfit(past[row + 1, pair], future[pair], misfit)
        _add_slopes(to_come, backward, final[row])
        for pair in range(2):
            weigh(future[pair], fits[row])
            _scale(future[pair], np.float32(1) / norms[row])
            _step_back(past[row, pair], future[pair], switches, days[row], drifted, spare, out)
        _to_scores(scores[row], switches, min(readings[row].gap, PAUSE), out)
    return gradient


@vectorised
def _step(
    before: Floats, switches: Floats, fits: Floats, day: Floats, spare: Floats, after: Floats
) -> None:
    drift(before, switches[DRIFT], spare)
    redraw(spare, switches, day)
    switch(spare, switches, ENTER, LEAVE, after)
    weigh(after, fits)


@vectorised
def _step_back(
    before: Floats,
    message: Floats,
    switches: Floats,
    day: Floats,
    drifted: Floats,
    spare: Floats,
    out: Floats,
) -> None:
    """Pass `message` back over one transition, adding its derivative in each potential to `out`."""
    drift(before, switches[DRIFT], drifted)
    switch(message, switches, LEAVE, ENTER, spare)
    right = wrong = to_right = to_wrong = np.float32(0)
    for cell in range(CELLS):
        right, wrong = right + drifted[cell], wrong + drifted[WRONG + cell]
        to_right += day[cell] * spare[cell]
        to_wrong += SCALE_OFFSETS[cell] * spare[WRONG + cell]
    out[ENTER_SCALE] += right * to_wrong
    out[LEAVE_SCALE] += wrong * to_right
    out[REDRAW] += right * to_right
    redraw(drifted, switches, day)
    for mode in range(MODES):
        stay = enter = leave = np.float32(0)
        for level in range(len(message) // MODES):
            stay += drifted[mode * LEVELS + level] * message[mode * LEVELS + level]
            enter += drifted[level] * message[mode * LEVELS + level]
            leave += drifted[mode * LEVELS + level] * message[level]
        out[STAY + mode] += stay
        if mode != GOOD:
            out[ENTER + mode] += enter
            out[LEAVE + mode] += leave
    redraw_back(spare, switches, day)
    flow = np.float32(0)
    for at in range(STATES - 1):
        flow += CONDUCTANCE[at] * (before[at + 1] - before[at]) * (spare[at + 1] - spare[at])
    out[DRIFT] -= flow
    drift(spare, switches[DRIFT], message)


@vectorised
def _scale(values: Floats, factor: np.float32) -> None:
    for state in range(STATES):
        values[state] *= factor


@vectorised
def _inner(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for state in range(STATES):
        total += first[state] * second[state]
    return total


_IS_WRONG = (np.arange(LEVELS) >= WRONG).astype(np.float32)


@vectorised
def _add_slopes(out: Floats, probs: Floats, slopes: Floats) -> None:
    """out += h · probs. `slopes` has h of each mode, then of a right scale and of a wrong one."""
    more = slopes[MODES + 1] - slopes[MODES]
    for mode in range(MODES):
        right = slopes[mode] + slopes[MODES]
        for level in range(len(out) // MODES):
            out[mode * LEVELS + level] += (right + more * _IS_WRONG[level]) * probs[
                mode * LEVELS + level
            ]


@vectorised
def _of_now(past: Floats, future: Floats, out: Floats) -> None:
    """The derivative in the logs of the last reading's potentials."""
    for mode in range(MODES):
        total = wrong = np.float32(0)
        for level in range(len(past) // MODES):
            total += past[mode * LEVELS + level] * future[mode * LEVELS + level]
            wrong += past[mode * LEVELS + level] * future[mode * LEVELS + level] * _IS_WRONG[level]
        out[NOW + mode] += total
        out[NOW_SCALE] += wrong


@vectorised
def _misfit(past: Floats, future: Floats, misfit: Floats) -> np.float32:
    total = np.float32(0)
    for cell in range(CELLS):
        for level in (cell, WRONG + cell):
            total += past[level] * future[level] * misfit[cell]
            total += (
                past[HALF * LEVELS + level] * future[HALF * LEVELS + level] * misfit[CELLS + cell]
            )
    return total


@vectorised
def _to_scores(scores: Floats, switches: Floats, dt: float, out: Floats) -> None:
    """From the derivative in each potential to that in its score."""
    for index in range(NOW):
        out[index] *= switches[index]
    for index in (ENTER_SCALE, LEAVE_SCALE, REDRAW, WEIGHT):
        out[index] *= switches[index]
    for mode in range(MODES):
        out[STAY + mode] *= STAY_RATE * dt * (1 + 2 * abs(scores[STAY + mode]))
    out[DRIFT] *= switches[DRIFT] * (1 - switches[DRIFT] / FASTEST_DRIFT)
    for index in range(len(out)):  # a score at its limit may only come back
        if abs(scores[index]) > LARGEST_SCORE and out[index] * scores[index] < 0:
            out[index] = 0
