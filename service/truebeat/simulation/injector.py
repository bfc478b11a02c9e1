"""Faults at random, for the scorers to learn from.

A scorer learns its injector, so every size, ramp, noise and shape is drawn from a range wider than
the faults it will be scored on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats
from truebeat.detection.pulse.modes import CADENCE_LOCK, FROZEN, GOOD, HALF, HIGH, LAG, LOW
from truebeat.simulation import shapes
from truebeat.simulation.shapes import Stretch
from truebeat.simulation.signals import filled, log_uniform

WRONG = 10.0  # bpm from the truth
HELD_TOO_LONG = 80.0  # s at one value; a fault, however near the truth it stays
_BODY = 0.27  # share of the pulse that a body may be off by, for a whole ride
_MILD, _EVIDENT = 13.0, 25.0  # bpm off, under which a fault is not put in
_RISE = 23.0  # bpm within a minute, from which a lag is noticeable
_BETWEEN = (30, 500)  # readings from one fault of a day to the next
_LONGEST_STEP = 15.0  # s between a wearable's readings; anything longer is a gap


@dataclass(frozen=True, slots=True)
class _Kind:
    shape: Callable[[Generator, Stretch], Floats]
    mode: int | None  # None for HIGH or LOW, as it falls
    seconds: tuple[float, float]
    longest_ramp: float  # s
    share: float  # how often it is drawn
    of_wrist: float = 0.0  # and how often on a ride whose optical sensor is having a bad day


_ASTRAY = _Kind(shapes.astray, None, (20, 1800), 25, 0.06, 0.37)
_PLATEAU = _Kind(shapes.plateau, None, (100, 1500), 15, 0.04, 0.08)
_KINDS = (
    _Kind(shapes.half, HALF, (10, 700), 15, 0.05),
    _Kind(shapes.lock, CADENCE_LOCK, (30, 900), 30, 0.14, 0.35),
    _Kind(shapes.frozen, FROZEN, (45, 900), 1, 0.14),
    _Kind(shapes.lag, LAG, (60, 260), 1, 0.28),
    _Kind(shapes.high, HIGH, (15, 260), 25, 0.14),
    _ASTRAY,
    _PLATEAU,
    _Kind(shapes.sinking, LOW, (400, 2400), 1, 0.02, 0.05),
    _Kind(shapes.neighbour, None, (120, 1200), 1.5, 0.06),
    _Kind(shapes.replayed, None, (20, 600), 30, 0.07, 0.15),
)
_OF_STRAP = np.array([kind.share for kind in _KINDS])
_OF_WRIST = np.array([kind.of_wrist for kind in _KINDS])
_DAILY_KINDS = (
    _Kind(shapes.half, HALF, (20, 1500), 60, 0.14),
    _Kind(shapes.double, HIGH, (20, 1500), 60, 0.07),
    _Kind(shapes.lock, CADENCE_LOCK, (30, 1500), 60, 0.19),
    _Kind(shapes.high, HIGH, (20, 1200), 60, 0.16),
    _Kind(shapes.astray, None, (20, 900), 60, 0.07),
    _Kind(shapes.high, HIGH, (3, 30), 1, 0.08),
    _Kind(shapes.astray, None, (3, 30), 1, 0.03),
    _Kind(shapes.erratic, LOW, (30, 900), 30, 0.08),
    _Kind(shapes.last_value, FROZEN, (150, 1500), 1, 0.18),
)
_OF_DAY = np.array([kind.share for kind in _DAILY_KINDS])


class Injector:
    """Spoils a copy of one recording's heart rate, and keeps the mode of each row."""

    def __init__(
        self,
        heart_rate: Floats,
        cadence: Floats,
        rng: Generator,
        *,
        running: bool,
        t: Floats | None = None,
        traces: Sequence[Floats] = (),
        effort_known: bool = False,
    ) -> None:
        """With no `t`, rows are seconds. `traces` are what real sensors read while wrong."""
        self._rng, self._running, self._traces = rng, running, traces
        self._cadence, self._effort_known = cadence, effort_known
        self._t = np.arange(len(heart_rate), dtype=float) if t is None else t
        self.reading = heart_rate.astype(np.float64)
        self.truth = filled(self.reading)
        self.modes: Counts = np.full(len(heart_rate), GOOD)

    def spoil(self) -> None:
        """Faults with an onset, which any sensor may have."""
        rng, size = self._rng, len(self.truth)
        if rng.random() < 0.1:
            start = 0 if rng.random() < 0.6 else int(rng.integers(size // 2))
            self._span(_KINDS[rng.choice(3, p=[0.35, 0.4, 0.25])], start, size)
        elif rng.random() < 0.17:  # a sensor that is slow to find the pulse
            kind = _ASTRAY if rng.random() < 0.5 else _PLATEAU
            self._span(kind, 0, min(int(log_uniform(rng, 120, 1800)), size), least=_EVIDENT)
        else:
            self._spans()
        if rng.random() < 0.35:
            self._points()

    def wear_on_the_wrist(self) -> bool:
        """An optical sensor: long faults that creep in. True if it falls silent when unsure."""
        rng, size = self._rng, len(self.truth)
        start = int((0, rng.uniform(0, 300), rng.uniform(0, 1500))[rng.integers(3)])
        silent = rng.uniform(0.1, 0.6) * (rng.random() < 0.65)
        while start < size - 60:
            end = min(start + int(log_uniform(rng, 100, 2400)), size)
            kind = _KINDS[rng.choice(len(_KINDS), p=_OF_WRIST)]
            # With no silence to give it away, a mild fault that creeps in is an odd day.
            self._span(kind, start, end, creeping=True, least=_MILD if silent else _EVIDENT)
            if self.modes[start:end].any():
                self._patches(max(start - 30, 0), end + 20, silent * rng.uniform(0.3, 1.3))
                for edge in (start, end - 30) if silent and rng.random() < 0.5 else ():
                    self.reading[edge : edge + rng.integers(20, 100)] = np.nan
            start = end + int(log_uniform(rng, 100, 3000))
        for start in rng.integers(size, size=rng.integers(3)):
            self._patches(start, start + int(rng.integers(60, 400)), silent / 2)
        return bool(silent)

    def wear_all_day(self) -> None:
        """A wearable's faults, and its stray single readings."""
        rng, t = self._rng, self._t
        start = int(rng.integers(*_BETWEEN)) if rng.random() < 0.8 else len(t)
        while start < len(t):
            kind = _DAILY_KINDS[rng.choice(len(_DAILY_KINDS), p=_OF_DAY)]
            end = int(np.searchsorted(t, t[start] + self._seconds(kind)))
            self._span(kind, start, end)
            start = end + int(rng.integers(*_BETWEEN))
        if rng.random() < 0.3:
            self._points()

    def _patches(self, start: int, end: int, share: float) -> None:
        rng = self._rng
        for first in rng.integers(start, end, size=rng.poisson(share * (end - start) / 20)):
            self.reading[first : first + int(log_uniform(rng, 3, 70))] = np.nan

    def drop_out(self) -> None:
        """A few long gaps, or the patchy signal of a weak radio, neither of which is an error."""
        rng, size = self._rng, len(self.truth)
        patchy = rng.random() < 0.06
        starts = rng.integers(size, size=rng.integers(4, 30) if patchy else rng.integers(1, 4))
        for start in (*starts, 0) if rng.random() < 0.3 else starts:
            self.reading[start : start + int(log_uniform(rng, 2, 60 if patchy else 600))] = np.nan

    def _spans(self) -> None:
        rng, size = self._rng, len(self.truth)
        rises = np.flatnonzero(self.truth[60:] - self.truth[:-60] >= _RISE)
        start = 0 if rng.random() < 0.15 else int(rng.integers(1200))
        while start < size - 30:
            kind = _KINDS[rng.choice(len(_KINDS), p=_OF_STRAP)]
            if kind.mode == LAG:
                ahead = rises[(rises >= start) & (rises < start + 900)]
                if not len(ahead):
                    continue
                start = int(ahead[0] + rng.integers(-5, 45) * (ahead[0] > 5))
            end = min(start + int(self._seconds(kind)), size)
            self._span(kind, start, end)
            start = end + int(rng.uniform(100, 1800))

    def _seconds(self, kind: _Kind) -> float:
        rng = self._rng
        return rng.uniform(*kind.seconds) if rng.random() < 0.5 else log_uniform(rng, *kind.seconds)

    def _span(
        self, kind: _Kind, start: int, end: int, *, creeping: bool = False, least: float = _MILD
    ) -> None:
        rng, truth = self._rng, self.truth[start:end]
        before = self.truth[max(start - 100, 0) : start]
        stretch = Stretch(truth, self._cadence[start:end], before, self._running, self._traces)
        faulty = kind.shape(rng, stretch)
        error, stuck = faulty - truth, np.count_nonzero(np.diff(faulty)) < 0.1 * (len(faulty) - 1)
        mode = kind.mode or (FROZEN if stuck else HIGH if error.mean() > 0 else LOW)
        harmless = (np.max if mode in (FROZEN, LAG) else np.mean)(np.abs(error)) < least
        harmless &= mode != FROZEN or self._t[end - 1] - self._t[start] < HELD_TOO_LONG
        # With no effort to go by, a pulse that is low from start to end is someone at rest. And
        # one that is evenly off by a little may be a body that is different today.
        throughout = end - start > len(self.truth) - 60
        resting = mode in (HALF, LOW) and not self._effort_known
        bodily = mode in (HIGH, LOW) and error.std() < _MILD / 2
        bodily &= abs(error.mean()) < _BODY * truth.mean()
        if harmless or (throughout and (resting or bodily)):
            return
        ramps = kind.longest_ramp, max(kind.longest_ramp, 15.0 * (mode in (FROZEN, LAG)))
        rise, fall = (1.0 if rng.random() < 0.25 else log_uniform(rng, 1, ramp) for ramp in ramps)
        if creeping:
            rise, fall = log_uniform(rng, 5, min(200, len(truth) / 2)), log_uniform(rng, 2, 60)
        (since, until), rise = self._clocks(start, end), 1.0 if mode == FROZEN else rise
        share = (since / (rise if start or (creeping and rng.random() < 0.5) else 1)).clip(max=1)
        if end < len(self.truth):
            share = np.minimum(share, until / fall)
        if rng.random() < 0.08 and mode != LAG:
            # A second source that comes and goes: the seconds between are true.
            turns = np.cumsum(rng.random(len(since)) < min(log_uniform(rng, 0.02, 2), 1.0))
            share = (turns % 2) * 1.0
            if mode == FROZEN:
                error = rng.choice([rng.uniform(60, 120), rng.uniform(190, 225)]) - truth
                mode = HIGH if error.mean() > 0 else LOW
        self._write(slice(start, end), truth + share * error, np.where(share > 0, mode, GOOD))

    def _clocks(self, start: int, end: int) -> tuple[Floats, Floats]:
        """Seconds since a fault began and until it ends, which it does between two readings."""
        t = self._t[start:end]
        steps = t[0] - self._t[max(start - 1, 0)], self._t[min(end, len(self._t) - 1)] - t[-1]
        lead, trail = (np.minimum(steps, _LONGEST_STEP) / 2).clip(1)
        return t - t[0] + lead, t[-1] - t + trail

    def _points(self) -> None:
        rng = self._rng
        for start in np.cumsum(rng.integers(20, 200, size=len(self.truth) // 110)):
            span = slice(start, start + (1 if rng.random() < 0.8 else rng.integers(2, 5)))
            if start >= len(self.truth) or self.modes[max(start - 20, 0) : start + 20].any():
                continue
            truth, cadence = self.truth[span], self._cadence[span] * (2 if self._running else 1)
            mode = (HALF, CADENCE_LOCK, CADENCE_LOCK, HIGH, HIGH, LOW)[rng.integers(6)]
            leap = rng.uniform(18, 90)
            value = {HALF: truth / 2, CADENCE_LOCK: cadence, HIGH: truth + leap, LOW: truth - leap}
            if (value[mode] > 25).all() and abs(value[mode][0] - truth[0]) > 0.8 * WRONG:
                noise = rng.normal(0, 1.5) * (rng.random() < 0.4)
                self._write(span, value[mode] + noise, np.full(len(truth), mode))

    def _write(self, span: slice, values: Floats, modes: Counts) -> None:
        rounded = np.rint(values.clip(0, 254))
        silent = np.isnan(self.reading[span]) | (rounded == 0)
        self.reading[span] = np.where(silent, np.nan, rounded)
        self.modes[span] = modes
