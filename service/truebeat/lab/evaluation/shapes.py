"""The shapes of the faults that are injected into clean rides, and into days of wear.

This injector shares nothing with the one that training uses, so a detector that merely learned
that one's shapes scores badly here. A ride's lengths are in samples, which are its seconds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from truebeat.core.samples import Samples

Series: TypeAlias = NDArray[np.floating]

POINTS = 10
APART = 60  # s between the faults of one ride
SPAN = (60, 600)  # s
RISE = 25  # bpm within a minute, from which a reading starts to lag
_READABLE = (30, 250)  # bpm; a sensor reports nothing outside this, and 255 means missing
PEDALLING = 30  # rpm; a slower crank gives a sensor no rhythm to lock onto
WORKING = 80  # W; below this a dropout or a stuck value hides nothing
_HOUR = 3600.0  # s between the faults of one day
_WORN = 30.0  # s; a day's faults go only where readings come at least this often
_NOTICEABLE = 10.0  # bpm; a day's fault that never gets this far from the truth is left out
WRIST_NOISE = 1.5  # bpm, on top of each of a day's faults that moves


@dataclass(frozen=True, slots=True)
class Injection:
    samples: Samples
    spans: list[slice]  # the rows of each fault
    scale: float | None = None  # reading / truth
    pulse_span: slice | None = None  # of a pulse fault that comes with a meter's


Shape: TypeAlias = Callable[[Samples, Generator], Injection | None]  # None if the ride has no room


def _filled(values: Series, usable: NDArray[np.bool_]) -> Series:
    """Each unusable value replaced by the last usable one, or at the start by the first."""
    rows = np.where(usable, np.arange(len(values)), np.argmax(usable))
    return values[np.maximum.accumulate(rows)].astype(np.float64)


def filled_pulse(truth: Samples) -> Series:
    return _filled(truth["heart_rate"], ~np.isnan(truth["heart_rate"]))


def smoothed(values: Series, time_constant: float) -> Series:
    keep = np.exp(-1 / time_constant)
    smooth: Series = lfilter([1 - keep], [1, -keep], values - values[0]) + values[0]
    return smooth


def wobble(count: int, sd: float, rng: Generator) -> Series:
    """Noise that wanders over a few seconds, as a sensor's own smoothing makes it."""
    keep = rng.uniform(0.4, 0.9)
    noise: Series = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(0, sd, count))
    return noise


def _somewhere(truth: Samples, lengths: tuple[int, int], rng: Generator) -> slice:
    length = min(int(rng.integers(*lengths, endpoint=True)), len(truth))
    start = int(rng.integers(len(truth) - length, endpoint=True))
    return slice(start, start + length)


def scattered(allowed: NDArray[np.bool_], count: int, apart: int, rng: Generator) -> list[int]:
    """Up to `count` allowed rows, each `apart` or more from the others."""
    best: list[int] = []
    for _ in range(10):  # a short ride fills up by chance, so try again
        free, rows = allowed.copy(), list[int]()
        while len(rows) < count and free.any():
            rows.append(int(rng.choice(np.flatnonzero(free))))
            free[max(rows[-1] - apart + 1, 0) : rows[-1] + apart] = False
        best = max(best, rows, key=len)
        if len(best) == count:
            break
    return sorted(best)


def misread(
    truth: Samples, spans: list[slice], wrong: Series, ramps: tuple[float, float] = (1, 1)
) -> Injection:
    """Heart rate moves to `wrong` over each span's first `ramps[0]` seconds, and back again."""
    samples = truth.copy()
    for span in spans:
        rows = np.arange(1, span.stop - span.start + 1)
        share = np.minimum(np.minimum(rows / ramps[0], rows[::-1] / ramps[1]), 1)
        blend = share * wrong[span] + (1 - share) * truth["heart_rate"][span]
        samples["heart_rate"][span] = np.round(blend).clip(*_READABLE)
    return Injection(samples, spans)


def _ramps(rng: Generator) -> tuple[float, float]:
    return rng.uniform(1, 15), rng.uniform(1, 10)


def halved(truth: Samples, rng: Generator) -> Series:
    return filled_pulse(truth) / 2 + wobble(len(truth), rng.uniform(0.1, 0.8), rng)


def locked(truth: Samples, rng: Generator) -> Series:
    """What a sensor that follows the pedals reads. When they stop, it holds or it sags."""
    cadence = np.nan_to_num(truth["cadence"]).astype(np.float64)
    if rng.random() < 0.5:
        rhythm = _filled(cadence, cadence >= PEDALLING)
    else:
        rhythm = np.maximum(cadence, rng.uniform(40, 60))
    noise = rng.normal(0, 1) + wobble(len(truth), rng.uniform(0.5, 2.5), rng)
    return smoothed(rhythm, rng.uniform(2, 10)) + noise


def points(truth: Samples, rng: Generator, *, to_cadence: bool) -> Injection | None:
    allowed = ~np.isnan(truth["heart_rate"])
    if to_cadence:
        allowed &= truth["cadence"] >= PEDALLING
    spans = [slice(row, row + 1) for row in scattered(allowed, POINTS, APART, rng)]
    wrong = truth["cadence"] + rng.normal(0, 1, len(truth)) if to_cadence else halved(truth, rng)
    return misread(truth, spans, wrong) if spans else None


def lock(truth: Samples, rng: Generator) -> Injection:
    return lock_over(truth, _somewhere(truth, SPAN, rng), rng)


def lock_over(truth: Samples, span: slice, rng: Generator) -> Injection:
    return misread(truth, [span], locked(truth, rng), _ramps(rng))


