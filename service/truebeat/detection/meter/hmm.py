"""A hidden Markov model of the meter's mode, with the forward and backward algorithms.

    transition[i, j] = stay[j] · (i == j) + leave[i] · enter[j]

with `leave[GOOD] = enter[GOOD] = 1`, and no second term from GOOD to itself. The scorer sets these
potentials afresh at each step. A mode that the reading rules out, such as a dropout at 200 W, gets
0 for both of its own, which is all that the emission does.

While a gap in the watts lasts, nothing could show a dropout ending or beginning, so those two
potentials are then fixed and small. Left free, a scorer learns to switch at every step, and the
chain forgets how the gap began.
"""

import numpy as np

from truebeat.compiled import Floats, Record, Records, clip, compiled, record
from truebeat.detection.meter import features
from truebeat.detection.meter.modes import (
    DEAD,
    DROPOUT,
    GOOD,
    IMPOSSIBLE,
    MODES,
    NAMES,
    ONE_SIDE,
    SPIKE,
    STUCK,
)
from truebeat.detection.network import Ports
from truebeat.effort.terrain import HOLD

ENTER, STAY, LEAVE = (MODES * part for part in range(3))  # where each part of the scores starts
SCORES = 3 * MODES
PORTS = Ports(
    features.NAMES, tuple(f"{part}_{mode}" for part in ("enter", "stay", "leave") for mode in NAMES)
)
LARGEST_SCORE = 25.0  # of a log-potential
STAY_RATE = 0.1  # a second; the log-potential is this · dt · score · (1 + |score|)
_MID_GAP = -10.0  # the log-potential of either switch then
_ONSET = 6.0  # s at the start of a gap, within which cadence may follow the watts

FILTER = record(probs=("f4", MODES))  # P(mode | the steps so far); zeros before the first
_FLOOR = 1e-25  # so that some mode is always possible


def potentials_of(steps: Records, scores: Floats, rate: float) -> Floats:
    """[steps, SCORES]. `rate` is added to the score of entering each fault."""
    potentials = _log_potentials(steps, scores, rate)
    return np.exp(potentials, out=potentials)


@compiled
def _log_potentials(steps: Records, scores: Floats, rate: float) -> Floats:
    out = np.empty_like(scores)
    for row, step in enumerate(steps):
        for mode in range(MODES):
            stay = scores[row, STAY + mode]
            stay *= STAY_RATE * step.dt * (1 + abs(stay))
            enter, leave = scores[row, ENTER + mode] + rate, scores[row, LEAVE + mode]
            if mode == GOOD:
                enter = stay = leave = 0.0
            ruled_out = 0.0 if _is_possible(mode, step) else -np.inf
            out[row, ENTER + mode] = clip(enter, -LARGEST_SCORE, LARGEST_SCORE) + ruled_out
            out[row, STAY + mode] = clip(stay, -LARGEST_SCORE, LARGEST_SCORE) + ruled_out
            out[row, LEAVE + mode] = clip(leave, -LARGEST_SCORE, LARGEST_SCORE)
        if step.held > step.dt:  # a freeze begins with its value, never in the middle of it
            out[row, ENTER + STUCK] = -np.inf
        for mode in (DROPOUT, DEAD):
            if not can_enter(step) and _is_possible(mode, step):
                out[row, ENTER + mode] = _MID_GAP
            if not can_leave(mode, step):
                out[row, LEAVE + mode] = _MID_GAP
    return out


@compiled
def can_enter(step: Record) -> bool:
    """Whether the scorer has the say on a dropout beginning here."""
    return bool(step.gap_for <= _ONSET + step.dt)


@compiled
def can_leave(mode: int, step: Record) -> bool:
    """The same, on that kind of dropout ending."""
    return not _is_possible(mode, step)


@compiled
def _is_possible(mode: int, step: Record) -> bool:
    if step.power < 0 or step.power > IMPOSSIBLE:
        return mode == SPIKE
    if step.power > 0:
        return mode not in (DROPOUT, DEAD) and (mode != STUCK or step.held > 0)
    if mode == DEAD:
        # A cadence that has just gone silent is still held, so only one beside a reading counts.
        return not (step.cadence > 0 and (step.power == 0 or step.silent_for > 2 * HOLD))
    return mode in (GOOD, DROPOUT, ONE_SIDE)


@compiled
def hmm_filter(filters: Records, steps: Records, potentials: Floats) -> Floats:
    """[steps, MODES]: P(mode | the steps so far). `filters` is advanced."""
    filtered_probs, predicted = np.empty((len(steps), MODES), np.float32), np.empty(MODES)
    for row, step in enumerate(steps):
        probs = filters[step.ride].probs
        if probs[GOOD] == 0:
            probs[GOOD] = 1
        predict(probs, potentials[row], predicted)
        evidence = predicted.sum()
        for mode in range(MODES):
            probs[mode] = filtered_probs[row, mode] = predicted[mode] / evidence + _FLOOR
    return filtered_probs


@compiled
def hmm_smoother(filtered_probs: Floats, potentials: Floats) -> Floats:
    """[steps, MODES]: P(mode | all the steps) of one ride."""
    smoothed_probs = np.empty_like(filtered_probs)
    backward, spare = np.ones(MODES), np.empty(MODES)
    for row in range(len(filtered_probs) - 1, -1, -1):
        total = 0.0
        for mode in range(MODES):
            total += filtered_probs[row, mode] * backward[mode]
        for mode in range(MODES):
            smoothed_probs[row, mode] = filtered_probs[row, mode] * backward[mode] / total
            spare[mode] = backward[mode] / total
        retrodict(spare, potentials[row], backward)
    return smoothed_probs


@compiled
def predict(before: Floats, potentials: Floats, after: Floats) -> None:
    """after = before · transition"""
    leaving = 0.0
    for mode in range(GOOD + 1, MODES):
        leaving += float(before[mode]) * potentials[LEAVE + mode]
    for mode in range(MODES):
        source = leaving + (before[GOOD] if mode != GOOD else 0.0)
        after[mode] = float(before[mode]) * potentials[STAY + mode]
        after[mode] += source * potentials[ENTER + mode]


@compiled
def retrodict(after: Floats, potentials: Floats, before: Floats) -> None:
    """before = transition · after"""
    entering = 0.0
    for mode in range(GOOD + 1, MODES):
        entering += potentials[ENTER + mode] * after[mode]
    for mode in range(MODES):
        target = entering + (potentials[ENTER + GOOD] * after[GOOD] if mode != GOOD else 0.0)
        before[mode] = potentials[STAY + mode] * after[mode] + potentials[LEAVE + mode] * target
