"""When a rider rides: the context that moves heart rate from one day to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from truebeat.compiled import Floats
from truebeat.model.belief import DAY

_LATELY = 1.5  # days
_LOAD_DAYS = np.array([3.0, 21.0])  # acute and usual
_LONGEST_RIDE = 8.0  # hours that one ride may add to the load


@dataclass(frozen=True, slots=True)
class Calendar:
    last: float = np.nan  # when the newest ride that taught was ridden
    acute: float = 0.0  # hours a day
    usual: float = 0.0

    def days_to(self, t: float) -> float:
        return 0.0 if np.isnan(self.last) else abs(t - self.last) / DAY

    def context(self, t: float) -> Floats:
        days = self.days_to(t)
        acute, usual = np.array([self.acute, self.usual]) * np.exp(-days / _LOAD_DAYS)
        lately = 0.0 if np.isnan(self.last) else np.exp(-days / _LATELY) - 0.4
        angle = 2 * np.pi * (t % DAY) / DAY
        return np.array([lately, np.tanh(acute - usual), np.sin(angle), np.cos(angle)])

    def after(self, t: float, seconds: float) -> Self:
        loads = np.array([self.acute, self.usual]) * np.exp(-self.days_to(t) / _LOAD_DAYS)
        acute, usual = loads + min(seconds / 3600, _LONGEST_RIDE) / _LOAD_DAYS
        return type(self)(t, float(acute), float(usual))
