"""river's two streaming detectors, which need the optional package `river`.

On raw channels and default settings both adapt to a fault within seconds. So each first learns the
rider's last clean ride, and is given features that carry the faults: the residual of a linear
fit to effort, the distance from cadence, and how much heart rate moves.
"""

import copy
from typing import Any

import numpy as np
from river import anomaly, linear_model, optim

from truebeat.core.anomalies import Extent
from truebeat.core.samples import Samples
from truebeat.lab.evaluation.rivals.rival import Guess, Rival, Shown, bridged
from truebeat.lab.evaluation.shapes import Series, smoothed

_TREE_FEATURES = (("residual", "gap", "step"), ("residual", "gap", "movement"))
_TREE_THRESHOLDS = 1 - np.geomspace(0.002, 0.3, 16)
_LEARNING_RATES = (1e-3, 1e-4, 1e-5)
# The predictive score stops at 1 at `n_std`. Set far out, one pass serves every nearer threshold.
_FAR = 300
_PREDICTIVE_THRESHOLDS = np.geomspace(0.001, 0.3, 16)
_EFFORT = ("fast_power", "slow_power", "cadence")
_RIDGE = 0.01  # a sample; keeps the fit sane after a ride of even effort

Features = dict[str, Series]


def _effort(samples: Samples) -> Features:
    power, cadence = (np.nan_to_num(samples[name]).astype(float) for name in ("power", "cadence"))
    return {
        "fast_power": (smoothed(power.clip(0, 1500), 30) - 180) / 100,
        "slow_power": (smoothed(power.clip(0, 1500), 120) - 180) / 100,
        "cadence": (smoothed(cadence, 20) - 75) / 30,
    }


def _rows(features: Features, names: tuple[str, ...]) -> list[dict[str, float]]:
    columns = (features[name].tolist() for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


class _Detectors:
    def __init__(self, previous: Samples) -> None:
        design = np.column_stack([*_effort(previous).values(), np.ones(len(previous))])
        ridge = np.diag([_RIDGE * len(previous)] * len(_EFFORT) + [0])
        target = design.T @ bridged(previous["heart_rate"])
        self._line = np.linalg.solve(design.T @ design + ridge, target)
        features = self._features(previous)
        self._forests: dict[tuple[str, ...], Any] = {}
        for names in _TREE_FEATURES:
            self._forests[names] = anomaly.HalfSpaceTrees(window_size=len(previous), seed=0)
            for row in _rows(features, names):
                self._forests[names].learn_one(row)
        self._predictors: dict[float, Any] = {}
        for rate in _LEARNING_RATES:
            line = linear_model.LinearRegression(optim.SGD(rate), intercept_lr=rate)
            self._predictors[rate] = anomaly.PredictiveAnomalyDetection(line, n_std=_FAR)
            self._follow(self._predictors[rate], features)

    def _features(self, samples: Samples) -> Features:
        """Those for the trees are scaled to the range from 0 to 1, which the trees split."""
        heart_rate, effort = bridged(samples["heart_rate"]), _effort(samples)
        fit = np.column_stack([*effort.values(), np.ones(len(samples))]) @ self._line
        step = np.abs(np.diff(heart_rate, prepend=heart_rate[0]))
        cadence = smoothed(np.nan_to_num(samples["cadence"]).astype(float), 5)
        return effort | {
            "target": heart_rate - fit,
            "residual": ((heart_rate - fit) / 200 + 0.5).clip(0, 1),
            "gap": (np.abs(heart_rate - cadence) / 150).clip(0, 1),
            "step": (step / 30).clip(0, 1),
            "movement": smoothed(step, 20).clip(0, 1),
        }

    @staticmethod
    def _follow(predictor: Any, features: Features) -> Series:
        scores = []
        for row, target in zip(_rows(features, _EFFORT), features["target"].tolist(), strict=True):
            scores.append(predictor.score_one(row, target))
            predictor.learn_one(row, target)
        return np.array(scores)

    def trees(self, shown: Shown, _: Extent | None) -> dict[str, Guess]:
        """The trees learn nothing during the ride, or a long fault would become the norm."""
        features, guesses = self._features(shown.samples), {}
        for names, forest in self._forests.items():
            scores = np.array([forest.score_one(row) for row in _rows(features, names)])
            for threshold in _TREE_THRESHOLDS:
                setting = f"{names[-1]}, over {threshold:.4f}"
                guesses[setting] = Guess.of((scores > threshold) & shown.present)
        return guesses

    def predictive(self, shown: Shown, _: Extent | None) -> dict[str, Guess]:
        features, guesses = self._features(shown.samples), {}
        for rate, predictor in self._predictors.items():
            scores = self._follow(copy.deepcopy(predictor), features)
            for threshold in _PREDICTIVE_THRESHOLDS:
                setting = f"rate {rate:g}, over {threshold:.4f}"
                guesses[setting] = Guess.of((scores > threshold) & shown.present)
        return guesses


def rivals(previous: Samples) -> list[Rival]:
    detectors = _Detectors(previous)
    return [Rival("HalfSpaceTrees", detectors.trees), Rival("Predictive", detectors.predictive)]
