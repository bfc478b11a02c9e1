"""A hidden Markov model of the heart-rate sensor, with the forward and backward algorithms.

    state       (the sensor's mode, whether the meter's scale is wrong, the day's offset)
    transition  the offset drifts; then the scale or the day may change; then GOOD ⇄ another mode
    emission    the fit of the reading in GOOD, that of twice the reading in HALF, and else 1

The mode and the scale are separate, so both sensors can be wrong at once. A wrong scale moves the
offset in one jump, and so does a body that is different today. Those two and a faulty sensor
compete to explain a residual.

A distribution is [STATES], mode after mode from GOOD. A mode's levels are its offsets under a right
scale, and then under a wrong one.
"""

import numpy as np

from truebeat.compiled import Floats, Record, Records, record, vectorised
from truebeat.detection.pulse.modes import FIRST_FAULT, GOOD, HALF, MODES
from truebeat.detection.pulse.potentials import (
    CELLS,
    DRIFT,
    ENTER,
    ENTER_SCALE,
    LEAVE,
    LEAVE_SCALE,
    NOW,
    NOW_SCALE,
    OFFSETS,
    REDRAW,
    STAY,
    Potentials,
)

LEVELS = 2 * CELLS
STATES = MODES * LEVELS
WRONG = CELLS  # the first level under a wrong scale
# How readily the offset passes from each state to the next, and never out of its own grid.
CONDUCTANCE = np.tile(np.r_[(4 / np.diff(OFFSETS)) ** 2, 0], 2 * MODES).astype(np.float32)
# P(offset | the scale has just gone wrong)
SCALE_OFFSETS = np.minimum(np.abs(OFFSETS) / 10, 1) ** 2
SCALE_OFFSETS /= SCALE_OFFSETS.sum()
_FLOOR = np.float32(1e-18)  # no state is ever ruled out for good

# P(state | the readings so far); zeros before the first
FILTER = record(probs=("f4", STATES))
# Given the readings so far, or given them all once smoothed.
POSTERIOR = record(
    probs=("f4", MODES),  # P(mode)
    scale="f4",  # P(the scale is wrong)
    offset="f4",  # bpm; its mean, given a right scale
    began="f4",  # P(the reading before was right | this one is wrong)
    ended="f4",  # P(the reading before was wrong | this one is right)
    scale_began="f4",  # P(the scale was right at the reading before | it is wrong)
)


@vectorised
def hmm_filter(
    filters: Records,
    readings: Records,
    potentials: Potentials,
    filtered_probs: Floats,
    summarise: bool,
) -> Records:
    """The posterior at each reading, if it is to `summarise`. `filters` is advanced.

    `filtered_probs` is [readings, STATES] for the smoother, or has no rows.
    """
    posteriors = np.zeros(len(readings), POSTERIOR)
    before, levels = np.empty(STATES, np.float32), np.empty(LEVELS, np.float32)
    for row, seen in enumerate(readings):
        probs, switches, day = (
            filters[seen.ride].probs,
            potentials.switches[row],
            potentials.day[row],
        )
        if probs[0] == 0:
            for cell in range(CELLS):
                probs[cell] = day[cell]
        drift(probs, switches[DRIFT], before)
        posteriors[row].scale_began = redraw(before, switches, day)
        switch(before, switches, ENTER, LEAVE, probs)
        weigh(probs, potentials.fits[row])
        normalise(probs)
        if len(filtered_probs):
            for state in range(STATES):
                filtered_probs[row, state] = probs[state]
        if summarise:
            _marginals(probs, switches[NOW:], switches[NOW_SCALE], levels, posteriors[row])
            _onsets(before, switches, posteriors[row])
    return posteriors


@vectorised
def hmm_smoother(filtered_probs: Floats, potentials: Potentials, backward: Floats) -> Records:
    """The posterior at each of one ride's readings, given them all.

    `backward` is the message from the readings after these, or zeros at the ride's end. It is
    passed back over them.
    """
    posteriors = np.zeros(len(filtered_probs), POSTERIOR)
    spare, levels = np.empty(STATES, np.float32), np.empty(LEVELS, np.float32)
    evenly = np.ones(MODES, np.float32)
    for row in range(len(filtered_probs) - 1, -1, -1):
        switches = potentials.switches[row]
        if backward[0] == 0:
            last_evidence(switches, backward)
        for state in range(STATES):
            spare[state] = filtered_probs[row, state] * backward[state]
        _marginals(spare, evenly, evenly[0], levels, posteriors[row])
        weigh(backward, potentials.fits[row])
        normalise(backward)
        switch(backward, switches, LEAVE, ENTER, spare)
        redraw_back(spare, switches, potentials.day[row])
        drift(spare, switches[DRIFT], backward)
    return posteriors


@vectorised
def last_evidence(switches: Floats, out: Floats) -> None:
    """Each state's potential for being the last."""
    for mode in range(MODES):
        right, wrong = switches[NOW + mode], switches[NOW + mode] * switches[NOW_SCALE]
        for cell in range(CELLS):
            out[mode * LEVELS + cell], out[mode * LEVELS + WRONG + cell] = right, wrong


