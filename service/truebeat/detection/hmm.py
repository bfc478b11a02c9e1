"""The model of the sensors: a hidden Markov model of their mode and of the day's offset.

    state       (mode, offset), with the offset in bpm on the grid `OFFSETS`
    transition  GOOD ⇄ each other mode, and the offset drifts to its neighbours
    emission    exp(-weight · √(1 + u²)), with u = (reading - expected - offset) / wander

The emission holds in GOOD and METER, and for twice the reading in HALF. Elsewhere a reading says
nothing of the offset. A wrong meter moves the offset in one jump, further than a day's form does,
so the two compete to explain a residual.

The scorer sets the potentials afresh at each reading, after Georgatzis and Williams (2015): those
of entering, staying in and leaving each mode, the emission's weight and the drift. They need not
sum to 1, so a leap in the reading counts for every path that switches there, and the smoother can
convict the minutes before it. One more, `NOW`, is the evidence that does not add up from reading
to reading, such as the ride's mean power. It weighs the last reading only.
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Record, Records, record, vectorised
from truebeat.detection.features import spread_of
from truebeat.detection.modes import FIRST_FAULT, FROZEN, GOOD, HALF, METER, MODES, UNEXPLAINED
from truebeat.detection.observations import Batch
from truebeat.model.effort import PAUSE
from truebeat.model.habits import HABIT

_ONE_SIDE = np.array([2, 6, 10.5, 16, 23, 32, 44, 60], np.float32)
OFFSETS = np.r_[-_ONE_SIDE[::-1], _ONE_SIDE]  # bpm
CELLS = len(OFFSETS)
STATES = MODES * CELLS  # mode after mode
_WIDTHS = np.gradient(OFFSETS)
# How readily the offset passes from each state to the next: never from one mode into another.
CONDUCTANCE = np.tile(np.r_[(4 / np.diff(OFFSETS)) ** 2, 0], MODES).astype(np.float32)
# P(offset | the meter has just gone wrong)
METER_OFFSETS = np.minimum(np.abs(OFFSETS) / 10, 1) ** 2
METER_OFFSETS /= METER_OFFSETS.sum()

# Where each log-potential is among a reading's scores. The first four have one for each mode.
ENTER, STAY, LEAVE, NOW = (MODES * part for part in range(4))
WEIGHT, DRIFT = 4 * MODES, 4 * MODES + 1
SCORES = 48  # a multiple of the processor's vectors
LARGEST_SCORE = 18.0  # with the floor, this keeps every product within a float's range
_FLOOR = 1e-18  # no state is ever ruled out for good
_TINY = 1e-30
# A score of 0 stands for these.
STAY_RATE = 0.02  # a second; the log-potential is this · dt · score · (1 + |score|)
_WEIGHT_RATE = 1 / 30  # a second, since residuals are correlated for about half a minute
_DRIFT_RATE = 3e-4  # a second, of passing 4 bpm: about 6 bpm in an hour
FASTEST_DRIFT = 0.3  # in one step
_USUAL_MISFIT = 2.0  # of √(1 + u²), at which the emission is 1


class Rates(NamedTuple):
    """Log of how much likelier faults are in the world than in the scorer's training."""

    heart_rate: float = 0.0
    meter: float = 0.0


class Step(NamedTuple):
    """The model at one reading."""

    potentials: Floats  # [SCORES]; the emission's weight and the drift are for the whole step
    emission: Floats  # [STATES]
    day: Floats  # [CELLS]; P(offset) on a day with a right meter


POSTERIOR = record(
    probs=("f4", MODES),  # P(mode | the readings so far), or given them all once smoothed
    began="f4",  # P(the reading before was right | this one is wrong)
    ended="f4",  # P(the reading before was wrong | this one is right)
    meter_began="f4",  # P(the meter was right at the reading before | it is wrong)
)
# P(mode, offset | the readings so far); zeros before the first
FILTER = record(filtered=("f4", STATES))


@vectorised
def hmm_filter(
    filters: Records, batch: Batch, scores: Floats, rates: Rates, keep: bool
) -> tuple[Records, Floats]:
    """The posterior at each reading, and with `keep` each one's whole state, for the smoother."""
    posteriors, priors = np.zeros(len(scores), POSTERIOR), batch.priors
    kept = np.empty((len(scores) * keep, STATES), np.float32)
    step, before, predicted = scratch()
    potentials, emission, day = step
    for row, seen in enumerate(batch.observations):
        if seen.has_reading:
            filtered = filters[seen.ride].filtered
            prepare(priors[seen.ride], seen, scores[row], rates, step)
            if filtered[0] == 0:
                filtered[:CELLS] = day
            drift(filtered, potentials[DRIFT], before)
            predict(before, potentials, day, predicted)
            condition_on(predicted, emission, filtered)
            _summarise(before, predicted, filtered, potentials, posteriors[row])
            for index in range(STATES * keep):
                kept[row, index] = filtered[index]
    return posteriors, kept


