"""Clips of rides with fresh faults put into the meter, and its mode at each sample."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Records, runs
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.detection.meter.modes import DROPOUT, GOOD, STUCK
from truebeat.lab.training import alterations
from truebeat.lab.training.corpus import DROPS, without
from truebeat.lab.training.loss import SOME_FAULT, UNLABELLED
from truebeat.lab.training.meter import variations
from truebeat.lab.training.recordings import Recording, chances_by_person, within
from truebeat.simulation.injector import Injector
from truebeat.simulation.meter_faults import MeterInjector
from truebeat.simulation.signals import log_uniform

_LENGTHS = (600, 2600)  # samples
_ENOUGH = 100  # readings of over 0 W, or of the pulse
# The share of clips in each, and the chance that the meter then has a fault.
_CIRCUMSTANCES = {
    "as ridden": (0.32, 0.65),
    "wrong pulse": (0.2, 0.65),
    "intervals": (0.1, 0.2),
    "workout": (0.08, 0.2),
    "fixed gear": (0.06, 0.15),
    "unexplained": (0.11, 0.0),
    "stops": (0.08, 0.15),
    "sparse": (0.05, 0.65),
}
_REAL = 0.02  # share of clips that are of labelled faults
_SOUND_WEIGHT = 2.0  # a false alarm costs more trust than a miss
_HARMLESS = 20.0  # W from the truth
_HARMLESS_WEIGHT = 0.1
_USUAL_FAULT = 120.0  # samples; a longer fault's weigh less, and a shorter one's more
_WEIGHTS = (0.5, 8.0)


@dataclass(frozen=True, slots=True)
class Clip:
    prior: Records
    samples: Samples
    modes: Counts
    truth: Floats  # W
    has_pulse: bool = True  # else the scorer is not shown it

    def weights(self) -> Floats:
        """How much each sample counts: [samples, (live, final)]."""
        weight = np.where(self.modes == GOOD, _SOUND_WEIGHT, 0.0)
        faulty = (self.modes != GOOD) & (self.modes != UNLABELLED)
        for start, end in zip(*runs(faulty), strict=True):
            weight[start:end] = np.clip(np.sqrt(_USUAL_FAULT / (end - start)), *_WEIGHTS)
        harmless = np.abs(np.nan_to_num(self.samples["power"]) - self.truth) < _HARMLESS
        weight[faulty & harmless & (self.modes != STUCK)] *= _HARMLESS_WEIGHT
        return np.repeat(weight[:, None], 2, axis=1).astype(np.float32)


class Clipper:
    def __init__(self, recordings: list[Recording], rng: Generator) -> None:
        """`recordings` are of riders with a meter."""
        self._rng = rng
        self._sound = [each for each in recordings if each.ride.label.sound]
        self._real = [each for each in recordings if each.ride.label.meter_faults]
        self._cumulative = chances_by_person([each.person for each in self._sound]).cumsum()

    def draw(self) -> Clip:
        rng = self._rng
        if self._real and rng.random() < _REAL:
            return self._labelled(self._real[rng.integers(len(self._real))])
        prior, samples = self.sound_stretch()
        has_pulse = np.isfinite(samples["heart_rate"]).sum() > _ENOUGH
        shares, chances = zip(*_CIRCUMSTANCES.values(), strict=True)
        drawn = rng.choice(len(shares), p=shares)
        match list(_CIRCUMSTANCES)[drawn]:
            case "unexplained" if has_pulse:
                samples = alterations.unexplained(samples, Sport.CYCLING, rng)[0]
            case "sparse":
                samples = samples[np.unique(rng.integers(len(samples), size=len(samples) // 2))]
            case "intervals":
                variations.ride_intervals(samples, prior, rng)
            case "workout":
                variations.ride_workout(samples, prior, rng)
            case "fixed gear":
                variations.ride_fixed_gear(samples, rng)
            case "stops":
                variations.stop_dead(samples, prior, rng)
            case "wrong pulse" if has_pulse:
                self._spoil_pulse(samples, prior)
        variations.vary_meter(samples, rng)
        injector = MeterInjector(samples, rng)
        if rng.random() < chances[drawn]:
            injector.spoil()
        samples, modes = injector.samples, injector.modes
        modes[(modes == GOOD) & np.isnan(samples["power"]) & (samples["cadence"] > 0)] = DROPOUT
        return Clip(prior, samples, modes, injector.truth, has_pulse=rng.random() < 0.7)

    def sound_stretch(self, lengths: tuple[int, int] = _LENGTHS) -> tuple[Records, Samples]:
        """Some minutes of a sound ride, disguised, and now and then with fewer channels."""
        rng = self._rng
        recording = self._sound[np.searchsorted(self._cumulative[:-1], rng.random())]
        whole, length = recording.ride.samples, int(rng.integers(*lengths))
        start = int(rng.integers(max(len(whole) - length, 1))) * (rng.random() < 0.7)
        dropped = DROPS[rng.integers(len(DROPS))] * (rng.random() < 0.25)
        samples, prior = without(whole[start : start + length], dropped), recording.prior.copy()
        if np.count_nonzero(samples["power"] > 0) < _ENOUGH:
            samples = whole.copy()
        variations.disguise(samples, prior, rng)
        return prior, samples

    def _spoil_pulse(self, samples: Samples, prior: Records) -> None:
        rng, pulse = self._rng, samples["heart_rate"]
        injector = Injector(pulse, samples["cadence"], rng, running=False, effort_known=True)
        injector.spoil()
        if rng.random() < 0.3:
            injector.drop_out()
        samples["heart_rate"] = injector.reading
        prior["fault_rate"] = log_uniform(rng, 0.02, 0.8)

    def _labelled(self, recording: Recording) -> Clip:
        """A real fault, with the riding before it. Nobody has vouched for the rest."""
        rng, ride = self._rng, recording.ride
        first, last, _ = ride.label.meter_faults[rng.integers(len(ride.label.meter_faults))]
        row = int(np.searchsorted(ride.samples["t"], first))
        samples = ride.samples[max(row - _LENGTHS[0], 0) : row + _LENGTHS[0]].copy()
        prior, modes = recording.prior.copy(), np.full(len(samples), UNLABELLED)
        modes[within(samples, [(first, last)])] = SOME_FAULT
        variations.disguise(samples, prior, rng)
        return Clip(prior, samples, modes, np.full(len(samples), np.nan))