@vectorised
def drift(before: Floats, rate: float, after: Floats) -> None:
    """Diffusion along the offsets. It is its own transpose."""
    after[0] = before[0] + rate * CONDUCTANCE[0] * (before[1] - before[0])
    for state in range(1, STATES - 1):
        from_above = CONDUCTANCE[state] * (before[state + 1] - before[state])
        from_below = CONDUCTANCE[state - 1] * (before[state - 1] - before[state])
        after[state] = before[state] + rate * (from_above + from_below)
    after[-1] = before[-1] + rate * CONDUCTANCE[-2] * (before[-2] - before[-1])


@vectorised
def redraw(probs: Floats, switches: Floats, day: Floats) -> float:
    """The offset is drawn afresh when the scale goes wrong or right, or after a long stop.

    Only GOOD, the first mode, can show those. Returns the share of a wrong scale that is new.
    """
    right = wrong = np.float32(0)
    for cell in range(CELLS):
        right, wrong = right + probs[cell], wrong + probs[WRONG + cell]
    entering = switches[ENTER_SCALE] * right
    anew = switches[LEAVE_SCALE] * wrong + switches[REDRAW] * right
    for cell in range(CELLS):
        probs[cell] += anew * day[cell]
        probs[WRONG + cell] += entering * SCALE_OFFSETS[cell]
    return float(entering / (entering + wrong + _FLOOR))


@vectorised
def redraw_back(probs: Floats, switches: Floats, day: Floats) -> None:
    """The transpose of `redraw`."""
    right = wrong = np.float32(0)
    for cell in range(CELLS):
        right += day[cell] * probs[cell]
        wrong += SCALE_OFFSETS[cell] * probs[WRONG + cell]
    for cell in range(CELLS):
        probs[cell] += switches[ENTER_SCALE] * wrong + switches[REDRAW] * right
        probs[WRONG + cell] += switches[LEAVE_SCALE] * right


@vectorised
def switch(before: Floats, switches: Floats, away: int, back: int, after: Floats) -> None:
    """Between GOOD and each other mode. With `away` and `back` exchanged, it is the transpose."""
    levels = len(before) // MODES  # not the constant, with which the loops would be unrolled
    for level in range(levels):
        after[level] = switches[STAY + GOOD] * before[level]
    for mode in range(GOOD + 1, MODES):
        stay, enter, leave = switches[STAY + mode], switches[away + mode], switches[back + mode]
        for level in range(levels):
            after[mode * LEVELS + level] = (
                stay * before[mode * LEVELS + level] + enter * before[level]
            )
            after[level] += leave * before[mode * LEVELS + level]


@vectorised
def weigh(probs: Floats, fits: Floats) -> None:
    """By the emission."""
    for cell in range(CELLS):
        for level in (cell, WRONG + cell):
            probs[GOOD * LEVELS + level] *= fits[cell]
            probs[HALF * LEVELS + level] *= fits[CELLS + cell]


@vectorised
def normalise(probs: Floats) -> float:
    """Returns the sum that it divided by."""
    total = np.float32(0)
    for state in range(STATES):
        total += probs[state]
    share = np.float32(1) / total
    for state in range(STATES):
        probs[state] = probs[state] * share + _FLOOR
    return float(total)


@vectorised
def _marginals(
    probs: Floats, of_mode: Floats, of_wrong: float, levels: Floats, out: Record
) -> None:
    """Of `probs`, weighted by its mode and by a wrong scale. `levels` is room to work in."""
    for level in range(len(levels)):
        levels[level] = 0
    for mode in range(MODES):
        total = np.float32(0)
        for level in range(len(levels)):
            weight = of_mode[mode] * (of_wrong if level >= WRONG else np.float32(1))
            levels[level] += weight * probs[mode * LEVELS + level]
            total += weight * probs[mode * LEVELS + level]
        out.probs[mode] = total
    right = wrong = offset = np.float32(0)
    for cell in range(CELLS):
        right, wrong = right + levels[cell], wrong + levels[WRONG + cell]
        offset += OFFSETS[cell] * levels[cell]
    out.scale, out.offset = wrong / (right + wrong), offset / right
    for mode in range(MODES):
        out.probs[mode] /= right + wrong


@vectorised
def _onsets(before: Floats, switches: Floats, out: Record) -> None:
    """How much of each mode came by a switch at this reading."""
    good = _total(before, GOOD)
    wrong = began = returning = 0.0
    for mode in range(FIRST_FAULT, MODES):
        there, entering = _total(before, mode), switches[ENTER + mode] * good
        began += out.probs[mode] * entering / (entering + switches[STAY + mode] * there + 1e-30)
        wrong += out.probs[mode]
        returning += switches[LEAVE + mode] * there
    out.began = began / (wrong + 1e-30)
    share_good = out.probs[GOOD] / (out.probs[GOOD] + out.probs[GOOD + 1] + 1e-30)
    out.ended = share_good * returning / (returning + switches[STAY + GOOD] * good)


@vectorised
def _total(probs: Floats, mode: int) -> float:
    total = np.float32(0)
    for level in range(len(probs) // MODES):
        total += probs[mode * LEVELS + level]
    return float(total)
