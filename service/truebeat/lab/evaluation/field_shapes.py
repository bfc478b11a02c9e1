"""The shapes of faults that riders report from the field: of meters, and of wrists on runs.

A ride's lengths are in samples, which are its seconds. A run's go by its clock, since watches
record every 1 to 5 s. Each size is drawn from a range.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Mask
from truebeat.core.samples import Samples
from truebeat.lab.evaluation.shapes import (
    APART,
    PEDALLING,
    WORKING,
    Injection,
    Series,
    Shape,
    lock_over,
    misread,
    scaled,
    scattered,
    wobble,
)

_ONE_SIDE = (30, 120)  # s at a time
_OUTAGES = 3  # of one side, in a ride
_ONE_LEG = (0.45, 0.55)  # the share of the watts that one leg gives
_MOSTLY = 0.8  # share of an outage in which the rider works; coasting hides nothing
_STROKES = (3, 19)  # s of false strokes at a time
_BURSTS = 8  # of false strokes, in a ride
_DOUBLED = (1.9, 2.1)  # counted strokes over true ones
_JITTER = 0.03  # the spread from second to second of a leg's share, or of the count of strokes
_FASTEST = 254  # rpm; 255 means missing
_ZEROS = (1, 4)  # s at 0 W
_BETWEEN_ZEROS = (60, 120)  # s
_HALFWAY = (0.45, 0.55)  # share of the ride
_REPEATS = 3  # s for which a head unit may repeat a lost sensor's last value
_DRIFT = (45.0, 55.0)  # W under the truth by the end
_DRIFT_NOISE = 2.0  # W
_LOCK = (50, 70)  # s; about a minute
_LOCK_SHOWS = 20.0  # bpm between pulse and cadence, under which a lock may be no error
_SETTLED = 300  # s from the start, by which a pulse has come up
_SOON = (20, 120)  # s from a pulse fault to the meter's
_LOW = (30.0, 45.0)  # bpm under the truth
_UP = (30.0, 40.0)  # bpm over it
_WRIST_SPAN = (180.0, 480.0)  # s
_WRIST_STEP = (2.0, 8.0)  # s that a watch takes over a step
_WRIST_NOISE = (0.5, 3.0)  # bpm
_STEADY_FOR = 60.0  # s on either side of a step
_STEADY = 0.1  # the spread of a steady pace over its mean


def _draw(bounds: tuple[int, int], rng: Generator) -> int:
    return int(rng.integers(*bounds, endpoint=True))


def _starts(rows: Mask, length: int, share: float = 1.0) -> Mask:
    """Where a stretch of `length` begins that has at least this share of `rows`."""
    counts = np.r_[0, np.cumsum(rows)]
    starts: Mask = counts[length:] - counts[:-length] >= share * length
    return starts


def _working(truth: Samples) -> Mask:
    working: Mask = (truth["power"] > WORKING) & (truth["cadence"] >= PEDALLING)
    return working


def _spans(
    truth: Samples, count: int, lengths: tuple[int, int], share: float, rng: Generator
) -> list[slice]:
    allowed = _starts(_working(truth), lengths[1], share)
    starts = scattered(allowed, count, lengths[1] + APART, rng)
    return [slice(start, start + _draw(lengths, rng)) for start in starts]


def _factors(span: slice, factor: float, rng: Generator) -> Series:
    """What each reading is multiplied by. A fault sets in part of the way through a second."""
    factors = factor * (1 + wobble(span.stop - span.start, _JITTER, rng))
    factors[0] = 1 + (factors[0] - 1) * rng.uniform(0.5, 1)
    return factors


def one_side(truth: Samples, rng: Generator) -> Injection | None:
    samples, share = truth.copy(), rng.uniform(*_ONE_LEG)
    spans = _spans(truth, _OUTAGES, _ONE_SIDE, _MOSTLY, rng)
    for span in spans:
        samples["power"][span] = np.round(truth["power"][span] * _factors(span, share, rng))
    return Injection(samples, spans, share) if spans else None


def false_strokes(truth: Samples, rng: Generator) -> Injection | None:
    samples, spans = truth.copy(), _spans(truth, _BURSTS, _STROKES, 1.0, rng)
    for span in spans:
        factors = _factors(span, rng.uniform(*_DOUBLED), rng)
        samples["power"][span] = np.round(truth["power"][span] * factors)
        samples["cadence"][span] = np.round(truth["cadence"][span] * factors).clip(max=_FASTEST)
    return Injection(samples, spans) if spans else None


def brief_zeros(truth: Samples, rng: Generator) -> Injection | None:
    """Each has work on both sides. One that falls due while the rider coasts waits for that."""
    allowed = np.flatnonzero(_starts(_working(truth), _ZEROS[1] + 2)) + 1
    samples, spans, due = truth.copy(), [], _draw(_BETWEEN_ZEROS, rng)
    while (index := np.searchsorted(allowed, due)) < len(allowed):
        start = int(allowed[index])
        spans.append(slice(start, start + _draw(_ZEROS, rng)))
        samples["power"][spans[-1]] = 0
        due = start + _draw(_BETWEEN_ZEROS, rng)
    return Injection(samples, spans) if spans else None


def battery(truth: Samples, rng: Generator, *, reading: float, cadence_too: bool) -> Injection:
    """From about halfway the meter gives `reading`, which is 0 or NaN."""
    samples, start = truth.copy(), int(len(truth) * rng.uniform(*_HALFWAY))
    gone = start + _draw((0, _REPEATS), rng)
    for channel in ("power", "cadence") if cadence_too else ("power",):
        samples[channel][start:gone] = truth[channel][start - 1]
        samples[channel][gone:] = reading
    return Injection(samples, [slice(start, len(truth))])


def zero_drift(truth: Samples, rng: Generator) -> Injection:
    """A zero follows the temperature, so it moves unevenly."""
    progress = np.linspace(0, 1, len(truth)) ** rng.uniform(0.7, 1.4)
    lost = progress * (rng.uniform(*_DRIFT) + wobble(len(truth), _DRIFT_NOISE, rng))
    samples = truth.copy()
    samples["power"] = np.round(truth["power"] - lost.clip(0)).clip(0)
    return Injection(samples, [slice(0, len(truth))])


def _minutes_lock(truth: Samples, before: int, rng: Generator) -> Injection | None:
    """Where a lock is an error, and ending by the row `before`."""
    length = _draw(_LOCK, rng)
    shows = _working(truth) & (np.abs(truth["heart_rate"] - truth["cadence"]) > _LOCK_SHOWS)
    starts = np.flatnonzero(_starts(shows[_SETTLED:before], length, _MOSTLY)) + _SETTLED
    if len(starts) == 0:
        return None
    start = int(rng.choice(starts))
    return lock_over(truth, slice(start, start + length), rng)


def with_lock(truth: Samples, rng: Generator, *, shape: Shape) -> Injection | None:
    """A meter's fault, and anywhere in the same ride a minute of cadence lock."""
    meter, pulse = shape(truth, rng), _minutes_lock(truth, len(truth), rng)
    if meter is None or pulse is None:
        return None
    meter.samples["heart_rate"] = pulse.samples["heart_rate"]
    return replace(meter, pulse_span=pulse.spans[0])


