"""Heart-rate faults for the scorers to learn from.

A scorer learns its injector, so every size, ramp, noise and shape here is drawn from a range
wider than the faults it will be scored on. The evaluation has an injector of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats, Records, compiled
from truebeat.detection.causes import CADENCE_LOCK, FROZEN, HALF, LAG, SPIKE, UNKNOWN


@dataclass(frozen=True, slots=True)
class Ground:
    """What a fault is made from: one stretch of a ride, and the heart rate before it."""

    truth: Floats
    cadence: Floats
    before: Floats
    running: bool


@compiled
def smoothed(values: Floats, seconds: float) -> Floats:
    out = np.empty(len(values))
    mean = values[0]
    for index in range(len(values)):
        mean += (values[index] - mean) / (1 + seconds)
        out[index] = mean
    return out


def _wander(rng: Generator, size: int, gain: float, seconds: float) -> Floats:
    return gain * smoothed(np.r_[0, rng.standard_normal(size)], seconds)[1:]


def _noise(rng: Generator, size: int, largest: float) -> Floats:
    """None, white, or wandering."""
    seconds = rng.choice([0.0, 0.0, 3.0, 10.0, 30.0])
    sd = rng.uniform(0, largest) * (rng.random() < 0.75)
    return _wander(rng, size, sd * math.sqrt(1 + 2 * seconds), seconds)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _half(rng: Generator, ground: Ground) -> Floats:
    ratio = 0.5 if rng.random() < 0.7 else rng.uniform(0.45, 0.56)
    return ratio * ground.truth + _noise(rng, len(ground.truth), 2.0)


def _lock(rng: Generator, ground: Ground) -> Floats:
    cadence = np.nan_to_num(ground.cadence) * (2 if ground.running or rng.random() < 0.3 else 1)
    turning = cadence > rng.uniform(1, 50)
    if not turning.any():
        return ground.truth
    held = cadence[
        np.maximum.accumulate(np.where(turning, np.arange(len(cadence)), turning.argmax()))
    ]
    coasting = [held, held, ground.truth, cadence.clip(rng.uniform(30, 60)), cadence][
        rng.integers(5)
    ]
    target = np.where(turning, cadence, coasting)
    if rng.random() < 0.2:
        return target
    offset = rng.normal(0, 2.5) * (rng.random() < 0.5)
    return smoothed(target, _log_uniform(rng, 1, 20)) + offset + _noise(rng, len(target), 5.0)


def _frozen(rng: Generator, ground: Ground) -> Floats:
    value = ground.truth[0] if rng.random() < 0.85 else rng.uniform(60, 180)
    return np.full(len(ground.truth), value)


def _lag(rng: Generator, ground: Ground) -> Floats:
    delay, size = int(rng.uniform(25, 100)), len(ground.truth)
    form = rng.random()
    if form < 0.15:
        return smoothed(ground.truth, delay)
    # The delay builds up as the reading stalls or slows, or is there at once.
    pace = 1e9 if form < 0.35 else 1.0 if form < 0.55 else _log_uniform(rng, 0.5, 10)
    late = np.arange(size) - np.minimum(np.arange(1, size + 1) * pace, delay)
    past = np.r_[ground.before, ground.truth]
    delayed: Floats = np.interp(late + len(ground.before), np.arange(len(past)), past)
    return delayed + _noise(rng, size, 0.8)


def _high(rng: Generator, ground: Ground) -> Floats:
    size = len(ground.truth)
    if rng.random() < 0.75:
        return ground.truth + rng.uniform(28, 80) + _noise(rng, size, 6.0)
    return np.maximum(rng.uniform(175, 230), ground.truth + 25) + _noise(rng, size, 12.0)


def _astray(rng: Generator, ground: Ground) -> Floats:
    """An optical sensor that has lost the pulse: too low, or going its own way."""
    size = len(ground.truth)
    if rng.random() < 0.5:
        return ground.truth - rng.uniform(28, 55) + _noise(rng, size, 6.0)
    level = ground.truth.mean() + rng.choice([-1, 1]) * rng.uniform(28, 65)
    return float(level) + _wander(rng, size, rng.uniform(2, 8) * math.sqrt(60), 30.0)


# cause: its shape, how often it is drawn, its shortest and longest length in seconds
_SPANS: dict[int, tuple[Callable[[Generator, Ground], Floats], float, float, float]] = {
    HALF: (_half, 0.06, 10, 700),
    CADENCE_LOCK: (_lock, 0.19, 30, 900),
    FROZEN: (_frozen, 0.14, 60, 900),
    LAG: (_lag, 0.35, 60, 260),
    SPIKE: (_high, 0.2, 15, 260),
    UNKNOWN: (_astray, 0.06, 20, 700),
}
_CHANCES = np.array([chance for _, chance, _, _ in _SPANS.values()])
_RISE = 23.0  # bpm within a minute, from which a lag is noticeable


class Injector:
    """Spoils a copy of one ride's heart rate, and keeps the cause of each second."""

    def __init__(self, scenes: Records, rng: Generator, *, running: bool) -> None:
        self._rng, self._running = rng, running
        self._cadence = scenes["cadence"]
        self.reading = scenes["heart_rate"].astype(np.float64)
        known = np.flatnonzero(~np.isnan(self.reading))
        self.truth = np.interp(np.arange(len(scenes)), known, self.reading[known])
        self.cause = np.zeros(len(scenes), np.int64)

    def spoil(self) -> None:
        rng = self._rng
        if rng.random() < 0.11:
            cause = rng.choice([HALF, CADENCE_LOCK, FROZEN], p=[0.4, 0.5, 0.1])
            self._span(
                int(cause),
                0 if rng.random() < 0.7 else int(rng.integers(len(self.truth) // 2)),
                len(self.truth),
            )
        else:
            self._spans()
        if rng.random() < 0.35:
            self._points()

    def wear_on_the_wrist(self) -> None:
        """An optical sensor: long faults that creep in, and silence wherever it is unsure."""
        rng, size = self._rng, len(self.truth)
        start = 0 if rng.random() < 0.4 else int(rng.integers(1200))
        silent = rng.choice([0.0, rng.uniform(0.1, 0.6)], p=[0.3, 0.7])
        while start < size - 60:
            end = min(start + int(_log_uniform(rng, 100, 1800)), size)
            # Without silence or a lock to give it away, a slow fault looks like an odd day.
            causes = [CADENCE_LOCK] * 3 + ([SPIKE, UNKNOWN] if silent else [])
            blind = np.isnan(self._cadence[start:end]).all()
            self._span(UNKNOWN if blind else int(rng.choice(causes)), start, end, creeping=True)
            if self.cause[start:end].any():
                self._patches(max(start - 30, 0), end + 20, silent * rng.uniform(0.3, 1.3))
                for edge in (start, end - 40) if silent and rng.random() < 0.5 else ():
                    self.reading[edge : edge + rng.integers(20, 100)] = np.nan
            start = end + int(_log_uniform(rng, 100, 2000))
        for start in rng.integers(size, size=rng.integers(3)):
            self._patches(start, start + int(rng.integers(60, 400)), silent / 2)

    def _patches(self, start: int, end: int, share: float) -> None:
        rng = self._rng
        for first in rng.integers(start, end, size=rng.poisson(share * (end - start) / 20)):
            self.reading[first : first + int(_log_uniform(rng, 3, 70))] = np.nan

    def drop_out(self) -> None:
        """A few long gaps, or the patchy signal of a loose sensor, worst where it is also wrong."""
        rng, size = self._rng, len(self.truth)
        patchy = rng.random() < 0.4
        starts = rng.integers(size, size=rng.integers(5, 40) if patchy else rng.integers(1, 4))
        if patchy and self.cause.any():
            starts = np.r_[starts[::2], rng.choice(np.flatnonzero(self.cause), len(starts))]
        for start in (*starts, 0) if rng.random() < 0.3 else starts:
            self.reading[start : start + int(_log_uniform(rng, 2, 60 if patchy else 600))] = np.nan

    def _spans(self) -> None:
        rng, size = self._rng, len(self.truth)
        rises = np.flatnonzero(self.truth[60:] - self.truth[:-60] >= _RISE)
        start = 0 if rng.random() < 0.2 else int(rng.integers(900))
        while start < size - 30:
            cause = int(rng.choice(list(_SPANS), p=_CHANCES))
            if cause == LAG:
                ahead = rises[(rises >= start) & (rises < start + 900)]
                if not len(ahead):
                    continue
                start = int(ahead[0] + rng.integers(-5, 45) * (ahead[0] > 5))
            _, _, shortest, longest = _SPANS[cause]
            draw = rng.uniform if rng.random() < 0.5 else lambda *ends: _log_uniform(rng, *ends)
            end = min(start + int(draw(shortest, longest)), size)
            self._span(cause, start, end)
            start = end + int(rng.uniform(60, 1200))

    def _span(self, cause: int, start: int, end: int, *, creeping: bool = False) -> None:
        rng = self._rng
        truth = self.truth[start:end]
        ground = Ground(
            truth, self._cadence[start:end], self.truth[max(start - 100, 0) : start], self._running
        )
        faulty = _SPANS[cause][0](rng, ground)
        if faulty is truth:
            return
        longest_ramp = 60 if cause in (CADENCE_LOCK, UNKNOWN) else 25
        ramps = [
            1.0 if rng.random() < 0.3 else _log_uniform(rng, 2, longest_ramp) for _ in range(2)
        ]
        if creeping:
            ramps = [_log_uniform(rng, 10, min(200, (end - start) / 2)), _log_uniform(rng, 5, 50)]
        since = np.arange(1, end - start + 1)
        share = (
            np.minimum(since / ramps[0], 1.0)
            if (start or (creeping and rng.random() < 0.6)) and cause not in (FROZEN, LAG)
            else np.ones(len(since))
        )
        if end < len(self.truth):
            share = np.minimum(share, since[::-1] / ramps[1])
        if rng.random() < 0.06 and cause != LAG and not creeping:
            # A second source that comes and goes: the seconds between are true.
            share = (since % 2 if rng.random() < 0.5 else rng.random(len(since)) < 0.5) * 1.0
            faulty = np.full(len(since), rng.uniform(70, 130)) if cause == FROZEN else faulty
        self._write(
            slice(start, end), truth + share * (faulty - truth), np.where(share > 0, cause, 0)
        )

    def _points(self) -> None:
        rng = self._rng
        for start in np.cumsum(rng.integers(20, 200, size=len(self.truth) // 110)):
            span = slice(start, start + (1 if rng.random() < 0.8 else rng.integers(2, 5)))
            if start >= len(self.truth) or self.cause[max(start - 20, 0) : start + 20].any():
                continue
            truth, cadence = self.truth[span], self._cadence[span] * (2 if self._running else 1)
            cause = int(rng.choice([HALF, CADENCE_LOCK, SPIKE], p=[0.25, 0.5, 0.25]))
            if cause == CADENCE_LOCK and not (cadence > 0).all():
                continue
            leap = rng.choice([-1, 1, 1]) * rng.uniform(18, 90)
            value = {HALF: truth / 2, CADENCE_LOCK: cadence, SPIKE: truth + leap}[cause]
            self._write(
                span, value + rng.normal(0, 1.5) * (rng.random() < 0.4), np.full(len(truth), cause)
            )

    def _write(self, span: slice, values: Floats, causes: Records) -> None:
        rounded = np.rint(values.clip(0, 254))
        self.reading[span] = np.where(
            np.isnan(self.reading[span]) | (rounded == 0), np.nan, rounded
        )
        self.cause[span] = causes
