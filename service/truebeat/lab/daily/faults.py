"""Faults of an optical wrist sensor, injected into a day of real readings."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from truebeat.samples import Results

_LENGTH = (60.0, 600.0)  # s
_RAMP = (1.0, 20.0)  # s that a fault takes to set in, and to let go
_SPACING = 3600.0  # s between the faults of one day
_SPIKE_LENGTH = (10.0, 25.0)  # s
_STEP_RATE = (100.0, 170.0)  # steps a minute, from a stroll to a run
_EXCESS = (35.0, 70.0)  # bpm
_SCATTER = (10.0, 25.0)  # bpm, standard deviation
_NOISE = 1.5  # bpm, on top of every fault that moves
_WRONG = 10.0  # bpm; a fault that never gets this far from the truth is not counted
_WORN = 30.0  # s; faults go only where readings come at least this often


class Fault(StrEnum):
    HALF = "half"
    DOUBLE = "double"
    STEP_LOCK = "step lock"
    HIGH = "high"
    SPIKE = "spike"
    ERRATIC = "erratic"
    FROZEN = "frozen"


def inject(
    day: Results, fault: Fault, rng: np.random.Generator
) -> tuple[Results, list[tuple[float, float]]]:
    """A copy of the day with about one fault an hour, and when each one starts and ends."""
    faulty, spans = day.copy(), []
    t = day["t"]
    for hour in np.arange(t[0], t[-1] - _SPACING, _SPACING):
        start = hour + rng.uniform(0, _SPACING / 2)
        end = start + rng.uniform(*(_SPIKE_LENGTH if fault is Fault.SPIKE else _LENGTH))
        rows = slice(*np.searchsorted(t, [start, end]))
        truth = day["heart_rate"][rows]
        if len(truth) == 0 or np.diff(t[rows], prepend=start, append=end).max() > _WORN:
            continue
        ramp = _RAMP[0] if fault is Fault.SPIKE else rng.uniform(*_RAMP)
        depth = np.minimum(np.minimum(t[rows] - start, end - t[rows]) / ramp, 1)
        reading = np.round(truth + depth * (_reading(truth, fault, rng) - truth))
        if np.abs(reading - truth).max() > _WRONG:
            faulty["heart_rate"][rows] = reading
            spans.append((start, end))
    return faulty, spans


def _reading(
    truth: NDArray[np.float32], fault: Fault, rng: np.random.Generator
) -> NDArray[np.float64]:
    noise = rng.normal(0, _NOISE, len(truth))
    match fault:
        case Fault.HALF:
            return truth / 2 + noise
        case Fault.DOUBLE:
            return truth * 2 + noise
        case Fault.STEP_LOCK:
            return rng.uniform(*_STEP_RATE) + noise
        case Fault.HIGH | Fault.SPIKE:
            return truth + rng.uniform(*_EXCESS) + noise
        case Fault.ERRATIC:
            return truth + noise * rng.uniform(*_SCATTER) / _NOISE
        case Fault.FROZEN:
            return np.full(len(truth), float(truth[0]))
