"""From the scorer's outputs to the numbers that one step of the pulse's chain is made of.

The scorer sets the potentials afresh at each reading, after Georgatzis and Williams (2015). They
need not sum to 1, so a leap in the reading counts for every path that switches there, and the
smoother can convict the minutes before it. `NOW` is the evidence that does not add up from reading
to reading, such as the ride's mean power. It weighs the last reading only.

    fit = exp(-weight · (√(1 + u²) - 2)), with u = (reading - expected - offset) / wander
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Record, Records, compiled, vectorised
from truebeat.detection.decisions import METER_SHIFT, Rates
from truebeat.detection.network import Ports
from truebeat.detection.pulse import features
from truebeat.detection.pulse.features import spread_of
from truebeat.detection.pulse.modes import FIRST_FAULT, FROZEN, MODES, NAMES
from truebeat.effort.habits import HABIT
from truebeat.effort.inputs import PAUSE

_ONE_SIDE = np.array([2, 6, 10.5, 16, 23, 32, 44, 60], np.float32)
OFFSETS = np.r_[-_ONE_SIDE[::-1], _ONE_SIDE]  # bpm; the grid of the day's offset
CELLS = len(OFFSETS)
_WIDTHS = np.gradient(OFFSETS)

# Where each log-potential is among a reading's scores. The first four have one for each mode.
ENTER, STAY, LEAVE, NOW = (MODES * part for part in range(4))
_SINGLE = ("enter_scale", "leave_scale", "now_scale", "redraw", "weight", "drift")
SCORES = 4 * MODES + len(_SINGLE)
ENTER_SCALE, LEAVE_SCALE, NOW_SCALE, REDRAW, WEIGHT, DRIFT = range(4 * MODES, SCORES)
PORTS = Ports(
    features.NAMES,
    (*(f"{part}_{mode}" for part in ("enter", "stay", "leave", "now") for mode in NAMES), *_SINGLE),
)

LARGEST_SCORE = 18.0  # with the filter's floor, this keeps every product within a float's range
# A score of 0 stands for these.
STAY_RATE = 0.02  # a second; the log-potential is this · dt · score · (1 + |score|)
WEIGHT_RATE = 1 / 30  # a second, since residuals are correlated for about half a minute
DRIFT_RATE = 3e-4  # a second, of passing 4 bpm: about 6 bpm in an hour
FASTEST_DRIFT = 0.3  # in one step
LONGEST_DRIFT = 600.0  # s of a gap that the offset drifts through
_STOP = 300.0  # s without a reading, after which the body may be at another level
_USUAL_MISFIT = 2.0  # of √(1 + u²), at which the fit is 1
_TAILS = 3.0  # degrees of freedom of the day's offset: a body is far off its usual at times


class Potentials(NamedTuple):
    """Each has a row for each reading."""

    switches: Floats  # [SCORES]; the weight and the drift are for the whole step
    fits: Floats  # [2 · CELLS]; the likelihood of the reading, then of twice the reading
    day: Floats  # [CELLS]; P(offset) on a day with a right meter


def potentials_of(priors: Records, readings: Records, scores: Floats, rates: Rates) -> Potentials:
    switches = _log_switches(priors, readings, scores, rates)
    np.exp(switches, out=switches)
    fits, day = _log_fits(priors, readings, switches)
    return Potentials(switches, np.exp(fits, out=fits), day)


@compiled
def _log_switches(priors: Records, readings: Records, scores: Floats, rates: Rates) -> Floats:
    out = scores.copy()
    for row, seen in enumerate(readings):
        dt = np.float32(STAY_RATE * min(seen.gap, PAUSE))
        for mode in range(MODES):
            out[row, STAY + mode] *= dt * (np.float32(1) + abs(scores[row, STAY + mode]))
        shift = priors[seen.ride].rate_shift
        for mode in range(FIRST_FAULT, MODES):
            out[row, ENTER + mode] += np.float32(rates.heart_rate + shift)
        out[row, ENTER_SCALE] += rates.scale + METER_SHIFT * shift
    flat, largest = out.reshape(-1), np.float32(LARGEST_SCORE)
    for index in range(len(flat)):
        flat[index] = min(max(flat[index], -largest), largest)
    for row, seen in enumerate(readings):
        if not (priors[seen.ride].knows_meter and seen.has_power):
            out[row, ENTER_SCALE] = -np.inf
        if seen.gap < _STOP:
            out[row, REDRAW] = -np.inf
        if seen.held:  # a freeze begins with its value, never in the middle of it
            out[row, ENTER + FROZEN] = -np.inf
    return out


@vectorised
def _log_fits(priors: Records, readings: Records, switches: Floats) -> tuple[Floats, Floats]:
    """Also turns the weight and the drift among `switches` into those of the whole step."""
    fits = np.empty((len(readings), 2 * CELLS), np.float32)
    day = np.empty((len(readings), CELLS), np.float32)
    largest, spread = np.float32(LARGEST_SCORE), 0.0
    for row, seen in enumerate(readings):
        prior = priors[seen.ride]
        switches[row, WEIGHT] *= WEIGHT_RATE * min(seen.gap, PAUSE)
        drifted = switches[row, DRIFT] * DRIFT_RATE * min(seen.gap, LONGEST_DRIFT)
        switches[row, DRIFT] = FASTEST_DRIFT * drifted / (FASTEST_DRIFT + drifted)
        weight, fit = switches[row, WEIGHT], fits[row]
        misfits(prior, seen, fit)
        for index in range(len(fit)):
            fit[index] = min(max(-weight * fit[index], -largest), largest)
        if spread_of(prior, seen) == spread:
            for cell in range(CELLS):
                day[row, cell] = day[row - 1, cell]
        else:
            spread = spread_of(prior, seen)
            _student(spread, day[row])
    return fits, day


_MULTIPLES = np.repeat(np.array([1, 2], np.float32), CELLS)
_OFFSETS_TWICE = np.tile(OFFSETS, 2)


@vectorised
def misfits(prior: Record, seen: Record, out: Floats) -> None:
    """√(1 + u²) - 2 at each offset: for the reading, then for twice the reading."""
    one = np.float32(1)
    precision = one / ((seen.wander + one) * np.exp(prior.usual[HABIT.noise]))
    reading, expected = seen.heart_rate, seen.expected
    for index in range(len(out)):
        u = (_MULTIPLES[index] * reading - expected - _OFFSETS_TWICE[index]) * precision
        out[index] = np.sqrt(one + u * u) - np.float32(_USUAL_MISFIT)


@compiled
def _student(spread: float, out: Floats) -> None:
    total = 0.0
    for cell in range(CELLS):
        tails = 1 + OFFSETS[cell] ** 2 / (_TAILS * spread**2)
        out[cell] = _WIDTHS[cell] / (tails * tails)
        total += out[cell]
    for cell in range(CELLS):
        out[cell] /= total
