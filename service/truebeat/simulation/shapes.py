"""What a heart-rate sensor reads once a fault has set in, each time with other sizes and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats
from truebeat.simulation.signals import (
    any_noise,
    delayed,
    drifting,
    held,
    linear,
    log_uniform,
    smoothed,
)


@dataclass(frozen=True, slots=True)
class Stretch:
    """What a fault is made from: one stretch of a ride, and the heart rate before it."""

    truth: Floats
    cadence: Floats
    before: Floats
    running: bool
    traces: Sequence[Floats]  # of real faults


def half(rng: Generator, on: Stretch) -> Floats:
    ratio = 0.5 if rng.random() < 0.7 else rng.uniform(0.45, 0.56)
    return linear(on.truth, gain=ratio) + any_noise(rng, len(on.truth), 2.0)


def double(rng: Generator, on: Stretch) -> Floats:
    return linear(on.truth, gain=rng.normal(2, 0.1)) + any_noise(rng, len(on.truth), 4.0)


def erratic(rng: Generator, on: Stretch) -> Floats:
    return on.truth + rng.normal(0, rng.uniform(15, 40), len(on.truth))


def lock(rng: Generator, on: Stretch) -> Floats:
    cadence = np.nan_to_num(on.cadence) * (2 if on.running or rng.random() < 0.3 else 1)
    turning = cadence > rng.uniform(1, 50)
    if not turning.any():
        return on.truth
    last = held(cadence, turning)
    coasting = (last, last, on.truth, cadence.clip(rng.uniform(30, 60)), cadence)[rng.integers(5)]
    target = np.where(turning, cadence, coasting).astype(np.float64)
    if rng.random() < 0.15:
        return target
    offset = rng.normal(0, 3) * (rng.random() < 0.5)
    noise = (
        any_noise(rng, len(target), 4.0) if rng.random() < 0.6 else drifting(rng, len(target), 7)
    )
    return smoothed(target, log_uniform(rng, 1, 30)) + offset + noise


def frozen(rng: Generator, on: Stretch) -> Floats:
    return linear(on.truth, 0, on.truth[0] if rng.random() < 0.7 else rng.uniform(60, 190))


def last_value(_: Generator, on: Stretch) -> Floats:
    """A freeze with no leap to give it away."""
    return linear(on.truth, 0, on.truth[0])


def lag(rng: Generator, on: Stretch) -> Floats:
    delay, size, form = int(rng.uniform(25, 100)), len(on.truth), rng.random()
    if form < 0.1:
        return smoothed(on.truth, float(delay))
    # The delay builds up as the reading stalls or slows, or is there at once.
    pace = 1e9 if form < 0.25 else 1.0 if form < 0.45 else log_uniform(rng, 0.5, 3)
    delays = np.minimum(np.arange(1, size + 1) * pace, delay)
    return delayed(np.r_[on.before, on.truth], delays) + any_noise(rng, size, 0.8)


def high(rng: Generator, on: Stretch) -> Floats:
    if rng.random() < 0.75:
        return linear(on.truth, offset=rng.uniform(28, 80)) + any_noise(rng, len(on.truth), 6.0)
    return np.maximum(rng.uniform(175, 230), on.truth + 25) + any_noise(rng, len(on.truth), 12.0)


def astray(rng: Generator, on: Stretch) -> Floats:
    """An optical sensor that has lost the pulse: off by a margin, or going its own way."""
    size, sign = len(on.truth), 1 if rng.random() < (0.6 if on.running else 0.3) else -1
    own = rng.uniform(0, 1) * (float(on.truth.mean()) - on.truth)
    return on.truth + own + sign * rng.uniform(18, 55) + drifting(rng, size, 9.0)


def plateau(rng: Generator, on: Stretch) -> Floats:
    """An optical sensor that follows the pulse at the wrong level: low if it has yet to find it."""
    above = len(on.before) > 0 and rng.random() < 0.7
    apart = rng.uniform(24, 50) * (1 if above else -1)
    return on.truth + apart + any_noise(rng, len(on.truth), 3.0)


def sinking(rng: Generator, on: Stretch) -> Floats:
    """A drying strap, which misses more and more beats."""
    share: Floats = np.linspace(0, rng.uniform(1, 3), len(on.truth)).clip(max=1)
    floor = rng.uniform(40, 80) + drifting(rng, len(share), 4.0)
    return on.truth + share * (floor - on.truth)


def neighbour(rng: Generator, on: Stretch) -> Floats:
    """Someone else's strap: another true pulse, which may follow the same road."""
    own = rng.uniform(0, 1) * (float(on.truth.mean()) - on.truth)
    apart = rng.uniform(15, 35) * (1 if rng.random() < 0.5 else -1)
    return on.truth + smoothed(own - float(own[0]), 20.0) / 2 + apart + drifting(rng, len(own), 4.0)


def replayed(rng: Generator, on: Stretch) -> Floats:
    """What a real sensor read while it was wrong, forwards and then backwards."""
    if not on.traces:
        return astray(rng, on)
    trace = on.traces[int(rng.integers(len(on.traces)))]
    replayed: Floats = np.resize(np.r_[trace, trace[::-1]], len(on.truth))
    return replayed + rng.normal(0, 5)
