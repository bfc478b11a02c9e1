"""Sivan's detector and protocol as published: smoothed windows, labelled by a range of bpm."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import rankdata

from truebeat.core.samples import Samples
from truebeat.detection.windows import SLOT, SLOTS
from truebeat.lab.daily import autoencoder
from truebeat.lab.daily.autoencoder import Recipe
from truebeat.lab.dataset import Riders
from truebeat.lab.tables import markdown

Windows: TypeAlias = NDArray[np.float64]  # [windows, SLOTS], bpm

NORMAL = (60.0, 140.0)  # bpm
_EPOCHS = 50
# The paper gives the widths and the batch, but no lambda, output layer or share of dropout.
# These are the ones that `search` puts first on the Fitbit days.
RECIPE = Recipe((240, 120, 60, 30), 1e-4, 1e-3, 32, "sigmoid")
_LEARNING_RATES = (1e-5, 1e-3)  # the paper's, and Adam's usual one
_SEARCHED = [
    RECIPE._replace(contraction=contraction, learning_rate=rate, output=output, dropout=dropout)
    for contraction, rate, output, dropout in product(
        (1e-4, 1e-2), _LEARNING_RATES, autoencoder.OUTPUTS, (0.0, 0.1)
    )
]
_WEARERS = 5  # the paper keeps the five with the fullest records
_TRAINING = 0.8  # share of the normal windows
_QUANTILES = np.linspace(0, 1, 500)  # of the errors, that are tried as the threshold


def smoothed(day: Samples) -> dict[int, NDArray[np.float64]]:
    """Resampled to 10 s, filled forward and averaged over 30 values, by the window's number."""
    read = day[~np.isnan(day["heart_rate"])]
    windows = {}
    for window in np.unique(read["t"] // (SLOT * SLOTS)).astype(int).tolist():
        slot_ends = SLOT * (window * SLOTS + np.arange(2 - SLOTS, SLOTS + 1))
        latest = np.maximum(np.searchsorted(read["t"], slot_ends) - 1, 0)
        held = read["heart_rate"][latest].astype(float)
        windows[window] = np.convolve(held, np.ones(SLOTS), "valid") / SLOTS
    return windows


def out_of_range(windows: Windows) -> NDArray[np.bool_]:
    return np.asarray(((windows < NORMAL[0]) | (windows > NORMAL[1])).any(axis=1))


class Split(NamedTuple):
    """Most normal windows are for training, and all the others are halved."""

    training: Windows
    validation: Windows
    test: Windows

    @classmethod
    def of(cls, days: Iterable[Samples]) -> Self:
        rng = np.random.default_rng(0)
        windows = rng.permutation([w for day in days for w in smoothed(day).values()])
        outside = out_of_range(windows)
        training, spare = np.split(windows[~outside], [int(_TRAINING * np.sum(~outside))])
        if not len(training):
            raise ValueError(f"expected windows inside {NORMAL} bpm to train on, found none")
        return cls(training, *np.array_split(rng.permutation([*spare, *windows[outside]]), 2))


@dataclass(frozen=True, slots=True)
class Sivan:
    recipe: Recipe
    network: autoencoder.Autoencoder
    threshold: float

    @classmethod
    def fit(cls, split: Split, recipe: Recipe, steps: int | None = None) -> Self:
        """The threshold has the best F1 on the validation half. `steps` overrides the epochs."""
        steps = steps or _EPOCHS * -(-len(split.training) // recipe.batch)
        network = autoencoder.train(_scale(split.training), recipe, steps)
        errors = cls(recipe, network, 0.0).errors(split.validation)
        labels, candidates = out_of_range(split.validation), np.quantile(errors, _QUANTILES)
        return cls(recipe, network, max(candidates, key=lambda at: f1(errors > at, labels)))

    def figures(self, windows: Windows) -> tuple[float, float]:
        """F1 and the area under the ROC curve."""
        errors, labels = self.errors(windows), out_of_range(windows)
        if labels.all() or not labels.any():
            raise ValueError(f"expected windows both inside and outside {NORMAL} bpm")
        return f1(errors > self.threshold, labels), auc(errors, labels)

    def errors(self, windows: Windows) -> NDArray[np.float32]:
        scaled = torch.from_numpy(_scale(windows)).float()
        with torch.no_grad():
            redrawn = self.network.decoder(self.network.encoder(scaled))
        errors: NDArray[np.float32] = (redrawn - scaled).square().mean(dim=1).numpy()
        return errors

    def flag(self, day: Samples) -> set[int]:
        windows = smoothed(day)
        errors = self.errors(np.reshape(list(windows.values()), (-1, SLOTS)))
        return {at for at, error in zip(windows, errors, strict=True) if error > self.threshold}


def published_split(wearers: Riders) -> Split:
    """It tests on the wearers that it trains on."""
    fullest = sorted(wearers.values(), key=len, reverse=True)[:_WEARERS]
    return Split.of(day.samples for days in fullest for day in days)


def search(split: Split, steps: int | None = None) -> list[Sivan]:
    """Every recipe, the best on the validation half first.

    Each is trained in full. A short trial favours the most regularised, and misses the best.
    """
    trained = [Sivan.fit(split, recipe, steps) for recipe in _SEARCHED]
    return sorted(trained, key=lambda each: each.figures(split.validation), reverse=True)


def render(detectors: list[Sivan], split: Split) -> str:
    rows = [
        [
            f"rate {each.recipe.learning_rate:g}, lambda {each.recipe.contraction:g}, "
            f"{each.recipe.output} output, dropout {each.recipe.dropout:g}",
            *(f"{x:.3f}" for half in (split.validation, split.test) for x in each.figures(half)),
        ]
        for each in detectors
    ]
    return markdown(["The paper's protocol", "Validation F1", "AUC", "Test F1", "AUC"], rows)


def f1(flags: NDArray[np.bool_], labels: NDArray[np.bool_]) -> float:
    return float(2 * np.sum(flags & labels) / max(flags.sum() + labels.sum(), 1))


def auc(scores: NDArray[np.floating], labels: NDArray[np.bool_]) -> float:
    """The chance that a true anomaly outscores a normal window."""
    anomalies = labels.sum()
    return float((rankdata(scores)[labels].mean() - (anomalies + 1) / 2) / np.sum(~labels))


def _scale(windows: Windows) -> Windows:
    """Min-max scaling to the training windows, whose range is the normal one by definition."""
    return (windows - NORMAL[0]) / (NORMAL[1] - NORMAL[0])
