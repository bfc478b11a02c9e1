"""Situations in which both sensors are right, though the pulse does not fit the effort as usual.

Each changes a sound recording in place, by a size that is drawn from a range.
"""

import numpy as np
from numpy.random import Generator

from truebeat.core.samples import Samples
from truebeat.lab.evaluation.shapes import filled_pulse, smoothed, wobble

_BLOCKED = (0.78, 0.82)  # of the usual pulse
_OPTICAL_LAG = (4.0, 10.0)  # s over which an optical sensor smooths
_OPTICAL_NOISE = (0.8, 2.0)  # bpm
_HIGHER = 3000.0  # m
_THIN_AIR = (0.80, 0.84)  # of the usual power
_MEAL = (3000, 4200)  # s stopped
_MIDWAY = (0.4, 0.6)  # share of the recording
_FED = (1.12, 1.16)  # of the usual pulse
_RESTED = (85.0, 100.0)  # bpm on setting off again
_PULSE_LAG = 40.0  # s in which the pulse then comes up
_STEEP = 600.0  # s on the incline
_BELT = (10.0, 25.0)  # s that a belt takes to change speed
_HALF_PACE = (0.45, 0.55)
_SHORTER_STRIDE = (0.92, 0.98)  # of the usual cadence


def beta_blocker(ride: Samples, rng: Generator) -> None:
    ride["heart_rate"] *= rng.uniform(*_BLOCKED)


def beta_blocker_optical(ride: Samples, rng: Generator) -> None:
    beta_blocker(ride, rng)
    seen = smoothed(filled_pulse(ride), rng.uniform(*_OPTICAL_LAG))
    seen += wobble(len(ride), rng.uniform(*_OPTICAL_NOISE), rng)
    ride["heart_rate"] = np.where(np.isnan(ride["heart_rate"]), np.nan, seen)


def altitude(ride: Samples, rng: Generator) -> None:
    ride["power"] = np.round(ride["power"] * rng.uniform(*_THIN_AIR))
    ride["altitude"] += _HIGHER


def meal(ride: Samples, rng: Generator) -> None:
    """The recorder is paused for the stop, so the ride keeps its rows."""
    start = int(len(ride) * rng.uniform(*_MIDWAY))
    after, fed = ride[start:], rng.uniform(*_FED)
    short_by = fed * filled_pulse(ride)[start] - rng.uniform(*_RESTED)
    rising = short_by * np.exp((after["t"][0] - after["t"]) / _PULSE_LAG)
    after["heart_rate"] = fed * after["heart_rate"] - rising
    after["t"] += rng.integers(*_MEAL)


def treadmill(run: Samples, rng: Generator) -> None:
    """A watch knows nothing of the incline, so its estimate of power falls with the pace."""
    t = run["t"]
    start = t[int(len(t) * rng.uniform(*_MIDWAY))] - _STEEP / 2
    steep = (np.minimum(t - start, start + _STEEP - t) / rng.uniform(*_BELT)).clip(0, 1)
    slowed = 1 - steep * (1 - rng.uniform(*_HALF_PACE))
    run["speed"] *= slowed
    run["power"] = np.round(run["power"] * slowed)
    run["cadence"] = np.round(run["cadence"] * (1 - steep * (1 - rng.uniform(*_SHORTER_STRIDE))))
    run["altitude"] = run["grade"] = np.nan
