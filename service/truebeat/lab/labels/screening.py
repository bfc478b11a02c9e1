"""The screen: rules that pick the recordings worth looking at for a real heart-rate fault.

It owes nothing to the engine. Its expected heart rate is a straight line through lagged effort,
fitted to each person, so what it picks cannot favour one detector over another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Floats, Mask, compiled, follow, runs
from truebeat.core.samples import Samples

FAR = 27.0  # bpm from the recording's median residual, or of that median from the person's
LASTING = 45.0  # s that a far residual or a held value must last
JUMP = 15.0  # bpm from one reading to the next
_JUMP_WITHIN = 5.5  # s between those two readings
_LAGS = (25.0, 120.0, 900.0)  # s
_PAUSE = 10.0  # s; a longer gap is taken for rest
_FITTED_ROWS = 600  # of each recording, so that a long one has no more say


@dataclass(frozen=True, slots=True)
class Screened:
    baseline: Floats  # the line's heart rate for each sample
    picked: Mask  # the samples that break a rule; the recording passes if there is none


def screen(recordings: Sequence[Samples]) -> list[Screened]:
    """One person's merged recordings in one sport."""
    efforts = [_lagged_effort(samples) for samples in recordings]
    rows = np.concatenate(
        [
            np.column_stack([effort, samples["heart_rate"]])[:: len(effort) // _FITTED_ROWS + 1]
            for effort, samples in zip(efforts, recordings, strict=True)
        ]
    )
    line = _least_absolute(rows[~np.isnan(rows[:, -1])])
    baselines = [effort @ line for effort in efforts]
    return list(map(Screened, baselines, map(_picked, recordings, baselines)))


def _lagged_effort(samples: Samples) -> Floats:
    """Power where there is a meter, and otherwise speed and climbing, at each lag."""
    t = samples["t"]
    dt = np.diff(t, prepend=t[0] - 1)
    metered = np.mean(samples["power"] > 0) > 0.3
    known = ~np.isnan(samples["altitude"])
    altitude = np.interp(t, t[known], samples["altitude"][known]) if known.any() else 0 * t
    signals = [
        np.nan_to_num(samples["power"]).clip(0, 1000) / 200 * metered,
        np.nan_to_num(samples["speed"]).clip(0, 12) / 5 * (not metered),
        (np.diff(altitude, prepend=altitude[0]) / dt).clip(-0.5, 1) * 5 * (not metered),
    ]
    lagged = [_lag(signal.astype(np.float64), dt, tau) for signal in signals for tau in _LAGS]
    return np.column_stack([*lagged, np.full(len(t), float(metered)), np.ones(len(t))])


@compiled
def _lag(signal: Floats, dt: Floats, tau: float) -> Floats:
    out, mean = np.empty(len(signal)), 0.0
    for row in range(len(signal)):
        mean = out[row] = follow(mean, signal[row] * (dt[row] <= _PAUSE), dt[row], tau)
    return out


def _least_absolute(rows: Floats) -> Floats:
    """The line that gives the last column from the others, by reweighted least squares."""
    inputs, target, weight = rows[:, :-1], rows[:, -1], np.ones(len(rows))
    for _ in range(8):
        weighted = inputs.T * weight
        ridge = 1e-3 * np.eye(inputs.shape[1])
        line: Floats = np.linalg.solve(weighted @ inputs + ridge, weighted @ target)
        weight = 1 / np.maximum(np.abs(target - inputs @ line), 2.0)
    return line


def _picked(samples: Samples, baseline: Floats) -> Mask:
    picked = np.zeros(len(samples), bool)
    read = np.flatnonzero(~np.isnan(samples["heart_rate"]))
    if not len(read):
        return picked
    t, reading = samples["t"][read], samples["heart_rate"][read]
    gap, step = np.diff(t, prepend=t[0] - 1), np.diff(reading, prepend=reading[0])
    residual = reading - baseline[read]
    level = np.median(residual)
    odd = ((np.abs(step) > JUMP) & (gap <= _JUMP_WITHIN)) | (abs(level) >= FAR)
    for suspect in (np.abs(residual - level) >= FAR, step == 0):
        for start, stop in zip(*runs(suspect), strict=True):
            odd[start:stop] |= np.minimum(gap[start:stop], _PAUSE).sum() >= LASTING
    picked[read] = odd
    return picked
