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
from truebeat.compiled.vectors import Vector, from_next, from_previous, load, sqrt, store, total
from truebeat.detection.features import spread_of
from truebeat.detection.modes import FIRST_FAULT, FROZEN, GOOD, HALF, METER, MODES, UNEXPLAINED
from truebeat.detection.observations import Batch
from truebeat.model.effort import PAUSE
from truebeat.model.habits import HABIT

_ONE_SIDE = np.array([2, 6, 10.5, 16, 23, 32, 44, 60], np.float32)
OFFSETS = np.r_[-_ONE_SIDE[::-1], _ONE_SIDE]  # bpm
CELLS = len(OFFSETS)  # one vector
STATES = MODES * CELLS  # mode after mode
_WIDTHS = np.gradient(OFFSETS)
# How readily the offset passes from each cell to the next, but never round from the last.
CONDUCTANCE = np.r_[(4 / np.diff(OFFSETS)) ** 2, 0].astype(np.float32)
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


class Kept(NamedTuple):
    """What the smoother needs of the filter, at each reading."""

    filtered: Floats  # [readings, STATES]
    steps: Floats  # [readings, _PACKED]


# In a packed step: where each vector starts, after the potentials, and where the last one ends.
_FIT, _HALF_FIT, _DAY, _PACKED = (SCORES + CELLS * part for part in range(4))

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
    filters: Records, batch: Batch, scores: Floats, rates: Rates, keep: bool, summarise: bool
) -> tuple[Records, Kept]:
    """With `summarise` the posterior at each reading, and with `keep` what the smoother needs."""
    posteriors, priors = np.zeros(len(scores) * summarise, POSTERIOR), batch.priors
    kept = np.empty((len(scores) * keep, STATES), np.float32)
    steps = np.empty((len(scores) * keep, _PACKED), np.float32)
    step, before, predicted = scratch()
    potentials, emission, day = step
    for row, seen in enumerate(batch.observations):
        if seen.has_reading:
            filtered = filters[seen.ride].filtered
            prepare(priors[seen.ride], seen, scores[row], rates, step)
            if filtered[0] == 0:
                _put(filtered, GOOD, _of(day, 0))
            drift(filtered, potentials[DRIFT], before)
            predict(before, potentials, day, predicted)
            condition_on(predicted, emission, filtered)
            if summarise:
                _summarise(before, predicted, filtered, potentials, posteriors[row])
            for mode in range(MODES * keep):
                _put(kept[row], mode, _of(filtered, mode))
            if keep:
                _pack(step, steps, row * _PACKED)
    return posteriors, Kept(kept, steps)


