"""Noise, and simple changes to a series of readings. Time is counted in rows."""

import math
from itertools import accumulate

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Mask, compiled


@compiled
def smoothed(values: Floats, seconds: float) -> Floats:
    out = np.empty(len(values))
    mean = values[0]
    for index in range(len(values)):
        mean += (values[index] - mean) / (1 + seconds)
        out[index] = mean
    return out


def lagged(target: Floats, time_constant: float, first: float | None = None) -> Floats:
    """A first-order lag from `first`, or from the target. Not compiled, so the demo never waits."""
    gain, start = 1 - math.exp(-1 / time_constant), float(target[0]) if first is None else first
    levels = accumulate(target.tolist(), lambda now, aim: now + gain * (aim - now), initial=start)
    return np.array(list(levels)[1:])


def filled(readings: Floats) -> Floats:
    """With the gaps interpolated."""
    known = np.flatnonzero(~np.isnan(readings))
    return np.interp(np.arange(len(readings)), known, readings[known])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * math.pow(high / low, rng.random())


def wander(rng: Generator, size: int, sd: float, time_constant: float) -> Floats:
    """Noise of standard deviation `sd` that forgets itself over `time_constant` seconds."""
    shocks = rng.normal(0, sd / math.sqrt(math.tanh(0.5 / time_constant)), size)
    return lagged(shocks, time_constant, rng.normal(0, sd))


def _stray(rng: Generator, size: int, sd: float, seconds: float) -> Floats:
    """Noise that grows from 0, as a fault's does. With no `seconds` it is white."""
    return sd * math.sqrt(1 + 2 * seconds) * smoothed(np.r_[0, rng.normal(size=size)], seconds)[1:]


def any_noise(rng: Generator, size: int, largest: float) -> Floats:
    """None, white, or wandering."""
    sd = rng.uniform(0, largest) * (rng.random() < 0.75)
    return _stray(rng, size, sd, (0.0, 3.0, 10.0, 30.0)[rng.integers(4)])


def drifting(rng: Generator, size: int, largest: float) -> Floats:
    """Noise as smooth as a pulse, which no texture gives away."""
    return smoothed(_stray(rng, size, rng.uniform(0, largest), log_uniform(rng, 15, 150)), 5.0)


def linear(truth: Floats, gain: float = 1, offset: float = 0) -> Floats:
    """A reading that is scaled or shifted, or with no gain stuck at `offset`."""
    return gain * truth + offset if gain else np.full(len(truth), offset)


def held(cadence: Floats, turning: Mask) -> Floats:
    """What an optical sensor shows when it follows the limbs; it holds on through coasting."""
    rows = np.where(turning, np.arange(len(cadence)), turning.argmax())
    return cadence[np.maximum.accumulate(rows)]


def delayed(past: Floats, delays: Floats | Counts) -> Floats:
    """The last rows of `past`, each late by its own number of seconds."""
    late = np.arange(len(delays)) - delays + (len(past) - len(delays))
    return np.asarray(np.interp(late, np.arange(len(past)), past))
