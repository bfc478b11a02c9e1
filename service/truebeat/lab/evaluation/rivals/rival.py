"""What a rival is shown, what it answers, and the repairs that rivals share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import Extent, Verdict
from truebeat.core.samples import Results, Samples
from truebeat.lab.evaluation.shapes import Series
from truebeat.lab.evaluation.tally import Mask, verdict_of


class Shown:
    """A ride, with the engine's two expected heart rates for the rivals that need a predictor."""

    def __init__(self, samples: Samples, live: Results, usual_heart_rate: float) -> None:
        self.samples = samples
        self.usual_heart_rate = usual_heart_rate
        self.heart_rate: Series = samples["heart_rate"].astype(np.float64)
        self.present: Mask = ~np.isnan(self.heart_rate)
        self.expected: Series = live["heart_rate_expected"].astype(np.float64)
        self.residual: Series = self.heart_rate - self.expected
        self.residual_no_power: Series = self.heart_rate - live["heart_rate_expected_no_power"]


@dataclass(frozen=True, slots=True)
class Guess:
    flags: Mask
    verdict: Verdict
    replacement: Series | None = None  # what the rival itself would put in place of each reading

    @classmethod
    def of(cls, flags: Mask, replacement: Series | None = None) -> "Guess":
        return cls(flags, verdict_of(flags), replacement)


# One guess for each setting worth trying on faults of an extent; None asks for every setting.
Judge: TypeAlias = Callable[[Shown, Extent | None], dict[str, Guess]]
Rows: TypeAlias = NDArray[np.intp]
# The values for some rows, given the rows that are trusted.
Repair: TypeAlias = Callable[[Shown, Guess, Rows, Rows], Series]


def interpolation(shown: Shown, _: Guess, rows: Rows, trusted: Rows) -> Series:
    if len(trusted) == 0:
        return np.full(len(rows), shown.usual_heart_rate)
    return np.interp(rows, trusted, shown.heart_rate[trusted])


def bridged(values: Series) -> Series:
    """Straight lines across the gaps, for filters that cannot take one."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


@dataclass(frozen=True, slots=True)
class Rival:
    name: str
    judge: Judge
    repairs: dict[str, Repair] = field(default_factory=lambda: {"interpolation": interpolation})
    names_power: bool = False
