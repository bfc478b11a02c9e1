"""Changes to a sound ride's effort and sampling: those that are no fault, and a wrong meter.

Each gives the altered samples and the mode that the sensors are then in at each of them.
"""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats
from truebeat.detection.modes import GOOD, METER, UNEXPLAINED
from truebeat.injection.signals import filled, log_uniform, smoothed
from truebeat.lab.training.corpus import DROPS, without
from truebeat.samples import Samples, Sport

Altered = tuple[Samples, Counts]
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
    elif form < 0.42 and sport is Sport.CYCLING:  # a meter that dies, and may take cadence along
        ride, start = ride.copy(), int(rng.integers(len(ride)))
        for channel in ("power", "cadence")[: rng.integers(1, 3)]:
            ride[channel][start : start + int(log_uniform(rng, 30, 3000))] = np.nan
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


def wrong_meter(ride: Samples, rng: Generator) -> Altered:
    ride, modes = unchanged(without(ride, DROPS[rng.integers(len(DROPS))] * (rng.random() < 0.15)))
    kind = rng.choice(5, p=[0.36, 0.14, 0.24, 0.13, 0.13])
    scale = (0.5, rng.uniform(0.4, 0.7), rng.uniform(1.17, 1.35), rng.uniform(1.35, 2.1), 1)[kind]
    zero = rng.choice([-1, -1, 1]) * rng.uniform(70, 150) * (scale == 1)
    start, end = 0, len(ride)
    # A mild error is told from the day's form only over a whole ride.
    if not 1.0 < scale < 1.35 and rng.random() < 0.6:
        start = int(rng.integers(len(ride) // 6, 2 * len(ride) // 3))
        end = end if rng.random() < 0.75 else start + int(rng.integers(500, 1500))
    power = ride["power"][start:end]
    drifted = (np.arange(1, len(power) + 1) / log_uniform(rng, 1, 900)).clip(max=1)
    power[:] = np.rint(scale * power + zero * drifted * (power > 0)).clip(0)
    modes[start:end] = METER
    return ride, modes
