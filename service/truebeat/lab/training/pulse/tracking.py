"""Fit the residual tracker: hide stretches of good heart rate, and make its guesses best."""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats
from truebeat.detection.observations import READINGS, relate
from truebeat.detection.pulse.flags import FLAG
from truebeat.detection.pulse.tracker import TRACK, TRUSTED, Tuning, Tunings, smooth, track
from truebeat.effort.inputs import RUNNING
from truebeat.lab.training.pulse.examples import Example, Examples

_RIDES = 80
_COVERAGE, _NORMAL_QUANTILE = 0.925, 1.645  # a 90% band, and a little more for strangers


class _Exam:
    def __init__(self, examples: list[Example], rng: Generator) -> None:
        chosen = [examples[index] for index in rng.permutation(len(examples))[:_RIDES]]
        self._priors = np.concatenate(
            [example.prior for example in chosen], dtype=chosen[0].prior.dtype
        )
        self._seen = np.concatenate([example.observations for example in chosen])
        self._counts = np.array([len(example.observations) for example in chosen])
        self._truth = self._seen["heart_rate"].copy()
        size = len(self._truth)
        self._gaps, self._points = np.zeros(size, bool), np.zeros(size, bool)
        for start in range(300, size, 1200):
            self._gaps[start : start + rng.integers(30, 600)] = True
        self._points[::50] = True
        self._points &= ~self._gaps & ~np.isnan(self._truth)
        self._gaps &= ~np.isnan(self._truth)
        self._seen["heart_rate"][self._gaps | self._points] = np.nan
        self._seen["has_reading"] = ~np.isnan(self._seen["heart_rate"])
        self._seen["ride"] = np.repeat(np.arange(len(chosen)), self._counts)
        relate(np.zeros(len(chosen), READINGS), self._seen)
        self._flags = np.zeros(size, FLAG)
        self._flags["odds"] = 2 * TRUSTED

    def errors(self, tuning: Tuning) -> list[tuple[Floats, Floats]]:
        """Error and stated sd: in gaps and at points, live and then in the final view."""
        tracks = np.zeros(len(self._counts), TRACK)
        traces = track(
            tracks, self._priors, self._seen, self._flags, Tunings(tuning, tuning), False
        )
        found = []
        for final in (False, True):
            for ride in np.split(traces, np.cumsum(self._counts)[:-1]) if final else ():
                smooth(ride)
            for hidden in (self._gaps, self._points):
                sd = np.sqrt(traces["variance"][hidden].clip(0) + tuning.reading_sd**2)
                found.append((np.abs(traces["estimate"][hidden] - self._truth[hidden]), sd))
        return found

    def loss(self, tuning: Tuning) -> float:
        """Mostly the error itself; the Laplace likelihood keeps the stated uncertainty in step."""
        parts = [
            np.log(error.mean()) + 0.15 * np.mean(1.4 * error / sd + np.log(sd))
            for error, sd in self.errors(tuning)
        ]
        return float(np.dot(parts, [1.0, 0.25, 1.0, 0.25]))


def fit(examples: Examples, rng: Generator, *, rounds: int) -> Tunings:
    usual = _fit(examples.sound, rng, rounds)
    runs = [example for example in examples.unmetered if example.prior["sport"][0] == RUNNING]
    return Tunings(usual, _fit(runs, rng.spawn(1)[0], rounds) if runs else usual)


def _fit(examples: list[Example], rng: Generator, rounds: int) -> Tuning:
    exam = _Exam(examples, rng)
    best = Tuning()
    lowest = exam.loss(best)
    # Coordinate descent: in each round, a setting is multiplied or divided by that round's factor.
    for factor in np.geomspace(1.8, 1.2, rounds):
        for name in Tuning._fields[:-1]:
            for change in (factor, 1 / factor):
                trial = best._replace(**{name: round(float(getattr(best, name) * change), 5)})
                if (found := exam.loss(trial)) < lowest:
                    best, lowest = trial, found
                    break
    ratios = np.concatenate([error / sd for error, sd in exam.errors(best)[::2]])
    return best._replace(band=round(float(np.quantile(ratios, _COVERAGE)) / _NORMAL_QUANTILE, 3))
