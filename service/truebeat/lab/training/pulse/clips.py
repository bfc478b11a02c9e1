"""Clips: an example with fresh faults put in, and what the posterior should be at each reading."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Records
from truebeat.detection.observations import READINGS, relate
from truebeat.detection.pulse.modes import FIRST_FAULT, FROZEN, GOOD, LAG, UNEXPLAINED
from truebeat.effort.habits import HABIT
from truebeat.effort.inputs import DAILY, RUNNING
from truebeat.lab.training.loss import SOME_FAULT, UNLABELLED
from truebeat.lab.training.pulse.examples import Example, Examples
from truebeat.lab.training.recordings import chances_by_person
from truebeat.rider.reliability import Reliability
from truebeat.simulation.injector import HELD_TOO_LONG, WRONG, Injector
from truebeat.simulation.signals import filled, log_uniform, smoothed

_ENOUGH = 15  # readings
# A level is one decision for thousands of readings, and often a close one. At full weight, the
# noise of its gradient drowns that of the short faults.
_SCALE_WEIGHT, _ODD_DAY_WEIGHT = 0.3, 0.4
_ODD_DAYS = 0.08  # share of clips in which the body is different
_SOUND_WEIGHT = 2.0  # a false alarm costs more trust than a miss
_LAG_WEIGHT = 3.0  # the faintest fault, and a short one
# The rates later make all faults as rare as they are in the world. But a patchy signal is as rare
# as the faults it comes with, so these need less of that.
_PATCHY_WEIGHT = 4.0
_BRIEF_WEIGHT = 12.0  # of a point, which would otherwise be lost among the long faults


@dataclass(frozen=True, slots=True)
class Clip:
    prior: Records
    observations: Records
    modes: Counts
    scales: Counts  # 1 where the meter's scale is wrong, 0 where it is right, or UNLABELLED
    error: Floats  # bpm; the reading less the truth
    patchy: bool = False  # the sensor falls silent around its faults
    odd_day: bool = False  # the body is different throughout

    def __post_init__(self) -> None:
        relate(np.zeros(1, READINGS), self.observations)

    def scale_weights(self) -> Floats:
        weight = np.where(self.scales == 0, _SOUND_WEIGHT, 1.0 * (self.scales != UNLABELLED))
        return np.repeat(_SCALE_WEIGHT * weight[:, None], 2, axis=1).astype(np.float32)

    def weights(self) -> Floats:
        """How much each sample counts: [samples, (live, final)]."""
        modes, injected = self.modes, (self.modes >= FIRST_FAULT) & (self.modes < SOME_FAULT)
        switches = np.convolve(np.abs(np.diff(self.error, prepend=0)) > WRONG, np.ones(5), "same")
        weight = np.where(modes < FIRST_FAULT, _SOUND_WEIGHT, 1.0 * (modes != UNLABELLED))
        weight[~injected] *= _ODD_DAY_WEIGHT if self.odd_day else 1.0
        weight[injected] *= _PATCHY_WEIGHT if self.patchy else 1.0
        weight[modes == LAG] = _LAG_WEIGHT
        weights = np.repeat(weight[:, None], 2, axis=1)
        weights[switches >= 2] = _BRIEF_WEIGHT / 4
        brief = injected & (np.convolve(injected, np.ones(11), "same") <= 4)
        weights[brief] = _BRIEF_WEIGHT
        # Inside a fault a reading may happen to be right, and sound sensors hold a value too.
        harmless = injected & ~(np.abs(self.error) > WRONG)
        weights[harmless] = 0.15
        weights[harmless & (modes == FROZEN)] = 0.04, 0.5
        weights[(modes == FROZEN) & (self.observations["held"] > HELD_TOO_LONG)] = 1.0
        return weights.astype(np.float32)


class Clipper:
    def __init__(self, examples: Examples, rng: Generator) -> None:
        self._rng, self._traces = rng, examples.traces
        self._examples: list[Example] = []
        chances: list[Floats] = []
        for share, kind in (
            (0.27, examples.sound),
            (0.18, examples.unmetered),
            (0.15, examples.altered),
            (0.04, examples.resting),
            (0.13, examples.unexplained),
            (0.12, examples.wrong_scale),
            (0.05, examples.faulty_meter),
            (0.06, examples.real),
        ):
            if kind:
                chances.append(share * chances_by_person([example.person for example in kind]))
                self._examples += kind
        self._cumulative = np.cumsum(np.concatenate(chances))

    def draw(self) -> Clip:
        rng = self._rng
        while True:
            drawn = np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1])
            clip = self._clip(self._examples[drawn])
            if clip is not None and clip.observations["has_reading"].sum() >= _ENOUGH:
                return clip

    def _clip(self, example: Example) -> Clip | None:
        rng, span = self._rng, self._span(example)
        prior, seen = example.prior.copy(), example.observations[span].copy()
        modes, scales = example.modes[span].copy(), example.scales[span]
        if seen["has_reading"].sum() < _ENOUGH:
            return None
        _disguise(prior, seen, rng)
        if (modes >= SOME_FAULT).any():
            return Clip(prior, seen, modes, scales, np.zeros(len(seen)))
        _vary_sensor(prior, seen, rng)
        sport, busy, patchy = prior["sport"][0], (modes == UNEXPLAINED).any(), False
        effort_known = bool((seen["has_power"] | seen["has_speed"]).any())
        busy &= effort_known and seen["meter_out"].max() < 0.5  # both sensors often fail together
        rescaled = scales.any()
        odd_day = sport != DAILY and not rescaled and rng.random() < _ODD_DAYS
        if odd_day:
            _change_body(seen, rng)
        injector = Injector(
            seen["heart_rate"],
            seen["cadence"],
            rng,
            running=sport == RUNNING,
            traces=self._traces,
            effort_known=effort_known,
        )
        prior["fault_rate"], chance = _sensor_record(rng, running=sport == RUNNING)
        if sport != DAILY and not (busy or rescaled or odd_day) and rng.random() < chance:
            patchy = injector.wear_on_the_wrist()
        elif rng.random() < (0.08 if busy else 0.3 if rescaled or odd_day else 0.6):
            injector.spoil()
        if rng.random() < 0.15:
            injector.drop_out()
        if rng.random() < 0.08:  # a pulse that is sent less often than the other channels
            every = rng.integers(2, 8) if rng.random() < 0.55 else int(log_uniform(rng, 8, 65))
            injector.reading[np.arange(len(seen)) % every > 0] = np.nan
        seen["heart_rate"], seen["has_reading"] = injector.reading, ~np.isnan(injector.reading)
        modes = np.where(injector.modes == GOOD, modes, injector.modes)
        error = np.nan_to_num(injector.reading - injector.truth)
        return Clip(prior, seen, modes, scales, error, patchy, odd_day)

    def _span(self, example: Example) -> slice:
        """Mostly short, for variety; now and then long, so that evidence does not pile up."""
        rng, labelled = self._rng, np.flatnonzero(example.modes == SOME_FAULT)
        length = int(rng.uniform(900, 3000) if rng.random() < 0.93 else 12000)
        if len(labelled):
            middle = labelled[rng.integers(len(labelled))]
            return slice(max(middle - length, 0), middle + length // 2)
        if example.modes.any() or example.scales.any():
            return slice(None)
        spare = len(example.modes) - length
        start = int(rng.integers(spare)) if spare > 0 and rng.random() < 0.45 else 0
        return slice(start, start + length)


def _sensor_record(rng: Generator, *, running: bool) -> tuple[float, float]:
    """What earlier rides said of a sensor, and the chance that it has a bad day in this clip."""
    flaky = rng.random() < (0.4 if running else 0.17)
    chance = rng.uniform(0.3, 0.95) if flaky else 0.04
    record = Reliability()
    for _ in range((0, 1, 2, 4, 8, 20, 30)[rng.integers(7)]):
        record = record.after(3600.0, 600.0 * rng.random() * (rng.random() < 0.8 * chance))
    return record.fault_rate, chance


def _disguise(prior: Records, seen: Records, rng: Generator) -> None:
    """Another rider on another day, so that no ride is learned by heart."""
    shift = np.rint(rng.normal(-3, 9)) * (np.nanmean(seen["heart_rate"]) > 100)
    usual, meter = prior["usual"][0], slice(HABIT.power, HABIT.indoors + 1)
    usual[HABIT.peak] += shift + rng.normal(0, 4)
    usual[HABIT.noise] += rng.normal(0, 0.1)
    usual[HABIT.repeats] += rng.normal(0, 0.04)
    usual[meter] += rng.normal(0, 0.02, 4)
    prior["varies"] *= np.exp(rng.normal(0, 0.1, prior["varies"].shape))
    prior["spread"] *= np.exp(rng.normal(0, 0.1))
    # A runner's step rate is brought near their pulse at times, which is no fault.
    running = prior["sport"][0] == RUNNING
    cadence = seen["cadence"] * (rng.uniform(0.85, 1.05) if running else rng.uniform(0.9, 1.1))
    if rng.random() < 0.03:  # a trainer that reports one steady cadence
        cadence = np.where(cadence > 0, rng.uniform(75, 100), cadence)
    seen["cadence"] = np.rint(cadence)
    day: Floats | float = rng.normal(0, 2.0)
    if rng.random() < 0.09:  # heat
        day -= rng.uniform(8, 24) * (np.arange(len(seen)) / rng.uniform(1200, 5000)).clip(max=1)
    seen["heart_rate"] = (seen["heart_rate"] + shift).clip(1)
    if rng.random() < 0.12:  # a heart that is slow to warm up
        cold = rng.uniform(10, 45) * np.exp(-np.arange(len(seen)) / rng.uniform(150, 700))
        cold *= (np.nan_to_num(seen["expected"]) - 55).clip(0, 60) / 60
        seen["heart_rate"] = (seen["heart_rate"] - np.rint(smoothed(cold, 20.0))).clip(1)
    for name in ("expected", "expected_no_power"):
        expected = seen[name].astype(np.float64)
        # Tempo and gain are a little off, as they are for a rider whom the model never saw.
        rise, swing = expected - smoothed(expected, 15.0), expected - expected.mean()
        seen[name] += shift + day + rng.normal(0, 0.15) * rise + rng.normal(0, 0.06) * swing


def _change_body(seen: Records, rng: Generator) -> None:
    """A beta blocker or deep fatigue takes a share off the pulse, and illness or heat adds one."""
    share = rng.uniform(0.74, 0.92) if rng.random() < 0.75 else rng.uniform(1.06, 1.18)
    pulse = seen["heart_rate"] * share
    if rng.random() < 0.4:  # seen through a sound optical sensor
        noise = smoothed(rng.normal(0, rng.uniform(0, 4), len(seen)), log_uniform(rng, 0.3, 4))
        pulse = 0 * pulse + smoothed(filled(pulse), rng.uniform(1, 9)) + noise
    seen["heart_rate"] = np.rint(pulse).clip(35, 215)


def _vary_sensor(prior: Records, seen: Records, rng: Generator) -> None:
    """One that smooths less, or that repeats each value until the next."""
    sensor = rng.random()
    if sensor < 0.08:
        seen["heart_rate"] += np.rint(rng.normal(0, log_uniform(rng, 0.4, 2.5), len(seen)))
        prior["usual"][0, HABIT.repeats] -= rng.uniform(0, 0.3)
    elif sensor < 0.16:
        every = rng.integers(2, 7)
        seen["heart_rate"] = seen["heart_rate"][np.arange(len(seen)) // every * every]
        prior["usual"][0, HABIT.repeats] += rng.uniform(0, 0.3)