@vectorised
def hmm_smoother(ride: Batch, scores: Floats, rates: Rates, filtered: Floats) -> Records:
    """The posterior at each of one ride's readings, given them all."""
    posteriors, observations, later = np.zeros(len(scores), POSTERIOR), ride.observations, -1
    step, future, spare = scratch()
    potentials, emission, day = step
    for row in range(len(scores) - 1, -1, -1):
        if not observations[row].has_reading:
            continue
        prepare(ride.priors[0], observations[row], scores[row], rates, step)
        for index in range(STATES * (later < 0)):
            future[index] = potentials[NOW + index // CELLS]
        probs = posteriors[row].probs
        for mode in range(MODES):
            probs[mode] = dot(filtered[row], mode, future, mode)
        probs /= probs.sum()
        # No start is in doubt any more, so a fault is as old as its flag.
        posteriors[row].began = posteriors[row].meter_began = 1
        if later >= 0:
            posteriors[later].meter_began = probs[METER] < 0.5
        condition_on(future, emission, future)
        retrodict(future, potentials, day, spare)
        drift(spare, potentials[DRIFT], future)
        later = row
    return posteriors


@vectorised
def scratch() -> tuple[Step, Floats, Floats]:
    """Room for a step, and for two distributions over the states."""
    f = np.float32
    step = Step(np.ones(SCORES, f), np.ones(STATES, f), np.ones(CELLS, f))
    return step, np.ones(STATES, f), np.ones(STATES, f)


@vectorised
def prepare(prior: Record, seen: Record, scores: Floats, rates: Rates, step: Step) -> None:
    potentials, emission, day = step
    f, dt = np.float32, np.float32(min(seen.gap, PAUSE))
    for index in range(SCORES):
        potentials[index] = scores[index]
    for mode in range(MODES):
        stay = potentials[STAY + mode]
        potentials[STAY + mode] = f(STAY_RATE) * dt * stay * (f(1) + abs(stay))
        potentials[ENTER + mode] += f(rates.heart_rate) if mode >= FIRST_FAULT else f(0)
    potentials[ENTER + METER] += f(rates.meter)
    # A wrong meter and an odd day look alike all ride long, so time alone favours neither.
    potentials[STAY + METER] = potentials[STAY + GOOD]
    for index in range(SCORES):
        potentials[index] = _exp(potentials[index])
    if not (prior.knows_meter and seen.has_power):
        potentials[ENTER + METER] = 0
    if seen.held:  # a freeze begins with its value, never in the middle of it
        potentials[ENTER + FROZEN] = 0
    potentials[WEIGHT] *= f(_WEIGHT_RATE) * dt
    drifted = potentials[DRIFT] * f(_DRIFT_RATE * min(seen.gap, 600.0))
    potentials[DRIFT] = f(FASTEST_DRIFT) * drifted / (f(FASTEST_DRIFT) + drifted)

    weight, precision = potentials[WEIGHT], precision_of(prior, seen)
    residual, tails = seen.heart_rate - seen.expected, f(1 / (3 * spread_of(prior, seen) ** 2))
    doubled, total = residual + seen.heart_rate, f(0)
    for cell in range(CELLS):
        fit = _exp(-weight * misfit(residual - OFFSETS[cell], precision))
        emission[GOOD * CELLS + cell] = emission[METER * CELLS + cell] = fit
        emission[HALF * CELLS + cell] = _exp(-weight * misfit(doubled - OFFSETS[cell], precision))
        density = f(1) / (f(1) + tails * OFFSETS[cell] * OFFSETS[cell])  # Student's t: 3 degrees
        day[cell] = _WIDTHS[cell] * density * density
        total += day[cell]
    for cell in range(CELLS):
        day[cell] /= total


@vectorised
def precision_of(prior: Record, seen: Record) -> np.float32:
    wander = (seen.wander + np.float32(1)) * _exp(prior.usual[HABIT.noise])
    return np.float32(1 / (wander * wander))


@vectorised
def misfit(error: np.float32, precision: np.float32) -> np.float32:
    f = np.float32
    return f(np.sqrt(f(1) + error * error * precision) - f(_USUAL_MISFIT))


@vectorised
def drift(before: Floats, rate: float, after: Floats) -> None:
    """Diffusion along the offsets. It is its own transpose."""
    for index in range(STATES):
        after[index] = before[index]
    for index in range(STATES - 1):
        after[index] += rate * CONDUCTANCE[index] * (before[index + 1] - before[index])
    for index in range(STATES - 1):
        after[index + 1] -= rate * CONDUCTANCE[index] * (before[index + 1] - before[index])


@vectorised
def predict(before: Floats, potentials: Floats, day: Floats, after: Floats) -> None:
    """The switch of mode. The offset is drawn afresh when the meter goes wrong, or right."""
    _switch(before, potentials, ENTER, LEAVE, after)
    entering = potentials[ENTER + METER] * total_of(before, GOOD)
    leaving = potentials[LEAVE + METER] * total_of(before, METER)
    for cell in range(CELLS):
        after[METER * CELLS + cell] += entering * METER_OFFSETS[cell]
        after[GOOD * CELLS + cell] += leaving * day[cell]


@vectorised
def retrodict(after: Floats, potentials: Floats, day: Floats, before: Floats) -> None:
    """The transpose of `predict`."""
    _switch(after, potentials, LEAVE, ENTER, before)
    entering = potentials[ENTER + METER] * dot(after, METER, METER_OFFSETS, 0)
    leaving = potentials[LEAVE + METER] * dot(after, GOOD, day, 0)
    for cell in range(CELLS):
        before[GOOD * CELLS + cell] += entering
        before[METER * CELLS + cell] += leaving


@vectorised
def _switch(given: Floats, potentials: Floats, away: int, back: int, out: Floats) -> None:
    for cell in range(CELLS):
        out[cell] = potentials[STAY + GOOD] * given[cell]
    for mode in range(GOOD + 1, MODES):
        stay, keeps_offset = potentials[STAY + mode], np.float32(mode != METER)
        there, home = keeps_offset * potentials[away + mode], keeps_offset * potentials[back + mode]
        for cell in range(CELLS):
            here = given[mode * CELLS + cell]
            out[mode * CELLS + cell] = stay * here + there * given[cell]
            out[cell] += home * here


@vectorised
def condition_on(predicted: Floats, emission: Floats, out: Floats) -> np.float32:
    """Returns the sum that `out` was divided by."""
    total = np.float32(0)
    for index in range(STATES):
        out[index] = predicted[index] * emission[index]
        total += out[index]
    scale = np.float32(1) / total
    for index in range(STATES):
        out[index] = out[index] * scale + np.float32(_FLOOR)
    return total


@vectorised
def _summarise(
    before: Floats, predicted: Floats, filtered: Floats, potentials: Floats, out: Record
) -> None:
    probs, good = out.probs, total_of(before, GOOD)
    total = wrong = began = ended = np.float32(0)
    for mode in range(MODES):
        probs[mode] = potentials[NOW + mode] * total_of(filtered, mode)
        total += probs[mode]
    for mode in range(FIRST_FAULT, MODES):
        wrong += probs[mode]
        began += probs[mode] * _entered(potentials, good, predicted, mode)
        ended += potentials[LEAVE + mode] * total_of(before, mode)
    out.meter_began = _entered(potentials, good, predicted, METER)
    right = np.float64(probs[GOOD]) + probs[UNEXPLAINED] + probs[METER]
    out.began = min(began / wrong, 1.0)
    out.ended = min(ended / total_of(predicted, GOOD) * probs[GOOD] / right, 1.0)
    scale = np.float32(1) / total
    for mode in range(MODES):
        probs[mode] *= scale


@vectorised
def _entered(potentials: Floats, good: np.float32, predicted: Floats, mode: int) -> float:
    """P(the mode before was GOOD | it is this one now)."""
    entered = potentials[ENTER + mode] * good / max(total_of(predicted, mode), np.float32(_TINY))
    return float(min(entered, np.float32(1)))


@vectorised
def total_of(states: Floats, mode: int) -> np.float32:
    total = np.float32(0)
    for cell in range(CELLS):
        total += states[mode * CELLS + cell]
    return total


@vectorised
def dot(first: Floats, first_mode: int, second: Floats, second_mode: int) -> np.float32:
    total = np.float32(0)
    for cell in range(CELLS):
        total += first[first_mode * CELLS + cell] * second[second_mode * CELLS + cell]
    return total


@vectorised
def _exp(x: np.float32) -> np.float32:
    """Within 0.2%, and held to `LARGEST_SCORE`. Unlike the library's, it vectorises."""
    f = np.float32
    y = min(max(x, f(-LARGEST_SCORE)), f(LARGEST_SCORE)) * f(1 / 64)
    y = f(1) + y * (f(1) + y * (f(1 / 2) + y * (f(1 / 6) + y * f(1 / 24))))
    for _ in range(6):
        y *= y
    return y
