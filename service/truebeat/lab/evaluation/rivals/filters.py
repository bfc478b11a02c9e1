"""What riders use today. Both look at heart rate alone."""

import numpy as np
from scipy.ndimage import median_filter

from truebeat.core.anomalies import Extent
from truebeat.lab.evaluation.rivals.rival import Guess, Rival, Rows, Shown, bridged
from truebeat.lab.evaluation.shapes import Series

_CEILING = 200  # bpm; GoldenCheetah's default
_WINDOWS = (7, 31, 121, 481, 1441)  # s; a filter sees a fault up to half its window long
_DEVIATIONS = (3, 6)
# Whole-number readings often have no deviation at all, and then any step would be an outlier.
_FLOORS = (8, 15, 30)  # bpm
_MAD_TO_SD = 1.4826


def _above_ceiling(shown: Shown, _: Extent | None) -> dict[str, Guess]:
    """Readings of 0 arrive as missing, and the repair interpolates across those too."""
    return {f"over {_CEILING}": Guess.of(shown.heart_rate > _CEILING)}


def _hampel(shown: Shown, _: Extent | None) -> dict[str, Guess]:
    """The running form: each deviation is taken from the median around its own second."""
    values = bridged(shown.heart_rate)
    guesses = {}
    for window in _WINDOWS:
        median = median_filter(values, window)
        deviation = np.abs(values - median)
        sd = _MAD_TO_SD * median_filter(deviation, window)
        for count in _DEVIATIONS:
            outlying = (deviation > count * sd) & shown.present
            for floor in _FLOORS:
                setting = f"window {window}, {count} sd, over {floor}"
                guesses[setting] = Guess.of(outlying & (deviation > floor), median)
    return guesses


def _median(shown: Shown, guess: Guess, rows: Rows, _: Rows) -> Series:
    return (shown.heart_rate if guess.replacement is None else guess.replacement)[rows]


GOLDEN_CHEETAH = Rival("GoldenCheetah", _above_ceiling)
HAMPEL = Rival("Hampel", _hampel, {"median": _median})
