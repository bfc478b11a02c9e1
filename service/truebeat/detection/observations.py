"""Observations: each sample's heart rate beside the effort, and what that effort predicts."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Records, compiled, record
from truebeat.core.samples import Samples
from truebeat.detection.meter.modes import DEAD, DROPOUT, ONE_SIDE, STUCK
from truebeat.effort.inputs import COLUMN, GRADE_UNIT, PAUSE, Effort
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER

_PIECE = 8192  # samples
_EXPECTED = (30.0, 260.0)  # bpm
_READINGS = (0.0, 300.0)  # bpm; further out says no more
_CADENCES = (0.0, 250.0)  # rpm

OBSERVATION = record(
    ride="i4",  # which of the batch's
    dt="f4",  # s since the sample before
    heart_rate="f4",  # bpm; NaN for none
    gap="f4",  # s since the reading before; `relate` fills in this and the next two
    step="f4",  # bpm since then
    held="f4",  # s for which the reading has not changed
    expected="f4",  # bpm; from the model with power where there is power
    expected_no_power="f4",  # bpm
    wander="f4",  # bpm; how far a good reading strays from `expected` and the day's offset
    cadence="f4",  # rpm; NaN for none
    power="f4",  # in units of 200 W, screened
    power_10="f4",  # its mean over ten seconds
    proxy_10="f4",  # the same, as speed and grade imply it
    power_lagged="f4",  # its mean over the time that the heart takes to answer
    eased="f4",  # how far `power_lagged` is under the effort of the last 5 or 20 minutes
    grade="f4",  # %
    meter_out="f4",  # P(the meter has dropped out or is stuck), from its own chain
    meter_halved="f4",  # P(it has lost one side)
    has_reading="?",
    has_power="?",
    has_speed="?",
    outdoors="?",
    silent="?",  # every channel that told of effort has stopped
)
READINGS = record(
    gap="f4",  # s since the last one
    last="f4",  # bpm
    held="f4",  # s at that value
    started="?",
)
_LONGEST_GAP = 3600.0  # s; by then nothing is known of the heart any more


class Batch(NamedTuple):
    """Samples of any number of rides, ride after ride, with all that is needed to judge them."""

    priors: Records  # one for each ride; the rest have a row for each sample
    samples: Samples
    meter_steps: Records
    meter_flags: Records
    observations: Records


def pieces(rows: int) -> list[slice]:
    """Long work goes piece by piece, so that its memory is bounded."""
    return [slice(start, min(start + _PIECE, rows)) for start in range(0, rows, _PIECE)]


def predictions(ride: Batch) -> tuple[tuple[Floats, Floats] | None, ...]:
    """Each model's z, and what it expected of one ride; None where that was held to `_EXPECTED`."""
    columns = (ride.observations[name].copy() for name in ("expected", "expected_no_power"))
    return tuple(
        (z, bpm) if _EXPECTED[0] < bpm.min() and bpm.max() < _EXPECTED[1] else None
        for z, bpm in zip(ride.priors["z"][0].astype(np.float64), columns, strict=True)
    )


@compiled
def observe(
    samples: Samples, dt: Floats, efforts: Effort, predicted: Floats, meter_probs: Floats
) -> Records:
    out, inputs, rows = np.zeros(len(samples), OBSERVATION), efforts.inputs, efforts.sample_rows
    ride, end = -1, 0
    for index in range(len(samples)):
        sample, effort, seen = samples[index], inputs[rows[index]], out[index]
        while rows[index] >= end:
            ride += 1
            end += efforts.counts[ride]
        seen.ride, seen.has_power = ride, effort[COLUMN.has_power] > 0.5
        seen.has_speed = effort[COLUMN.has_speed] > 0.5
        seen.outdoors, seen.silent = effort[COLUMN.outdoors] > 0.5, effort[COLUMN.silent] > 0.5
        slot = WITH_POWER if seen.has_power else WITHOUT_POWER
        seen.dt, seen.wander = dt[index], predicted[slot, 1, index]
        seen.expected = _within(_rounded(predicted[slot, 0, index]), *_EXPECTED)
        seen.expected_no_power = _within(_rounded(predicted[WITHOUT_POWER, 0, index]), *_EXPECTED)
        seen.heart_rate = _within(sample.heart_rate, *_READINGS)
        seen.cadence = _within(sample.cadence, *_CADENCES)
        seen.has_reading = not np.isnan(sample.heart_rate)
        seen.power, seen.power_10 = effort[COLUMN.power_2], effort[COLUMN.power_10]
        seen.proxy_10 = effort[COLUMN.proxy_10]
        seen.power_lagged = (effort[COLUMN.power_30] + effort[COLUMN.power_90]) / 2
        seen.eased = max(effort[COLUMN.power_300], effort[COLUMN.power_1200]) - seen.power_lagged
        seen.grade = effort[COLUMN.grade_5] * GRADE_UNIT
        seen.meter_halved = meter_probs[index, ONE_SIDE]
        for mode in (DROPOUT, DEAD, STUCK):
            seen.meter_out += meter_probs[index, mode]
    return out


@compiled
def relate(states: Records, observations: Records) -> None:
    """Fill in how each reading follows the one before, however the gap between them is written."""
    for seen in observations:
        state = states[seen.ride]
        seen.gap = state.gap = min(state.gap + seen.dt, _LONGEST_GAP) if state.started else 1.0
        seen.step = seen.heart_rate - state.last if seen.has_reading and state.started else 0.0
        if seen.has_reading:
            repeated = state.started and seen.step == 0
            state.held = state.held + min(seen.gap, PAUSE) if repeated else 0.0
            state.last, state.gap, state.started = seen.heart_rate, 0.0, True
        seen.held = state.held


@compiled
def _rounded(bpm: float) -> float:
    """To hundredths, which mostly hides the last bits in which a GPU's results vary."""
    return float(np.rint(bpm * 100.0) / 100.0)


@compiled
def _within(value: float, low: float, high: float) -> float:
    """As `clip`, but NaN stays NaN."""
    return low if value < low else high if value > high else value
