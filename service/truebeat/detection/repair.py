"""Results: each reading beside its status and its clean value."""

import numpy as np

from truebeat.compiled import Record, Records, compiled
from truebeat.detection.causes import NONE
from truebeat.detection.tracker import Tuning, imputed
from truebeat.samples import Results, Samples, Status

_OK, _MISSING, _ANOMALOUS = (int(status) for status in Status)
_GOOD_READING_SD = 1.0  # bpm; what a sound strap is off by


@compiled
def repair(
    samples: Samples,
    scenes: Records,
    screened: Records,
    marks: Records,
    traces: Records,
    tuning: Tuning,
    results: Results,
) -> None:
    for row in range(len(samples)):
        result = results[row]
        result.t = samples[row].t
        result.heart_rate_expected = _tenths(scenes[row].expected)
        result.heart_rate_expected_no_power = _tenths(scenes[row].expected_no_power)
        _repair_heart_rate(samples[row].heart_rate, marks[row], traces[row], tuning, result)
        _repair_power(samples[row].power, screened[row], marks[row], result)


@compiled
def _repair_heart_rate(
    reading: float, mark: Record, trace: Record, tuning: Tuning, result: Record
) -> None:
    result.heart_rate = reading
    if mark.cause == NONE and not np.isnan(reading):
        result.heart_rate_status = _OK
        result.heart_rate_clean, result.heart_rate_sd = reading, _GOOD_READING_SD
        return
    value, sd = imputed(trace, tuning)
    result.heart_rate_status = _MISSING if np.isnan(reading) else _ANOMALOUS
    result.heart_rate_clean, result.heart_rate_sd = _tenths(value), _tenths(sd)


@compiled
def _repair_power(reading: float, screened: Record, mark: Record, result: Record) -> None:
    result.power = reading
    unusable = np.isnan(reading) or screened.flagged != NONE
    if not unusable and not mark.scaled:
        result.power_status, result.power_clean = _OK, reading
        return
    value = screened.estimate if unusable else reading
    result.power_status = _MISSING if np.isnan(reading) else _ANOMALOUS
    result.power_clean = _tenths(value / mark.scale if mark.scaled else value)


@compiled
def _tenths(value: float) -> float:
    return float(np.rint(value * 10.0) / 10.0)
