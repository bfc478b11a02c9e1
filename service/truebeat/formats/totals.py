"""A lap's or a ride's figures, moved by the difference that a repair in it makes.

Devices differ on zeros, pauses and smoothing, and sum up readings that they never write down. So
a figure is never worked out anew, which would put our conventions in place of the device's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from truebeat.formats.recording import Column
from truebeat.formats.repairs import Repair
from truebeat.report.summary import durations, normalised_power


class Figure(Enum):
    MEAN = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    PARTIAL_MAXIMUM = auto()  # of some of the seconds, such as those out of the saddle
    WORK = auto()
    NORMALISED = auto()


@dataclass(frozen=True)
class Series:
    """One channel in order of time, with each time once."""

    t: Column
    seconds: Column  # that each reading stands for
    before: Column
    after: Column

    @classmethod
    def of(cls, t: Column, repair: Repair) -> Self:
        """Of rows that share a time, the first with a reading counts, as it did when judged."""
        order = np.lexsort((np.isnan(repair.before), t))
        order = order[np.isfinite(t[order])]
        times, first = np.unique(t[order], return_index=True)
        rows = order[first]
        return cls(times, durations(times), repair.before[rows], repair.after[rows])

    def __getitem__(self, rows: NDArray[np.intp]) -> "Series":
        return Series(self.t[rows], self.seconds[rows], self.before[rows], self.after[rows])

    def within(self, spans: list[tuple[float, float]]) -> "Series":
        """Each span has its start and not its end."""
        rows = [np.arange(*np.searchsorted(self.t, span)) for span in spans]
        return self[np.unique(np.concatenate([np.empty(0, np.intp), *rows]))]

    @property
    def is_repaired(self) -> bool:
        return not np.array_equal(self.before, self.after, equal_nan=True)

    @property
    def added(self) -> Column:
        """What the repair adds to the sum at each time: for power, in J."""
        return self.seconds * (np.nan_to_num(self.after) - np.nan_to_num(self.before))

    @cached_property
    def normalised(self) -> tuple[float, float]:
        """Normalised power before and after. Under 30 s it is the mean."""
        before, after = (
            normalised_power(self.seconds, values.astype(np.float32)) or _mean(self.seconds, values)
            for values in (self.before, self.after)
        )
        return before, after


def revised(figure: Figure, stated: float, series: Series) -> float:
    """The figure after the repair. One that was not made from these readings stays: a blank
    (NaN or 0) beside readings, or a figure beside none."""
    had_readings = bool((series.before > 0).any())
    if not series.is_repaired or had_readings != (stated > 0):
        return stated
    lowest, highest = float(np.nanmin(series.after)), float(np.nanmax(series.after))
    if figure is Figure.PARTIAL_MAXIMUM:
        return min(stated, highest)
    stated = stated if had_readings else 0.0
    if figure is Figure.MEAN:
        return min(max(_revised_mean(stated, series), lowest), highest)
    if figure is Figure.WORK:
        moved = stated + float(series.added.sum())
        return moved if moved > 0 else float(series.seconds @ np.nan_to_num(series.after))
    if figure is Figure.NORMALISED:
        before, after = series.normalised
        moved = stated + after - before
        return min(moved, highest) if moved > 0 else after
    if not had_readings:
        return highest if figure is Figure.MAXIMUM else lowest
    if figure is Figure.MAXIMUM:
        return _revised_extreme(stated, float(np.nanmax(series.before)), highest)
    return _revised_extreme(stated, float(np.nanmin(series.before)), lowest)


def _revised_extreme(stated: float, before: float, after: float) -> float:
    """It follows the readings' own extreme, but only in the direction that that has moved. So
    a peak between two records stays, and so does a figure that had left a spike out."""
    if after == before:
        return stated
    return min(stated, after) if after < before else max(stated, after)


def _revised_mean(stated: float, series: Series) -> float:
    """By the kind of mean that comes nearest to the device's figure."""
    mean = min(_MEANS, key=lambda each: abs(each(series.seconds, series.before) - stated))
    before, after = mean(series.seconds, series.before), mean(series.seconds, series.after)
    return after if round(before) == stated else stated + after - before  # not rounded twice


def _mean(seconds: Column, values: Column) -> float:
    present = np.isfinite(values)
    return float(np.average(values[present], weights=seconds[present])) if present.any() else 0.0


def _mean_without_zeros(seconds: Column, values: Column) -> float:
    return _mean(seconds, np.where(values > 0, values, np.nan))


def _mean_with_gaps_as_zeros(seconds: Column, values: Column) -> float:
    return _mean(seconds, np.nan_to_num(values))


_MEANS: tuple[Callable[[Column, Column], float], ...] = (
    _mean,
    _mean_without_zeros,
    _mean_with_gaps_as_zeros,
)