def half_after_lock(truth: Samples, rng: Generator) -> Injection | None:
    pulse = _minutes_lock(truth, len(truth) // 2, rng)
    if pulse is None:
        return None
    span = slice(pulse.spans[0].stop + _draw(_SOON, rng), len(truth))
    return replace(scaled(pulse.samples, span, rng.uniform(*_ONE_LEG)), pulse_span=pulse.spans[0])


def without_pulse(truth: Samples, rng: Generator, *, shape: Shape) -> Injection | None:
    if meter := shape(truth, rng):
        meter.samples["heart_rate"] = np.nan
    return meter


def _wrist(truth: Samples, start: int, bpm: float, rng: Generator) -> Injection | None:
    """`bpm` off for some minutes, with a step at each end that lies inside the run."""
    t = truth["t"]
    stop = int(np.searchsorted(t, t[start] + rng.uniform(*_WRIST_SPAN)))
    if stop == len(t) or t[-1] - t[stop] < _STEADY_FOR:
        return None
    step = max(rng.uniform(*_WRIST_STEP) / float(np.median(np.diff(t))), 1.0)  # samples
    wrong = truth["heart_rate"] + bpm + wobble(len(t), rng.uniform(*_WRIST_NOISE), rng)
    return misread(truth, [slice(start, stop)], wrong, (step if start else 1, step))


def starts_low(truth: Samples, rng: Generator) -> Injection | None:
    return _wrist(truth, 0, -rng.uniform(*_LOW), rng)


def steps_up(truth: Samples, rng: Generator) -> Injection | None:
    t, speed = truth["t"], np.nan_to_num(truth["speed"])
    room = (t >= t[0] + _SETTLED) & (t < t[-1] - _WRIST_SPAN[1] - _STEADY_FOR)
    for start in rng.permutation(np.flatnonzero(room)):
        pace = speed[np.abs(t - t[start]) <= _STEADY_FOR]
        if pace.std() < _STEADY * pace.mean():
            return _wrist(truth, int(start), rng.uniform(*_UP), rng)
    return None
