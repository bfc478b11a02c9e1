"""Fit the residual tracker: hide stretches of good heart rate, and make its guesses best."""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats
from truebeat.detection.decision import MARK
from truebeat.detection.tracker import TRACE, TRACK, Tuning, smooth, track
from truebeat.lab.training.search import descend
from truebeat.lab.training.stagings import Staging

_RIDES = 80
_COVERAGE, _NORMAL_QUANTILE = 0.91, 1.645  # a 90% band, and a little more for strangers


class _Exam:
    def __init__(self, stagings: list[Staging], rng: Generator) -> None:
        chosen = [stagings[index] for index in rng.permutation(len(stagings))[:_RIDES]]
        self._outlooks = np.concatenate(
            [staging.outlook for staging in chosen], dtype=chosen[0].outlook.dtype
        )
        self._scenes = np.concatenate([staging.scenes for staging in chosen])
        self._counts = np.array([len(staging.scenes) for staging in chosen])
        self._truth = self._scenes["heart_rate"].copy()
        size = len(self._truth)
        self._gaps, self._points = np.zeros(size, bool), np.zeros(size, bool)
        for start in range(300, size, 1200):
            self._gaps[start : start + rng.integers(30, 600)] = True
        self._points[::50] = True
        self._points &= ~self._gaps & ~np.isnan(self._truth)
        self._gaps &= ~np.isnan(self._truth)
        self._scenes["heart_rate"][self._gaps | self._points] = np.nan
        self._marks = np.zeros(size, MARK)
        self._marks["trusted"] = ~np.isnan(self._scenes["heart_rate"])
        self._traces = np.empty(size, TRACE)

    def errors(self, tuning: Tuning) -> list[tuple[Floats, Floats]]:
        """Error and stated sd: in gaps and at points, live and then in the final view."""
        traces = self._traces
        track(
            np.zeros(len(self._counts), TRACK),
            self._outlooks,
            self._scenes,
            self._marks,
            self._counts,
            tuning,
            traces,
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


def fit(stagings: list[Staging], rng: Generator, *, rounds: int) -> Tuning:
    exam = _Exam(stagings, rng)
    best = descend(Tuning(), Tuning._fields[:-1], exam.loss, factors=np.geomspace(1.8, 1.2, rounds))
    ratios = np.concatenate([error / sd for error, sd in exam.errors(best)[::2]])
    return best._replace(band=round(float(np.quantile(ratios, _COVERAGE)) / _NORMAL_QUANTILE, 3))
