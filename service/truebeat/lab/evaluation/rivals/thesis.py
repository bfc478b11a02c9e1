"""The rules and repairs of Segers (2025), sections 4.4 and 4.5.

They run on truebeat's two expected heart rates, so the comparison is of detectors alone. The thesis
gives no figure for the windows and the jump below; those are ours.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Self, TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from truebeat.compiled import runs
from truebeat.core.anomalies import Extent, Verdict
from truebeat.core.samples import Results
from truebeat.lab.evaluation.rivals.rival import (
    Guess,
    Repair,
    Rival,
    Rows,
    Shown,
    bridged,
    interpolation,
)
from truebeat.lab.evaluation.shapes import Series
from truebeat.lab.evaluation.tally import SHORT_RUN, Mask

KS = (2.0, 2.5, 3.0, 3.5, 4.0)
_LOCAL = 31  # s over which the three-point test takes its standard deviation
_MARGINS = (3, 6, 10, 15, 20)  # bpm by which a point must stand out from both neighbours
_BRIEF = 10  # s under the threshold that do not split a span
_ABRUPT = 10  # bpm in a second that mark an onset or an end
_REACH = 30  # s that a span is stretched to meet such a mark

# Thresholds in bpm: with power, and without.
Pair: TypeAlias = tuple[float, float]
_SPAN_GRID = list(product((12, 16, 20, 25, 30, 36), (0, 10, 20, 30)))
_RIDE_GRID = list(product((6, 8, 10, 12, 14, 17, 20, 25), (15, 20, 25, 30, 35, 42)))


@dataclass(frozen=True, slots=True)
class Spread:
    """Mean and standard deviation of both models' absolute error on clean rides."""

    seconds: tuple[Series, Series]
    rides: tuple[Series, Series]

    @classmethod
    def of(cls, rides: Iterable[Results]) -> Self:
        columns = ("heart_rate_expected", "heart_rate_expected_no_power")
        errors = [np.abs([ride[name] - ride["heart_rate"] for name in columns]) for ride in rides]
        seconds = np.concatenate(errors, axis=1, dtype=np.float64)
        means = np.array([np.nanmean(error, axis=1) for error in errors])
        return cls(
            (np.nanmean(seconds, axis=1), np.nanstd(seconds, axis=1)),
            (means.mean(axis=0), means.std(axis=0)),
        )


def three_point(residual: Series) -> Series:
    """How far each point stands out from both neighbours, where that is over 3 local deviations."""
    values = bridged(residual)
    padded = np.pad(values, 1, mode="reflect")
    left, right = values - padded[:-2], values - padded[2:]
    standing_out = np.where(left * right > 0, np.minimum(np.abs(left), np.abs(right)), 0)
    # The point itself is left out of its surroundings, or it would hide itself.
    mean = (uniform_filter1d(values, _LOCAL) * _LOCAL - values) / (_LOCAL - 1)
    square = (uniform_filter1d(values**2, _LOCAL) * _LOCAL - values**2) / (_LOCAL - 1)
    local = np.sqrt(np.maximum(square - mean**2, 0))
    return np.where(np.abs(left + right) / 2 > 3 * local, standing_out, 0)


def spans(over: Mask, jumps: Rows) -> Mask:
    """Runs over the threshold, joined across brief dips and stretched to abrupt changes."""
    flags = np.zeros(len(over), bool)
    starts, stops = runs(over)
    if len(starts) == 0:
        return flags
    apart = starts[1:] - stops[:-1] > _BRIEF
    for start, stop in zip(starts[np.r_[True, apart]], stops[np.r_[apart, True]], strict=True):
        if stop - start <= SHORT_RUN:
            continue
        onsets = jumps[(start - _REACH <= jumps) & (jumps <= start)]
        ends = jumps[(stop <= jumps) & (jumps <= stop + _REACH)]
        flags[onsets[-1] if len(onsets) else start : ends[0] if len(ends) else stop] = True
    return flags


def _judge(
    shown: Shown, extent: Extent | None, *, for_spans: dict[str, Pair], for_rides: dict[str, Pair]
) -> dict[str, Guess]:
    guesses = {}
    error, error_no_power = np.abs(shown.residual), np.abs(shown.residual_no_power)
    if extent in (None, Extent.POINT):
        height = three_point(shown.residual)
        for margin in _MARGINS:
            guesses[f"point over {margin}"] = Guess((height > margin) & shown.present, Verdict.OK)
    if extent in (None, Extent.SUBSEQUENCE):
        jumps = np.flatnonzero(np.abs(np.diff(error)) > _ABRUPT) + 1
        for setting, (first, second) in for_spans.items():
            flags = spans((error > first) & (error_no_power > second), jumps) & shown.present
            guesses[f"span over {setting}"] = Guess(flags, Verdict.OK)
    if extent in (None, Extent.RIDE):
        mean, mean_no_power = np.nanmean(error), np.nanmean(error_no_power)
        nothing = np.zeros(len(error), bool)
        for setting, (first, second) in for_rides.items():
            if mean <= first:
                guess = Guess(nothing, Verdict.OK)
            elif mean_no_power > second:
                guess = Guess(shown.present, Verdict.HEART_RATE)
            else:
                guess = Guess(nothing, Verdict.POWER)
            guesses[f"ride over {setting}"] = guess
    return guesses


def forecast(shown: Shown, _: Guess, rows: Rows, trusted: Rows) -> Series:
    return shown.expected[rows]


def constant_error(shown: Shown, _: Guess, rows: Rows, trusted: Rows) -> Series:
    """The forecast, shifted to meet the errors just before and just after the fault."""
    if len(trusted) == 0:
        return shown.expected[rows]
    return shown.expected[rows] + np.interp(rows, trusted, shown.residual[trusted])


def rivals(spread: Spread) -> list[Rival]:
    """`spread` comes from other riders than the one to be judged."""
    repairs: dict[str, Repair] = {
        "interpolation": interpolation,
        "forecast": forecast,
        "constant error": constant_error,
    }

    def rival(name: str, for_spans: dict[str, Pair], for_rides: dict[str, Pair]) -> Rival:
        judge = partial(_judge, for_spans=for_spans, for_rides=for_rides)
        return Rival(name, judge, repairs, names_power=True)

    def static(k: float, mean: Series, sd: Series) -> dict[str, Pair]:
        return {"mean + k sd": (mean[0] + k * sd[0], mean[1] + k * sd[1])}

    def grid(pairs: Iterable[Pair]) -> dict[str, Pair]:
        return {f"{first} and {second}": (first, second) for first, second in pairs}

    return [
        *(
            rival(f"Thesis k={k:g}", static(k, *spread.seconds), static(k, *spread.rides))
            for k in KS
        ),
        rival("Thesis tuned", grid(_SPAN_GRID), grid(_RIDE_GRID)),
    ]
