"""Sivan's detector and protocol as published: smoothed windows, labelled by a range of bpm."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import rankdata

from truebeat.detection.windows import SLOT, SLOTS
from truebeat.lab.daily import autoencoder
from truebeat.lab.daily.wearers import Wearers
from truebeat.samples import Results

Windows: TypeAlias = NDArray[np.float64]  # [windows, SLOTS], bpm

NORMAL = (60.0, 140.0)  # bpm
_WIDTHS = (240, 120, 60, 30)
_CONTRACTION = 1e-4  # the paper gives no lambda
_WEARERS = 5  # the paper keeps the five with the fullest records
_TRAINING = 0.8  # share of the normal windows


def smoothed(day: Results) -> dict[int, NDArray[np.float64]]:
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


@dataclass(frozen=True, slots=True)
class Sivan:
    network: autoencoder.Autoencoder
    threshold: float

    @classmethod
    def fit(cls, days: Iterable[Results], steps: int) -> tuple[Self, Windows]:
        """Train on most normal windows, and set the threshold on half of all the others.

        Also gives the other half.
        """
        rng = np.random.default_rng(0)
        windows = rng.permutation([w for day in days for w in smoothed(day).values()])
        outside = out_of_range(windows)
        training, spare = np.split(windows[~outside], [int(_TRAINING * np.sum(~outside))])
        validation, test = np.array_split(rng.permutation([*spare, *windows[outside]]), 2)
        network = autoencoder.train(_scale(training), _WIDTHS, _CONTRACTION, steps, bounded=True)
        errors, labels = cls(network, 0.0).errors(validation), out_of_range(validation)
        candidates = np.quantile(errors, np.linspace(0, 1, 500))
        return cls(network, max(candidates, key=lambda at: f1(errors > at, labels))), test

    def errors(self, windows: Windows) -> NDArray[np.float32]:
        scaled = torch.from_numpy(_scale(windows)).float()
        with torch.no_grad():
            redrawn = self.network.decoder(self.network.encoder(scaled))
        errors: NDArray[np.float32] = (redrawn - scaled).square().mean(dim=1).numpy()
        return errors

    def flag(self, day: Results) -> set[int]:
        windows = smoothed(day)
        errors = self.errors(np.reshape(list(windows.values()), (-1, SLOTS)))
        return {at for at, error in zip(windows, errors, strict=True) if error > self.threshold}


def reproduce(wearers: Wearers, steps: int) -> tuple[float, float]:
    """F1 and the area under the ROC curve, on test windows of the wearers it was trained on."""
    fullest = sorted(wearers.values(), key=len, reverse=True)[:_WEARERS]
    detector, test = Sivan.fit((day for days in fullest for day in days), steps)
    errors, labels = detector.errors(test), out_of_range(test)
    if labels.all() or not labels.any():
        raise ValueError(f"expected windows both inside and outside {NORMAL} bpm")
    return f1(errors > detector.threshold, labels), auc(errors, labels)


def f1(flags: NDArray[np.bool_], labels: NDArray[np.bool_]) -> float:
    return float(2 * np.sum(flags & labels) / max(flags.sum() + labels.sum(), 1))


def auc(scores: NDArray[np.floating], labels: NDArray[np.bool_]) -> float:
    """The chance that a true anomaly outscores a normal window."""
    anomalies = labels.sum()
    return float((rankdata(scores)[labels].mean() - (anomalies + 1) / 2) / np.sum(~labels))


def _scale(windows: Windows) -> Windows:
    """Min-max scaling to the training windows, whose range is the normal one by definition."""
    return (windows - NORMAL[0]) / (NORMAL[1] - NORMAL[0])