@vectorised
def hmm_smoother(ride: Batch, kept: Kept, future: Floats, posteriors: Records) -> None:
    """Fill in the modes' probabilities at each of one ride's readings, given them all.

    `future` is the message from the readings after these, or zeros at the ride's end. It is
    passed back over them.
    """
    step, spare, _ = scratch()
    observations, last = ride.observations, future[0] == 0
    (potentials, emission, day), (filtered, steps) = step, kept
    for row in range(len(observations) - 1, -1, -1):
        if not observations[row].has_reading:
            continue
        _unpack(steps, row * _PACKED, step)
        for index in range(STATES * last):
            future[index] = potentials[NOW + index // CELLS]
        probs, whole = posteriors[row].probs, np.float32(0)
        for mode in range(MODES - 1, -1, -1):  # backwards throughout, so memory is fetched ahead
            probs[mode] = dot(filtered[row], mode, future, mode)
            whole += probs[mode]
        for mode in range(MODES):
            probs[mode] /= whole
        condition_on(future, emission, future)
        retrodict(future, potentials, day, spare)
        drift(spare, potentials[DRIFT], future)
        last = False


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
    for start in range(0, SCORES, CELLS):
        store(potentials, start, load(scores, start))
    for mode in range(MODES):
        stay = potentials[STAY + mode]
        potentials[STAY + mode] = f(STAY_RATE) * dt * stay * (f(1) + abs(stay))
        potentials[ENTER + mode] += f(rates.heart_rate) if mode >= FIRST_FAULT else f(0)
    potentials[ENTER + METER] += f(rates.meter)
    # A wrong meter and an odd day look alike all ride long, so time alone favours neither.
    potentials[STAY + METER] = potentials[STAY + GOOD]
    for start in range(0, SCORES, CELLS):
        store(potentials, start, _exp(load(potentials, start)))
    if not (prior.knows_meter and seen.has_power):
        potentials[ENTER + METER] = 0
    if seen.held:  # a freeze begins with its value, never in the middle of it
        potentials[ENTER + FROZEN] = 0
    potentials[WEIGHT] *= f(_WEIGHT_RATE) * dt
    drifted = potentials[DRIFT] * f(_DRIFT_RATE * min(seen.gap, 600.0))
    potentials[DRIFT] = f(FASTEST_DRIFT) * drifted / (f(FASTEST_DRIFT) + drifted)

    weight, precision, offsets = potentials[WEIGHT], precision_of(prior, seen), _of(OFFSETS, 0)
    errors = (seen.heart_rate - seen.expected) - offsets
    fit = _exp(-weight * misfit(errors, precision))
    _put(emission, GOOD, fit)
    _put(emission, METER, fit)
    _put(emission, HALF, _exp(-weight * misfit(errors + seen.heart_rate, precision)))
    tails = 1 + offsets * offsets * (1 / (3 * spread_of(prior, seen) ** 2))  # Student's t, of 3
    density = _of(_WIDTHS, 0) / (tails * tails)
    _put(day, 0, density * (1 / total(density)))


@vectorised
def _pack(step: Step, out: Floats, at: int) -> None:
    """All that `prepare` sets."""
    for start in range(0, SCORES, CELLS):
        store(out, at + start, load(step.potentials, start))
    store(out, at + _FIT, _of(step.emission, GOOD))
    store(out, at + _HALF_FIT, _of(step.emission, HALF))
    store(out, at + _DAY, _of(step.day, 0))


@vectorised
def _unpack(packed: Floats, at: int, step: Step) -> None:
    for start in range(0, SCORES, CELLS):
        store(step.potentials, start, load(packed, at + start))
    _put(step.emission, GOOD, load(packed, at + _FIT))
    _put(step.emission, METER, load(packed, at + _FIT))
    _put(step.emission, HALF, load(packed, at + _HALF_FIT))
    _put(step.day, 0, load(packed, at + _DAY))


@vectorised
def precision_of(prior: Record, seen: Record) -> np.float32:
    wander = (seen.wander + np.float32(1)) * _exp(prior.usual[HABIT.noise])
    return np.float32(1 / (wander * wander))


@vectorised
def misfit(errors: Vector, precision: np.float32) -> Vector:
    return sqrt(1 + errors * errors * precision) - _USUAL_MISFIT


@vectorised
def drift(before: Floats, rate: float, after: Floats) -> None:
    """Diffusion along the offsets. It is its own transpose."""
    conductance = rate * _of(CONDUCTANCE, 0)
    for mode in range(MODES):
        cells = _of(before, mode)
        flow = conductance * (from_next(cells) - cells)
        _put(after, mode, cells + flow - from_previous(flow))


@vectorised
def predict(before: Floats, potentials: Floats, day: Floats, after: Floats) -> None:
    """The switch of mode. The offset is drawn afresh when the meter goes wrong, or right."""
    _switch(before, potentials, ENTER, LEAVE, after)
    entering = potentials[ENTER + METER] * total_of(before, GOOD)
    leaving = potentials[LEAVE + METER] * total_of(before, METER)
    _put(after, METER, _of(after, METER) + entering * _of(METER_OFFSETS, 0))
    _put(after, GOOD, _of(after, GOOD) + leaving * _of(day, 0))


@vectorised
def retrodict(after: Floats, potentials: Floats, day: Floats, before: Floats) -> None:
    """The transpose of `predict`."""
    _switch(after, potentials, LEAVE, ENTER, before)
    entering = potentials[ENTER + METER] * dot(after, METER, METER_OFFSETS, 0)
    leaving = potentials[LEAVE + METER] * dot(after, GOOD, day, 0)
    _put(before, GOOD, _of(before, GOOD) + entering)
    _put(before, METER, _of(before, METER) + leaving)


@vectorised
def _switch(given: Floats, potentials: Floats, away: int, back: int, out: Floats) -> None:
    good = _of(given, GOOD)
    home = potentials[STAY + GOOD] * good
    for mode in range(GOOD + 1, MODES):
        cells, keeps_offset = _of(given, mode), np.float32(mode != METER)
        entering = keeps_offset * potentials[away + mode] * good
        _put(out, mode, potentials[STAY + mode] * cells + entering)
        home += keeps_offset * potentials[back + mode] * cells
    _put(out, GOOD, home)


@vectorised
def condition_on(predicted: Floats, emission: Floats, out: Floats) -> np.float32:
    """Returns the sum that `out` was divided by."""
    sums = _of(predicted, GOOD) * _of(emission, GOOD)
    for mode in range(GOOD + 1, MODES):
        sums += _of(predicted, mode) * _of(emission, mode)
    evidence = np.float32(total(sums))
    scale = np.float32(1) / evidence
    for mode in range(MODES):
        _put(out, mode, _of(predicted, mode) * _of(emission, mode) * scale + _FLOOR)
    return evidence


@vectorised
def _summarise(
    before: Floats, predicted: Floats, filtered: Floats, potentials: Floats, out: Record
) -> None:
    probs, good = out.probs, total_of(before, GOOD)
    whole = wrong = began = ended = np.float32(0)
    for mode in range(MODES):
        probs[mode] = potentials[NOW + mode] * total_of(filtered, mode)
        whole += probs[mode]
    for mode in range(FIRST_FAULT, MODES):
        wrong += probs[mode]
        began += probs[mode] * _entered(potentials, good, predicted, mode)
        ended += potentials[LEAVE + mode] * total_of(before, mode)
    out.meter_began = _entered(potentials, good, predicted, METER)
    right = np.float64(probs[GOOD]) + probs[UNEXPLAINED] + probs[METER]
    out.began = min(began / wrong, 1.0)
    out.ended = min(ended / total_of(predicted, GOOD) * probs[GOOD] / right, 1.0)
    scale = np.float32(1) / whole
    for mode in range(MODES):
        probs[mode] *= scale


@vectorised
def _entered(potentials: Floats, good: np.float32, predicted: Floats, mode: int) -> float:
    """P(the mode before was GOOD | it is this one now)."""
    entered = potentials[ENTER + mode] * good / max(total_of(predicted, mode), np.float32(_TINY))
    return float(min(entered, np.float32(1)))


@vectorised
def total_of(states: Floats, mode: int) -> np.float32:
    return np.float32(total(_of(states, mode)))


@vectorised
def dot(first: Floats, first_mode: int, second: Floats, second_mode: int) -> np.float32:
    return np.float32(total(_of(first, first_mode) * _of(second, second_mode)))


@vectorised
def _of(states: Floats, mode: int) -> Vector:
    """One mode's cells."""
    return load(states, mode * CELLS)


@vectorised
def _put(states: Floats, mode: int, cells: Vector) -> None:
    store(states, mode * CELLS, cells)


@vectorised
def _exp(x: Vector) -> Vector:
    """Within 0.2%, and held to `LARGEST_SCORE`. It takes a vector, or one number."""
    f = np.float32
    y = min(max(x, f(-LARGEST_SCORE)), f(LARGEST_SCORE)) * f(1 / 64)
    y = f(1) + y * (f(1) + y * (f(1 / 2) + y * (f(1 / 6) + y * f(1 / 24))))
    for _ in range(6):
        y *= y
    return y
