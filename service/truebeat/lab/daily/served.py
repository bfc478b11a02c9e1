"""Train the window judge that is served, and set its threshold by false alarms on strangers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.detection.windows import WindowDetector, shapes
from truebeat.lab.daily import autoencoder
from truebeat.lab.daily.wearers import Wearers, days_worn

FALSE_ALARMS = 0.2  # episodes in 24 hours of wear: about one a week for a daytime wearer
FOLDS = 4
_WIDTHS = (64, 8)  # a code as long as the window, as in the paper, is free to copy it
_CONTRACTION = 1e-3


def split(wearers: Wearers) -> list[list[str]]:
    if len(wearers) < FOLDS:
        raise ValueError(f"expected at least {FOLDS} wearers, got {len(wearers)}")
    return [sorted(wearers)[fold::FOLDS] for fold in range(FOLDS)]


def count_episodes(flagged: set[int]) -> int:
    return sum(window - 1 not in flagged for window in flagged)


@dataclass(frozen=True, slots=True)
class CrossFit:
    """For each wearer, a network that never saw them, and its error on each of their windows."""

    wearers: Wearers
    networks: dict[str, WindowDetector]
    errors: dict[str, list[dict[int, float]]]  # by wearer, day and window

    @classmethod
    def of(cls, wearers: Wearers, steps: int) -> Self:
        networks: dict[str, WindowDetector] = {}
        for held_out in split(wearers):
            others = {name: days for name, days in wearers.items() if name not in held_out}
            networks |= dict.fromkeys(held_out, _network(others, steps))
        errors = {
            name: [{at: networks[name].error(x) for at, x in shapes(day).items()} for day in days]
            for name, days in wearers.items()
        }
        return cls(wearers, networks, errors)

    def threshold(self, names: Iterable[str]) -> float:
        """The lowest at which these wearers' days, taken as faultless, keep to FALSE_ALARMS."""
        chosen = list(names)
        allowed = FALSE_ALARMS * days_worn(day for name in chosen for day in self.wearers[name])
        days = [day for name in chosen for day in self.errors[name]]
        flagged: list[set[int]] = [set() for _ in days]
        windows = [(error, n, at) for n, day in enumerate(days) for at, error in day.items()]
        for error, number, window in sorted(windows, reverse=True):
            flagged[number].add(window)
            if sum(map(count_episodes, flagged)) > allowed:
                return error
        raise ValueError("expected some hours of readings at most 30 s apart, to set a threshold")

    def unseen_judge(self, name: str) -> WindowDetector:
        """Neither its weights nor its threshold were fitted to this wearer."""
        threshold = self.threshold(other for other in self.wearers if other != name)
        return replace(self.networks[name], threshold=threshold)


def train(wearers: Wearers, steps: int) -> WindowDetector:
    threshold = CrossFit.of(wearers, steps).threshold(wearers)
    return replace(_network(wearers, steps), threshold=threshold)


def _network(wearers: Wearers, steps: int) -> WindowDetector:
    windows = [x for days in wearers.values() for day in days for x in shapes(day).values()]
    if not windows:
        raise ValueError("expected five minutes of readings at most 30 s apart, found none")
    network = autoencoder.train(np.array(windows), _WIDTHS, _CONTRACTION, steps)
    return WindowDetector(network.weights(), threshold=np.inf)
