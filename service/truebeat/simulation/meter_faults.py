"""A power meter's faults at random, for its scorer to learn from.

As for the pulse, every size and length is drawn from a range wider than the faults that the scorer
will be scored on. Lengths are in samples.
"""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, runs
from truebeat.core.samples import Samples
from truebeat.detection.meter.modes import (
    DEAD,
    DROPOUT,
    FALSE_STROKES,
    GOOD,
    ONE_SIDE,
    SPIKE,
    STUCK,
)
from truebeat.simulation.signals import log_uniform

_WORKING = 70.0  # W; a brief fault only begins above this, where it hides something
_TURNING = 40.0  # rpm
_TOLERATED = 2  # holds into a stop
_APART = 8  # samples that are left alone between two brief faults


class MeterInjector:
    """Spoils a copy of one ride's power and cadence, and keeps the meter's mode at each row."""

    def __init__(self, samples: Samples, rng: Generator) -> None:
        self._rng = rng
        self.samples, self.truth = samples.copy(), samples["power"].copy()
        self.modes: Counts = np.full(len(samples), GOOD)
        self._power, self._cadence = self.samples["power"], self.samples["cadence"]
        self._has_cadence = bool((self._cadence > 0).any())
        self._working = (self.truth > _WORKING) & ~(self._cadence < _TURNING)

    def spoil(self) -> None:
        """One kind of fault, and now and then a second."""
        shares = {
            self._dies: 0.17,
            self._zeros: 0.15,
            self._brief_zeros: 0.12,
            self._one_side: 0.2,
            self._one_side_for_good: 0.06,
            self._false_strokes: 0.1,
            self._stuck: 0.08,
            self._sticky: 0.06,
            self._spikes: 0.06,
        }
        count = 1 + (self._rng.random() < 0.1)
        for index in self._rng.choice(len(shares), count, replace=False, p=list(shares.values())):
            list(shares)[index]()

    def _dies(self) -> None:
        """It sends 0 W or nothing, and may take cadence along."""
        rng, size = self._rng, len(self.truth)
        start = int(rng.integers(size // 10, 9 * size // 10))
        end = size if rng.random() < 0.55 else start + int(log_uniform(rng, 60, 1500))
        if self.modes[start:end].any():
            return
        gone = np.nan if rng.random() < 0.45 else 0.0
        self._power[start:end], self.modes[start:end] = gone, DROPOUT
        if not self._has_cadence:
            self.modes[start:end] = DEAD
        elif rng.random() < 0.6:
            self._cadence[start:end] = gone if rng.random() < 0.8 else rng.choice([0.0, np.nan])
            self.modes[start:end] = DEAD

    def _spans(
        self, lengths: tuple[float, float], apart: tuple[float, float], working: float = 1.0
    ) -> list[slice]:
        """Stretches that begin in work, and have that share of it."""
        rng, spans = self._rng, []
        start = int(rng.uniform(10, apart[1]))
        while len(ahead := np.flatnonzero(self._working[start - 1 : -2])):
            start += int(ahead[0])
            span = slice(start, start + int(log_uniform(rng, *lengths)))
            near = self.modes[max(start - _APART, 0) : span.stop + _APART]
            if self._working[span].mean() >= working and not near.any():
                spans.append(span)
                start = span.stop + int(rng.uniform(*apart))
            else:
                start += _APART
        return spans

    def _zeros(self) -> None:
        for span in self._spans((4, 60), (100, 900)):
            self._power[span] = 0
            self.modes[span] = DROPOUT if self._has_cadence else DEAD

    def _brief_zeros(self) -> None:
        usual = log_uniform(self._rng, 30, 150)
        for span in self._spans((1, 6), (usual / 2, 3 * usual / 2)) * self._has_cadence:
            self._power[span], self.modes[span] = 0, DROPOUT

    def _one_side(self) -> None:
        for span in self._spans((20, 200), (40, 700), working=0.6):
            self._halve(span)

    def _one_side_for_good(self) -> None:
        for span in self._spans((400, 6000), (1500, 1500), working=0.4)[:1]:
            self._halve(span)

    def _halve(self, span: slice) -> None:
        rng, size = self._rng, len(self.truth[span])
        share = rng.uniform(0.42, 0.58) + rng.normal(0, rng.uniform(0, 0.03), size)
        self._power[span] = np.rint(self.truth[span] * (1 - self._ramp(size) * (1 - share)))
        self.modes[span] = ONE_SIDE

    def _false_strokes(self) -> None:
        rng = self._rng
        for span in self._spans((2, 26), (40, 500), working=0.8) * self._has_cadence:
            size = len(self.truth[span])
            times = rng.normal(2, 0.06) + rng.normal(0, rng.uniform(0, 0.08), size)
            times = 1 + self._ramp(size) * (times - 1)
            self._power[span] = np.rint(self.truth[span] * times)
            self._cadence[span] = np.rint(self._cadence[span] * times).clip(max=254)
            self.modes[span] = FALSE_STROKES

    def _ramp(self, size: int) -> Floats:
        """Most meters switch at once, and some average over a few seconds."""
        rows, seconds = np.arange(1, size + 1), self._rng.choice([1, 1, 1, 1.5, 2, 3])
        ramp: Floats = (np.minimum(rows, rows[::-1]) / min(seconds, (size + 1) / 2)).clip(max=1)
        return ramp

    def _stuck(self) -> None:
        with_cadence = self._rng.random() < 0.3
        for span in self._spans((15, 500), (300, 1500), working=0.0):
            self._hold(span, with_cadence)

    def _sticky(self) -> None:
        """The last value goes on for some seconds after each stop. Any meter may do so once or
        twice, so only the pattern is a fault."""
        rng, times = self._rng, 0
        with_cadence, longest = rng.random() < 0.5, rng.integers(5, 10)
        for start, end in zip(*runs(self.truth == 0), strict=True):
            if end - start > 3 and start > 0 and self._working[start - 1] and rng.random() < 0.9:
                span = slice(start, min(start + rng.integers(3, longest), end - 1))
                if not self.modes[span].any():
                    self._hold(span, with_cadence)
                    times += 1
                    self.modes[span] = STUCK if times > _TOLERATED else GOOD

    def _hold(self, span: slice, with_cadence: bool) -> None:
        self._power[span], self.modes[span] = self._power[span.start - 1], STUCK
        if with_cadence:
            self._cadence[span] = self._cadence[span.start - 1]

    def _spikes(self) -> None:
        rng = self._rng
        for span in self._spans((1, 5), (60, 600), working=0.0):
            peak = self.truth[span.start - 1] + log_uniform(rng, 1000, 3000)
            noise = rng.normal(0, 0.05 * (rng.random() < 0.5), len(self.truth[span]))
            self._power[span], self.modes[span] = np.rint(peak * (1 + noise)), SPIKE
