"""Clips: a staging with fresh faults put in, and what a scorer should say of each second."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Mask, Records
from truebeat.detection.causes import FROZEN, LAG, NONE
from truebeat.lab.training.faults import Injector, smoothed
from truebeat.lab.training.stagings import Repertoire, Staging
from truebeat.model.effort import DAILY, RUNNING
from truebeat.model.habits import HABIT

WRONG = 10.0  # bpm from the truth
_LONGEST = 3072  # samples


@dataclass(frozen=True, slots=True)
class Clip:
    outlook: Records
    scenes: Records
    truth: Floats
    cause: Counts
    log_scale: Floats

    @property
    def wrong(self) -> Mask:
        return np.asarray(
            (np.abs(self.scenes["heart_rate"] - self.truth) > WRONG) & (self.cause != NONE)
        )

    def weights(self) -> Floats:
        """Seconds inside a fault that happen to be right count little, and brief faults more."""
        faulty, wrong = self.cause != NONE, self.wrong
        brief = np.convolve(faulty, np.ones(11), "same")[: len(faulty)] <= 4
        # Sound sensors hold a value too, so a freeze need not be called until it does harm.
        harmless = np.select([self.cause == FROZEN, self.cause == LAG], [0.02, 0.1], 0.2)
        harmful = np.select([brief, self.cause == LAG], [6.0, 2.0], 1.0)
        inside = np.where(wrong, harmful, harmless)
        return np.where(np.isnan(self.scenes["heart_rate"]), 0.0, np.where(faulty, inside, 1.5))


class Clipper:
    def __init__(self, repertoire: Repertoire, rng: Generator) -> None:
        self._rng = rng
        self._stagings: list[Staging] = []
        chances: list[Floats] = []
        for share, kind in (
            (0.53, repertoire.plain),
            (0.26, repertoire.altered),
            (0.12, repertoire.runs),
            (0.09, repertoire.miscaled),
        ):
            usable = [s for s in kind if np.isfinite(s.scenes["heart_rate"]).sum() > 100]
            if usable:
                riders = np.array([staging.rider for staging in usable])
                chance = np.bincount(riders)[riders] ** -0.4
                chances.append(share * chance / chance.sum())
                self._stagings += usable
        self._cumulative = np.cumsum(np.concatenate(chances))

    def draw(self) -> Clip:
        rng = self._rng
        staging = self._stagings[
            np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1])
        ]
        spare = len(staging.scenes) - _LONGEST
        start = int(rng.integers(spare)) if spare > 0 and rng.random() < 0.6 else 0
        span = slice(start, start + _LONGEST)
        outlook, scenes = staging.outlook.copy(), staging.scenes[span].copy()
        if np.isnan(scenes["heart_rate"]).all():
            return self.draw()
        _disguise(outlook, scenes, rng)
        running = outlook["sport"][0] == RUNNING
        injector = Injector(scenes, rng, running=running)
        if rng.random() < (0.4 if running else 0.08) and outlook["sport"][0] != DAILY:
            injector.wear_on_the_wrist()
        elif rng.random() < (0.35 if staging.log_scale.any() else 0.5 if running else 0.72):
            injector.spoil()
        if rng.random() < 0.15:
            injector.drop_out()
        scenes["heart_rate"] = injector.reading
        return Clip(outlook, scenes, injector.truth, injector.cause, staging.log_scale[span])


def _disguise(outlook: Records, scenes: Records, rng: Generator) -> None:
    """Another rider on another day with another sensor, so that no ride is learned by heart."""
    shift = np.rint(rng.normal(-3, 9)) * (np.nanmean(scenes["heart_rate"]) > 100)
    scenes["heart_rate"] += shift
    outlook["usual"][0, HABIT.peak] += shift + rng.normal(0, 4)
    outlook["usual"][0, HABIT.noise] += rng.normal(0, 0.1)
    outlook["usual"][0, HABIT.repeats] += rng.normal(0, 0.04)
    outlook["spread"] *= np.exp(rng.normal(0, 0.1))
    # A runner's step rate is brought near their pulse at times, which is no fault.
    cadence = scenes["cadence"] * (
        rng.uniform(0.82, 1.05) if outlook["sport"][0] == RUNNING else rng.uniform(0.9, 1.1)
    )
    if rng.random() < 0.03:  # a trainer that reports one steady cadence
        cadence = np.where(cadence > 0, rng.uniform(75, 100), cadence)
    scenes["cadence"] = np.rint(cadence)
    day = rng.normal(0, 2.5)
    for name in ("expected", "expected_no_power"):
        expected = scenes[name].astype(np.float64)
        # Tempo and gain are a little off, as they are for a rider whom the model never saw.
        rise = expected - smoothed(expected, 15.0)
        scenes[name] += (
            shift
            + day
            + rng.normal(0, 0.15) * rise
            + rng.normal(0, 0.06) * (expected - expected.mean())
        )
    sensor = rng.random()
    if sensor < 0.08:
        scenes["heart_rate"] += np.rint(rng.normal(0, rng.uniform(0.5, 2.5), len(scenes)))
        outlook["usual"][0, HABIT.repeats] -= rng.uniform(0, 0.3)
    elif sensor < 0.16:
        every = rng.integers(2, 7)
        scenes["heart_rate"] = scenes["heart_rate"][np.arange(len(scenes)) // every * every]
        outlook["usual"][0, HABIT.repeats] += rng.uniform(0, 0.3)
