"""When a rider rides: the context that moves heart rate from one day to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from truebeat.compiled import Floats
from truebeat.core.samples import is_dated

DAY = 86400.0  # s
CONTEXT = 4  # ridden lately, load over the usual, and the time of day as a sine and cosine
_LATELY = 1.5  # days
_LOAD_DAYS = np.array([3.0, 21.0])  # acute and usual
_LONGEST_RIDE = 8.0  # hours that one ride may add to the load
_USUAL_REST = 2.0  # days between two rides, when only one has a date


@dataclass(frozen=True, slots=True)
class Calendar:
    last: float = np.nan  # when the newest ride that taught was ridden
    acute: float = 0.0  # hours a day
    usual: float = 0.0

    def days_to(self, t: float) -> float:
        if np.isnan(self.last):
            return 0.0
        return abs(t - self.last) / DAY if is_dated(t) == is_dated(self.last) else _USUAL_REST

    def is_late(self, t: float) -> bool:
        """True for a ride that comes after newer ones, as when a history is sent in any order."""
        return t < self.last - DAY / 2 and is_dated(t) and is_dated(self.last)

    def context(self, t: float) -> Floats:
        """A season with no dates at all goes by its own clock, as stored riders learned it."""
        if is_dated(self.last) and not is_dated(t):
            return np.zeros(CONTEXT)
        angle, lately, load = 2 * np.pi * (t % DAY) / DAY, 0.0, 0.0
        if not np.isnan(self.last) and not self.is_late(t):
            days = self.days_to(t)
            acute, usual = np.array([self.acute, self.usual]) * np.exp(-days / _LOAD_DAYS)
            lately, load = np.exp(-days / _LATELY) - 0.4, np.tanh(acute - usual)
        return np.array([lately, load, np.sin(angle), np.cos(angle)])

    def after(self, t: float, seconds: float) -> Self:
        kept, hours = np.exp(-self.days_to(t) / _LOAD_DAYS), min(seconds / 3600, _LONGEST_RIDE)
        loads, added = np.array([self.acute, self.usual]), hours / _LOAD_DAYS
        acute, usual = loads + kept * added if self.is_late(t) else kept * loads + added
        stays = self.is_late(t) or (is_dated(self.last) and not is_dated(t))
        return type(self)(self.last if stays else t, float(acute), float(usual))
