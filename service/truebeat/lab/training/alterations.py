"""Changes to a sound ride's effort and sampling: those that are no fault, and a wrong meter.

Each gives the altered samples and the mode that the heart-rate sensor is then in at each of them.
"""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Mask
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.detection.pulse.modes import GOOD, UNEXPLAINED
from truebeat.lab.training.corpus import DROPS, without
from truebeat.simulation.signals import filled, log_uniform, smoothed

Altered = tuple[Samples, Counts]
_NOTICEABLE = 25.0  # W that a zero has drifted by
_EFFORT = ("power", *DROPS[-1])


def unchanged(ride: Samples) -> Altered:
    return ride, np.full(len(ride), GOOD)


def other_devices(ride: Samples, sport: Sport, rng: Generator) -> Altered:
    """Fewer channels, fewer samples, or a hole in the recording that the rider rode through."""
    form = rng.random()
    if form < 0.15:
        ride = without(ride, DROPS[rng.integers(len(DROPS))])
    elif form < 0.35:
        ride = without(ride, ("power", *((), *DROPS)[rng.integers(len(DROPS) + 1)]))
    elif form < 0.39:
        ride = without(ride, _EFFORT)
    if sport is Sport.RUNNING and rng.random() < 0.5:
        ride = without(ride, (DROPS[0], _EFFORT)[rng.integers(2)])
    form = rng.random()
    if form < 0.1:
        ride = _sparse(ride, 7, rng)
    elif form < 0.25:
        hole = int(rng.integers(1, len(ride)))
        ride = np.delete(ride, np.s_[hole : hole + int(rng.integers(12, 300))])
    elif form < 0.3:  # what one wild timestamp does to the live view
        ride = ride.copy()
        ride["t"][rng.integers(1, len(ride)) :] += log_uniform(rng, 60, 3000)
    return unchanged(ride)


def at_rest(ride: Samples, rng: Generator, *, daily: bool) -> Altered:
    """Heart rate alone, of someone who may be doing anything, sleeping included."""
    ride, rows = without(ride, _EFFORT), np.arange(len(ride))
    pulse = filled(ride["heart_rate"])
    level, calm = (
        rng.uniform(48, 140 if daily and rng.random() < 0.3 else 105),
        log_uniform(rng, 0.08, 1.3),
    )
    pulse = np.interp(rows * log_uniform(rng, 0.15, 2.0) % len(rows), rows, pulse)
    pulse = level + calm * (pulse - pulse.mean())
    for start in rng.integers(len(rows), size=rng.integers(8) * daily):  # stairs, or getting up
        since = (rows - start).clip(0)
        rise, fall = log_uniform(rng, 5, 40), log_uniform(rng, 15, 300)
        pulse += log_uniform(rng, 10, 50) * (since / rise).clip(max=1) * np.exp(-since / fall)
    ride["heart_rate"] = np.rint(pulse).clip(38, 200)
    if daily:
        return unchanged(
            _sparse(ride, 15 if rng.random() < 0.8 else 50, rng) if rng.random() < 0.75 else ride
        )
    return ride, np.full(len(ride), UNEXPLAINED)


def _sparse(ride: Samples, longest: int, rng: Generator) -> Samples:
    shortest = rng.integers(1, 6)
    steps = rng.integers(shortest, rng.integers(shortest, longest + 1) + 1, len(ride)).cumsum()
    return ride[np.r_[0, steps[steps < len(ride)]]]


