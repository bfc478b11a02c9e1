"""Slow faults of optical sensors, found in hindsight.

They creep in over minutes, so no second looks odd beside the one before. But they come with one
of two signs: the reading sits on the cadence or the step rate, or the sensor keeps falling silent.
Such a stretch is held against the rest of the ride, and flagged if it is far from that level.
"""

import numpy as np

from truebeat.compiled import Floats, Mask, Records
from truebeat.detection.causes import CADENCE_LOCK, NONE, UNKNOWN

_FAR = 20.0  # bpm from the rest of the ride's residual: twice what counts as wrong
_FAR_FOR_THIS_RIDE = 5.0  # median departures, where the model fits the ride poorly anyway
_NEAR = 8.0  # bpm from the cadence or the step rate
_WINDOW = 90  # samples over which a sign, and the distance, must hold
_GAPS, _GAP_WINDOW = 3, 240  # silences within this many samples make a sensor patchy
_SHORTEST_GAP = 3  # samples; radio loses a second now and then, which says nothing of the sensor
_BASELINE = 240  # samples with neither sign, without which there is nothing to compare with
_ODDS = 4.0  # log-odds given to these flags


def flag_slow_faults(scenes: Records, marks: Records) -> None:
    """Add to one ride's `marks`."""
    reading = scenes["heart_rate"]
    read = ~np.isnan(reading)
    if read.sum() < 2 * _BASELINE:
        return
    locked, patchy = _locked(reading, scenes["cadence"]), _patchy(read)
    signs = (locked | patchy) & read
    baseline = (marks["trusted"] != 0) & ~signs
    if not signs.any() or baseline.sum() < _BASELINE:
        return
    residual = reading - scenes["expected"]
    departure = residual - np.median(residual[baseline])
    lasting = _local_mean(departure, signs, _WINDOW)
    limit = max(_FAR, _FAR_FOR_THIS_RIDE * np.median(np.abs(departure[baseline])))
    far = signs & (np.abs(lasting) > limit) & (departure * np.sign(lasting) > _FAR / 2)
    far &= _local_mean(far.astype(float), read, _WINDOW) > 0.5

    new = far & (marks["cause"] == NONE)
    marks["cause"][new] = np.where(locked[new], CADENCE_LOCK, UNKNOWN)
    marks["odds"][new] = _ODDS
    # The way into and out of such a fault is not wrong enough to flag, nor right enough to trust.
    beside = _local_sum(new, 2 * _WINDOW) > 0
    marks["trusted"][(beside | patchy) & (np.abs(departure) > _FAR / 2)] = False


def _locked(reading: Floats, cadence: Floats) -> Mask:
    turning = cadence > 0
    usual = _local_mean(cadence, turning, 15)
    near = np.minimum(np.abs(reading - usual), np.abs(reading - 2 * usual)) < _NEAR
    return _local_mean(near.astype(float), ~np.isnan(reading), _WINDOW) > 0.6


def _patchy(read: Mask) -> Mask:
    silent = _local_sum(~read, _SHORTEST_GAP) == _SHORTEST_GAP
    return _local_sum(np.diff(silent, prepend=False) & silent, _GAP_WINDOW) >= _GAPS


def _local_sum(values: Floats | Mask, width: int) -> Floats:
    total = np.cumsum(np.pad(values, (width // 2 + 1, (width - 1) // 2)), dtype=np.float64)
    return total[width:] - total[:-width]


def _local_mean(values: Floats, where: Mask, width: int) -> Floats:
    return _local_sum(np.where(where, values, 0.0), width) / np.maximum(_local_sum(where, width), 1)
