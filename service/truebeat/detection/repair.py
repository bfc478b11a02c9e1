"""Results: each reading beside its status and its clean value."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Mask, Record, Records, clip, compiled
from truebeat.core.anomalies import Sensor
from truebeat.core.samples import RESULT, Results, Status
from truebeat.detection.decisions import REPAIRED
from truebeat.detection.meter import modes as meter
from truebeat.detection.meter.imputation import GIVEN
from truebeat.detection.observations import Batch
from truebeat.detection.pulse.modes import GOOD
from truebeat.detection.pulse.tracker import TRUSTED, Tuning, Tunings, tuning_for
from truebeat.effort.inputs import CYCLING, PAUSE

_OK, _MISSING, _ANOMALOUS = (int(status) for status in Status)
_GOOD_READING_SD = 1.0  # bpm; what a sound strap is off by
_LOWEST, _HIGHEST = 30.0, 230.0  # bpm, of an imputed value
_GOOD_METER_SD = 0.02  # share of a reading; what makers claim
_BALANCE_SD = 0.06  # the same, of one that is doubled or halved: no two legs or strokes are alike
_WIDEST = 65535.0  # W; the most that a result's `power_sd` holds


class Flags(NamedTuple):
    """What was decided at each sample, besides the meter's own flags."""

    pulse: Records
    scale: Records


@compiled
def results_of(
    batch: Batch, flags: Flags, traces: Records, tunings: Tunings
) -> tuple[Results, Records]:
    """The results, less the watts that are yet to be imputed, and what the imputer is given."""
    priors, samples, steps, meter_flags, observations = batch
    results, given = np.zeros(len(samples), RESULT), np.zeros(len(samples), GIVEN)
    for row, seen in enumerate(observations):
        result, sample, prior, step = results[row], samples[row], priors[seen.ride], steps[row]
        result.t, result.heart_rate_expected = sample.t, _tenths(seen.expected)
        result.heart_rate_expected_no_power = _tenths(seen.expected_no_power)
        tuning = tuning_for(prior, tunings)
        _repair_heart_rate(sample.heart_rate, flags.pulse[row], traces[row], tuning, result)

        flag, told = meter_flags[row], given[row]
        told.wanted = _repair_power(sample, step, flag.mode, flags.scale[row], prior, result)
        told.ride, told.dt, told.speed = seen.ride, seen.dt, step.speed
        told.road, told.grade = step.road, step.grade
        told.pulse = sample.heart_rate if result.heart_rate_status == _OK else np.nan
        told.cadence = np.nan if flag.mode == meter.DEAD else step.cadence
        trusted = flag.odds < TRUSTED or flag.mode == meter.ONE_SIDE
        told.power = result.power_clean if trusted and not np.isnan(sample.power) else np.nan
    return results, given


@compiled
def fill_in(results: Results, given: Records, watts: Floats) -> None:
    """`watts` is [wanted samples, (watts, sd)]."""
    done = 0
    for row, told in enumerate(given):
        if told.wanted:
            _set_power(results[row], _tenths(watts[done, 0]), watts[done, 1])
            done += 1


def leave_as_read(results: Results, sensor: Sensor, rows: Mask) -> None:
    """Undo the repairs in these rows. A gap has no reading, and stays filled."""
    name = sensor.value
    rows = rows & (results[f"{name}_status"] == _ANOMALOUS)
    results[f"{name}_status"][rows], results[f"{name}_clean"][rows] = _OK, results[name][rows]
    watts = np.rint(results["power"][rows].astype(np.float64) * _GOOD_METER_SD).clip(1.0, _WIDEST)
    results[f"{name}_sd"][rows] = _GOOD_READING_SD if sensor is Sensor.HEART_RATE else watts


def leave_unfilled(results: Results, rows: Mask) -> None:
    """Take back the watts that were imputed in these rows for a silent meter."""
    rows = rows & (results["power_status"] == _MISSING) & (results["power_clean"] > 0)
    results["power_clean"][rows], results["power_sd"][rows] = np.nan, 0


@compiled
def _repair_heart_rate(
    reading: float, flag: Record, trace: Record, tuning: Tuning, result: Record
) -> None:
    result.heart_rate = reading
    if flag.mode == GOOD and not np.isnan(reading):
        result.heart_rate_status = _OK
        result.heart_rate_clean, result.heart_rate_sd = reading, _GOOD_READING_SD
        return
    gain = trace.variance * trace.precision
    value = clip(trace.estimate + gain * trace.innovation, _LOWEST, min(trace.ceiling, _HIGHEST))
    sd = tuning.band * np.sqrt(max(trace.variance * (1 - gain), 0.0) + tuning.reading_sd**2)
    result.heart_rate_status = _MISSING if np.isnan(reading) else _ANOMALOUS
    result.heart_rate_clean, result.heart_rate_sd = _tenths(value), _tenths(sd)


@compiled
def _repair_power(
    sample: Record, step: Record, mode: int, scale: Record, prior: Record, result: Record
) -> bool:
    """True if the watts are to be imputed."""
    reading = result.power = sample.power
    coasting = sample.cadence == 0 and mode != meter.DEAD
    still = coasting or (step.speed < meter.STANDING and not sample.cadence > 0)
    out = mode in (meter.DROPOUT, meter.DEAD)
    result.power_status, result.power_clean = _ANOMALOUS, np.nan
    if np.isnan(reading):
        result.power_status = _MISSING
        if not step.has_meter or prior.sport != CYCLING:
            return False
        if still:
            _set_power(result, 0.0, 0.0)
        # On the move with neither watts nor cadence, only the chain can tell a ride from a car.
        return not still and (out or step.cadence > 0 or step.silent_for <= PAUSE)
    if mode in (meter.STUCK, meter.SPIKE) or (out and not still):
        if still:
            _set_power(result, 0.0, 0.0)
        return not still
    if mode == meter.ONE_SIDE:
        _set_power(result, _tenths(2 * reading), 2 * reading * _BALANCE_SD)
    elif mode == meter.FALSE_STROKES or scale.decision == REPAIRED:
        watts, sd = reading / 2 if mode == meter.FALSE_STROKES else reading, _BALANCE_SD
        if scale.decision == REPAIRED:
            watts, sd = rescaled(watts, sample.cadence, scale), np.hypot(sd, scale.sd)
        _set_power(result, _tenths(watts), watts * sd)
    else:
        result.power_status = _OK
        _set_power(result, reading, reading * _GOOD_METER_SD)
    return False


@compiled
def rescaled(watts: float, cadence: float, scale: Record) -> float:
    """The truth behind a reading, given the meter's scale and zero."""
    if watts > 0:
        return float(max(watts - scale.zero, 0.0) / scale.scale)
    # Under a zero that reads low, the truth is anywhere up to that zero.
    return float(max(-scale.zero / 2, 0.0)) if cadence > 0 else 0.0


@compiled
def _set_power(result: Record, watts: float, sd: float) -> None:
    result.power_clean, result.power_sd = watts, int(clip(np.rint(sd), 1.0, _WIDEST))


@compiled
def _tenths(value: float) -> float:
    return float(np.rint(value * 10.0) / 10.0)