def unexplained(ride: Samples, sport: Sport, rng: Generator) -> Altered:
    """A stretch in which a true pulse does not follow the effort as recorded."""
    ride, modes = unchanged(ride.copy())
    pulse = filled(ride["heart_rate"])
    if not np.isfinite(ride["power"]).any() and rng.random() < 0.35:
        return _unseen_slope(ride, modes, rng)
    kinds = (_stop, _car, _motor, _descent, _descent, _cool_down, _cool_down, _cool_down)
    metered = np.isfinite(ride["power"]).any()
    kind = kinds[rng.integers(2 if sport is Sport.RUNNING else len(kinds) if metered else 4)]
    recovering = kind in (_descent, _cool_down)
    starts = rng.integers(len(ride) // 6, 5 * len(ride) // 6, size=6 if recovering else 1)
    start = int(starts[pulse[starts].argmax()])
    if kind in (_car, _motor) and rng.random() < 0.25:
        start = 0
    end = start + int(np.searchsorted(ride["t"][start:] - ride["t"][start], rng.uniform(180, 900)))
    end = len(ride) if not recovering and rng.random() < 0.3 else end
    if recovering:
        level, seconds = pulse[start] - rng.uniform(10, 60), log_uniform(rng, 50, 450)
    else:
        level = rng.uniform(75, 125) if kind is _motor else rng.uniform(52, 105)
        seconds = log_uniform(rng, 15, 150)
    kind(ride, slice(start, end), rng)

    t = ride["t"]
    target = level + (pulse[start] - level) * bool(start) * np.exp(
        -(t - t[start]).clip(0) / seconds
    )
    target += log_uniform(rng, 0.15, 1.0) * (pulse - smoothed(pulse, 30.0))
    share = np.exp(-(t - t[end - 1]).clip(0) / rng.uniform(20, 60)) * (t >= t[start])
    ride["heart_rate"] = np.rint(ride["heart_rate"] + share * (target - pulse))
    modes[start:end] = UNEXPLAINED
    kept = end if kind is _cool_down and rng.random() < 0.5 else len(ride)
    return ride[:kept], modes[:kept]


def _unseen_slope(ride: Samples, modes: Counts, rng: Generator) -> Altered:
    """A treadmill's incline, a hill with no altimeter or a headwind: less speed, the same pulse."""
    ride, start = without(ride, DROPS[1]), int(rng.integers(len(ride) // 8, 7 * len(ride) // 8))
    end = int(np.searchsorted(ride["t"], ride["t"][start] + log_uniform(rng, 120, 1500)))
    slowed: Floats = np.zeros(len(ride))
    slowed[start:end], modes[start:end] = 1, UNEXPLAINED
    slowed = smoothed(slowed, log_uniform(rng, 0.3, 12))
    ride["speed"] *= 1 - rng.uniform(0.3, 0.62) * slowed
    ride["cadence"] = np.rint(ride["cadence"] * (1 - rng.uniform(0, 0.3) ** 2 * 3 * slowed))
    return ride, modes


def long_stop(ride: Samples, rng: Generator) -> Altered:
    """A meal or a long wait, after which the pulse runs at another level."""
    ride, row = ride.copy(), int(rng.integers(len(ride) // 5, 4 * len(ride) // 5))
    ride["t"][row:] += round(log_uniform(rng, 600, 7200))
    pulse, since = ride["heart_rate"][row:], ride["t"][row:] - ride["t"][row]
    pulse *= rng.uniform(1.04, 1.2) if rng.random() < 0.8 else rng.uniform(0.9, 1.0)
    if rng.random() < 0.6:  # else the recording starts again once the rider is under way
        pulse += (rng.uniform(75, 110) - pulse) * np.exp(-since / rng.uniform(20, 80))
    ride["heart_rate"] = np.rint(ride["heart_rate"]).clip(max=215)
    return unchanged(ride)


def _still_cranks(ride: Samples, span: slice, asleep: bool) -> None:
    for channel in ("power", "cadence"):
        ride[channel][span] *= np.nan if asleep else 0.0


def _travel(ride: Samples, span: slice, speed: Floats | float, grade: float) -> None:
    """At this speed in m/s and grade in percent, on those channels that the ride has."""
    before = ride["altitude"][span].copy()
    ride["speed"][span] = 0 * ride["speed"][span] + speed
    ride["grade"][span] = 0 * ride["grade"][span] + grade
    steps = np.diff(ride["t"][span], prepend=ride["t"][span][0])
    ride["altitude"][span] = before[0] + np.cumsum(steps * speed * grade / 100)
    ride["altitude"][span.stop :] += np.nan_to_num(ride["altitude"][span][-1] - before[-1])


def _stop(ride: Samples, span: slice, rng: Generator) -> None:
    _still_cranks(ride, span, asleep=rng.random() < 0.7)
    _travel(ride, span, np.nan if rng.random() < 0.2 else 0.0, 0.0)


def _car(ride: Samples, span: slice, rng: Generator) -> None:
    _still_cranks(ride, span, asleep=rng.random() < 0.75)
    traffic = smoothed(rng.normal(0, rng.uniform(0, 2), span.stop - span.start), 20.0)
    _travel(ride, span, rng.uniform(9, 28) * (1 + traffic).clip(0), rng.normal(0, 0.5))


def _motor(ride: Samples, span: slice, rng: Generator) -> None:
    ride["power"] = np.nan
    _travel(ride, span, rng.uniform(6, 9), rng.uniform(2, 10))


def _descent(ride: Samples, span: slice, rng: Generator) -> None:
    _still_cranks(ride, span, asleep=False)
    if rng.random() < 0.7:
        _travel(ride, span, rng.uniform(9, 18), -rng.uniform(3, 9))


def _cool_down(ride: Samples, span: slice, rng: Generator) -> None:
    power = np.nan_to_num(ride["power"])
    share = rng.uniform(0.1, 0.38)
    steady = rng.random() < 0.6
    level = power[: span.start].mean() + rng.normal(0, rng.uniform(0, 30), span.stop - span.start)
    ride["power"][span] = np.rint(
        0 * ride["power"][span] + share * (level if steady else power[span])
    )
    ride["power"][span] = ride["power"][span].clip(0)
    ride["cadence"][span] = np.rint(ride["cadence"][span] * rng.uniform(0.65, 1.0))
    if rng.random() < 0.7:
        ride["speed"][span] *= rng.uniform(0.4, 0.75)


def wrong_scale(ride: Samples, rng: Generator) -> tuple[Samples, Mask]:
    """Gives the samples at which the meter's scale or zero is wrong, in place of the modes."""
    ride = without(ride, DROPS[rng.integers(len(DROPS))] * (rng.random() < 0.15))
    scales = (0.5, *rng.uniform((0.4, 0.75, 1.15, 1.35, 1), (0.7, 0.86, 1.33, 2.1, 1)))
    scale = scales[rng.choice(len(scales), p=[0.3, 0.09, 0.05, 0.28, 0.08, 0.2])]
    zero = rng.choice([-1, -1, -1, 1]) * log_uniform(rng, 40, 150) * (scale == 1)
    start, end = 0, len(ride)
    # A mild error is told from the day's form only over a whole ride.
    if (zero or not 0.72 < scale < 1.35) and rng.random() < 0.6:
        start = int(rng.integers(len(ride) // 6, 2 * len(ride) // 3))
        end = end if rng.random() < 0.75 else start + int(rng.integers(500, 1500))
    power, wrong = ride["power"][start:end], np.zeros(len(ride), bool)
    seconds = log_uniform(rng, 1, 600) if rng.random() < 0.5 else rng.uniform(600, 4000)
    drifted = (np.arange(1, len(power) + 1) / seconds).clip(max=1)
    power[:] = np.rint(scale * power + zero * drifted * (power > 0)).clip(0)
    wrong[start:end] = np.abs(zero) * drifted > _NOTICEABLE if zero else True
    return ride, wrong