def frozen(truth: Samples, rng: Generator) -> Injection:
    span = _somewhere(truth, SPAN, rng)
    held = np.full(len(truth), filled_pulse(truth)[span.start])
    return misread(truth, [span], held, (1, rng.uniform(1, 6)))


def dropout(truth: Samples, rng: Generator) -> Injection:
    span = _somewhere(truth, SPAN, rng)
    return misread(truth, [span], np.full(len(truth), np.nan))


def lag(truth: Samples, rng: Generator) -> Injection | None:
    heart_rate, t = filled_pulse(truth), truth["t"]
    length = int(rng.integers(60, 240, endpoint=True))
    if len(truth) <= length:
        return None
    rise = sliding_window_view(heart_rate, 61).max(axis=1) - heart_rate[:-60]
    unbroken = t[60:] - t[:-60] <= 65  # a rise across a stop is no rise
    starts = np.flatnonzero(((rise >= RISE) & unbroken)[: len(truth) - length])
    if len(starts) == 0:
        return None
    start = int(rng.choice(starts))
    rows = np.arange(len(truth))
    # Time cannot run backwards, so the delay builds up by at most a second each second.
    delay = np.clip((rows - start) * rng.uniform(0.75, 1), 0, rng.uniform(30, 90))
    late = np.interp(rows - delay, rows, heart_rate) + wobble(len(rows), rng.uniform(0, 0.8), rng)
    return misread(truth, [slice(start, start + length)], late, (1, rng.uniform(2, 15)))


def high(truth: Samples, rng: Generator) -> Injection:
    excess = rng.uniform(35, 70) + wobble(len(truth), rng.uniform(0.5, 4), rng)
    span = _somewhere(truth, (30, 180), rng)
    return misread(truth, [span], filled_pulse(truth) + excess, _ramps(rng))


def whole_ride(
    truth: Samples, rng: Generator, *, reading: Callable[[Samples, Generator], Series]
) -> Injection:
    return misread(truth, [slice(0, len(truth))], reading(truth, rng))


def scaled(truth: Samples, span: slice, scale: float) -> Injection:
    samples = truth.copy()
    samples["power"][span] = np.round(truth["power"][span] * scale)
    return Injection(samples, [span], scale)


def ride_scale(truth: Samples, _: Generator, *, scale: float) -> Injection:
    return scaled(truth, slice(0, len(truth)), scale)


def part_scale(truth: Samples, rng: Generator) -> Injection:
    """Mostly a pedal that dies for good; sometimes a meter that reads high, or recovers."""
    start = int(len(truth) * rng.uniform(0.25, 0.6))
    length = len(truth) if rng.random() < 0.7 else int(rng.integers(600, 1800))
    scale = rng.uniform(0.44, 0.56) if rng.random() < 0.7 else rng.uniform(1.4, 2.0)
    return scaled(truth, slice(start, min(start + length, len(truth))), scale)


def power_spikes(truth: Samples, rng: Generator) -> Injection:
    samples = truth.copy()
    starts = scattered(~np.isnan(truth["power"][:-4]), 5, APART, rng)
    spans = [slice(start, start + int(rng.integers(1, 4, endpoint=True))) for start in starts]
    for span in spans:
        samples["power"][span] = round(np.exp(rng.uniform(np.log(1800), np.log(16000))))
    return Injection(samples, spans)


def power_dropouts(truth: Samples, rng: Generator) -> Injection | None:
    longest = 30
    working = (truth["power"] > WORKING) & (truth["cadence"] >= PEDALLING)
    throughout = np.convolve(working, np.ones(longest), "valid") == longest
    starts = scattered(throughout, 3, longest + APART, rng)
    spans = [slice(start, start + int(rng.integers(5, longest, endpoint=True))) for start in starts]
    samples = truth.copy()
    for span in spans:
        samples["power"][span] = 0
    return Injection(samples, spans) if spans else None


def power_stuck(truth: Samples, rng: Generator) -> Injection | None:
    length = int(rng.integers(30, 300, endpoint=True))
    starts = np.flatnonzero(truth["power"][:-length] > WORKING)
    if len(starts) == 0:
        return None
    start = int(rng.choice(starts))
    samples = truth.copy()
    samples["power"][start : start + length] = truth["power"][start]
    return Injection(samples, [slice(start, start + length)])


def hourly(
    truth: Samples,
    rng: Generator,
    *,
    reading: Callable[[Series, Series, Generator], Series],
    brief: bool,
) -> Injection | None:
    """About one fault an hour. `reading` is given the true heart rate and the sensor's noise."""
    samples, spans, t = truth.copy(), [], truth["t"]
    for hour in np.arange(t[0], t[-1] - _HOUR, _HOUR):
        start = hour + rng.uniform(0, _HOUR / 2)
        end = start + rng.uniform(*((10, 25) if brief else SPAN))
        span = slice(*np.searchsorted(t, [start, end]).tolist())
        pulse = truth["heart_rate"][span]
        if len(pulse) == 0 or np.diff(t[span], prepend=start, append=end).max() > _WORN:
            continue
        ramp = 1.0 if brief else rng.uniform(1, 20)  # s to set in, and to let go
        share = np.minimum(np.minimum(t[span] - start, end - t[span]) / ramp, 1)
        wrong = reading(pulse, rng.normal(0, WRIST_NOISE, len(pulse)), rng)
        wrong = np.round(pulse + share * (wrong - pulse))
        if np.abs(wrong - pulse).max() > _NOTICEABLE:
            samples["heart_rate"][span] = wrong
            spans.append(span)
    return Injection(samples, spans) if spans else None
