"""How well the watts of a dead meter are imputed, beside a linear regression on the pulse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from truebeat.core.samples import Samples
from truebeat.lab.evaluation.shapes import Series, filled_pulse

EARLIER_RIDES = 8  # to which the regression is fitted
_MINUTE = 60  # samples
_AGREES_OVER = 15 * 60  # samples before the meter died
# Samples from each second to the pulses that give its watts. The pulse trails the effort, so the
# later ones say most, and only the final view has them.
_LAGS = {"final": (-30, 0, 15, 30, 60, 120), "live": (-120, -60, -30, -15, -5, 0)}


def minute_error(watts: Series, truth: Series) -> float | None:
    """The mean error of a minute's watts, over the mean power. A gap left open reads as 0 W."""
    known = ~np.isnan(truth)
    minutes = np.count_nonzero(known) // _MINUTE
    if minutes == 0 or not truth[known].any():
        return None
    errors = (np.nan_to_num(watts) - truth)[known][: minutes * _MINUTE].reshape(minutes, _MINUTE)
    return float(np.abs(errors.mean(axis=1)).mean() / truth[known].mean())


@dataclass(frozen=True, slots=True)
class Regression:
    """Watts as a straight line through the pulse at six lags."""

    weights: dict[str, Series]  # by view

    @classmethod
    def fitted(cls, rides: Sequence[Samples]) -> Self:
        watts = np.concatenate([ride["power"] for ride in rides])
        known, weights = ~np.isnan(watts), {}
        for view in _LAGS:
            inputs = np.concatenate([_inputs(ride, view) for ride in rides])[known]
            weights[view] = np.linalg.lstsq(inputs.T @ inputs, inputs.T @ watts[known])[0]
        return cls(weights)

    def watts(self, ride: Samples, died: int, view: str) -> Series:
        """From the row `died` on, shifted to agree with the meter's last 15 minutes."""
        line = _inputs(ride, view) @ self.weights[view]
        shift = np.nanmean((ride["power"] - line)[max(died - _AGREES_OVER, 0) : died])
        watts: Series = (line[died:] + shift).clip(0)
        return watts


def _inputs(ride: Samples, view: str) -> Series:
    rows = np.add.outer(np.arange(len(ride)), _LAGS[view]).clip(0, len(ride) - 1)
    return np.column_stack([filled_pulse(ride)[rows], np.ones(len(ride))])
