"""Train the window detector that is served, and set its threshold by false alarms on strangers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.core.samples import Samples
from truebeat.detection.windows import WindowDetector, shapes
from truebeat.lab import folds
from truebeat.lab.daily import autoencoder
from truebeat.lab.daily.wearers import as_results, days_of, days_worn
from truebeat.lab.dataset import Riders

FALSE_ALARMS = 0.2  # episodes in 24 hours of wear: about one a week for a daytime wearer
_STEPS = 4000
# A code as long as the window, as in the paper, is free to copy it.
_RECIPE = autoencoder.Recipe(widths=(64, 8), contraction=1e-3, learning_rate=2e-3, batch=128)


def count_episodes(flagged: set[int]) -> int:
    return sum(window - 1 not in flagged for window in flagged)


@dataclass(frozen=True, slots=True)
class CrossFit:
    """For each wearer, a network that never saw them, and its error on each of their windows."""

    wearers: Riders
    networks: dict[str, WindowDetector]
    errors: dict[str, list[dict[int, float]]]  # by wearer, day and window

    @classmethod
    def of(cls, wearers: Riders, steps: int | None) -> Self:
        networks: dict[str, WindowDetector] = {}
        for held_out in folds.split(wearers):
            networks |= dict.fromkeys(held_out, _network(days_of(wearers, without=held_out), steps))
        errors = {
            name: [
                {at: networks[name].error(x) for at, x in shapes(as_results(day.samples)).items()}
                for day in days
            ]
            for name, days in wearers.items()
        }
        return cls(wearers, networks, errors)

    def threshold(self, names: Iterable[str]) -> float:
        """The lowest at which these wearers' days, taken as faultless, keep to FALSE_ALARMS."""
        chosen = list(names)
        allowed = FALSE_ALARMS * days_worn(days_of({name: self.wearers[name] for name in chosen}))
        days = [day for name in chosen for day in self.errors[name]]
        flagged: list[set[int]] = [set() for _ in days]
        windows = [(error, n, at) for n, day in enumerate(days) for at, error in day.items()]
        for error, number, window in sorted(windows, reverse=True):
            flagged[number].add(window)
            if sum(map(count_episodes, flagged)) > allowed:
                return error
        raise ValueError("expected some hours of readings at most 30 s apart, to set a threshold")

    def unseen_judge(self, held_out: list[str]) -> WindowDetector:
        """Neither its weights nor its threshold were fitted to the wearers of this fold."""
        threshold = self.threshold(other for other in self.wearers if other not in held_out)
        return replace(self.networks[held_out[0]], threshold=threshold)


def train(wearers: Riders, steps: int | None) -> WindowDetector:
    threshold = CrossFit.of(wearers, steps).threshold(wearers)
    return replace(_network(days_of(wearers), steps), threshold=threshold)


def _network(days: list[Samples], steps: int | None) -> WindowDetector:
    windows = [x for day in days for x in shapes(as_results(day)).values()]
    if not windows:
        raise ValueError("expected five minutes of readings at most 30 s apart, found none")
    network = autoencoder.train(np.array(windows), _RECIPE, steps or _STEPS)
    return WindowDetector(network.weights(), threshold=np.inf)
