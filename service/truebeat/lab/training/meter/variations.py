"""Other riders, bikes and meters, all of them sound. Each changes a clip's samples in place."""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats, Records, runs
from truebeat.core.samples import Samples
from truebeat.effort.habits import METER_HABITS
from truebeat.effort.inputs import POWER_UNIT
from truebeat.simulation.signals import log_uniform, smoothed


def disguise(samples: Samples, prior: Records, rng: Generator) -> None:
    """A stronger or a weaker rider on another day, so that no ride is learned by heart."""
    strength = np.exp(rng.normal(-0.08, 0.2))
    samples["power"] = np.rint(samples["power"] * strength)
    prior["usual"][0, METER_HABITS] += np.log(strength) + rng.normal(0, 0.04)
    prior["sensitivity"] *= np.exp(rng.normal(0, 0.08)) / strength
    samples["cadence"] = np.rint(samples["cadence"] * rng.uniform(0.85, 1.12))
    samples["speed"] *= strength ** (1 / 3) * rng.uniform(0.92, 1.08)
    shift = np.rint(rng.normal(0, 8))
    samples["heart_rate"] += shift
    prior["usual_pulse"] += shift + rng.normal(0, 3)


def ride_intervals(samples: Samples, prior: Records, rng: Generator) -> None:
    """Efforts that halve or double the watts as a fault would. But the pulse answers them."""
    size, power = len(samples), np.nan_to_num(samples["power"]).astype(np.float64)
    spinning = rng.random() < 0.3  # then cadence doubles too, though over some seconds
    on = int(rng.uniform(6, 20) if spinning else log_uniform(rng, 12, 200))
    period = on + int(log_uniform(rng, 20, 240))
    times = rng.uniform(1.5, 2.3) if spinning or rng.random() < 0.3 else rng.uniform(0.25, 0.62)
    phase = ((np.arange(size) + rng.integers(period)) % period < on).astype(np.float64)
    share = smoothed(phase, rng.uniform(0.7, 3) if spinning else log_uniform(rng, 0.1, 3))
    factor = (1 + (times - 1) * share) / max(times, 1) ** 0.5
    samples["power"] = np.rint(samples["power"] * factor)
    _answer(samples, prior, power * (factor - 1), rng)
    if spinning:
        samples["cadence"] = np.rint(
            samples["cadence"] * rng.uniform(0.7, 0.85) * (1 + 0.7 * share)
        )
    if rng.random() < 0.7:  # else a trainer holds the watts, and its wheel keeps its speed
        samples["speed"] *= smoothed(factor ** (1 / 3), rng.uniform(1, 10))


def ride_workout(samples: Samples, prior: Records, rng: Generator) -> None:
    """A trainer sets the watts in steps, whatever the cadence, and the pulse answers them."""
    size, power = len(samples), np.nan_to_num(samples["power"]).astype(np.float64)
    lengths = np.exp(rng.uniform(np.log(15), np.log(400), size // 15 + 1)).astype(int)
    hard = power[power > 0].mean() * rng.uniform(0.9, 1.5, len(lengths))
    easy = np.arange(len(lengths)) % 2 == rng.integers(2)
    targets = np.where(easy, hard.mean() * rng.uniform(0.2, 0.7), hard)
    watts = smoothed(np.repeat(targets, lengths)[:size], log_uniform(rng, 0.3, 5))
    noise = rng.normal(0, log_uniform(rng, 0.005, 0.07), size)
    samples["power"] = np.rint(watts * (1 + noise))
    _answer(samples, prior, watts - power, rng)
    spin = rng.uniform(75, 98) * (watts / watts.mean()) ** rng.uniform(0, 0.12)
    spin += smoothed(rng.normal(0, rng.uniform(1, 8), size), 6.0)
    samples["cadence"] = np.rint(0 * samples["cadence"] + spin)
    # Its speed is the flywheel's, or one that an app makes up from the watts.
    speed = spin / 10 if rng.random() < 0.6 else 1.5 * smoothed(watts, 8.0) ** (1 / 3)
    samples["speed"] = 0 * samples["speed"] + speed * rng.uniform(0.6, 1.1)
    samples["altitude"] = samples["grade"] = np.nan


def ride_fixed_gear(samples: Samples, rng: Generator) -> None:
    """The cranks turn whenever the wheels do."""
    speed = samples["speed"]
    if (speed > 3).any():
        samples["cadence"] = np.rint(speed * rng.uniform(75, 100) / np.median(speed[speed > 3]))


def _answer(samples: Samples, prior: Records, more_watts: Floats, rng: Generator) -> None:
    lagged = smoothed(smoothed(more_watts, 8.0), rng.uniform(20, 60)) / POWER_UNIT
    samples["heart_rate"] += np.rint(prior["sensitivity"] * rng.uniform(0.55, 1.1) * lagged)


def stop_dead(samples: Samples, prior: Records, rng: Generator) -> None:
    """The legs stop at once, as a dying meter would have them. The pulse falls, or else its sensor
    races, which says nothing of the meter either."""
    power, rows = np.nan_to_num(samples["power"]).astype(np.float64), np.arange(len(samples))
    stopped, racing = np.zeros(len(samples), bool), np.zeros(len(samples))
    start, races = int(log_uniform(rng, 20, 600)), rng.random() < 0.6
    while start < len(samples):
        length = int(log_uniform(rng, 25 if races else 6, 180))
        stopped[start : start + length] = True
        since = rows - start - rng.uniform(0, 20)
        racing += (since / log_uniform(rng, 1, 25)).clip(0, 1) * (since < rng.uniform(20, 120))
        start += length + int(log_uniform(rng, 150 if races else 50, 900))
    for channel in ("power", "cadence"):
        samples[channel][stopped] *= 0
    samples["speed"] *= np.nan if rng.random() < 0.6 else 1 - smoothed(1.0 * stopped, 20.0)
    lost = smoothed(smoothed(power * stopped, 8.0), rng.uniform(30, 80)) / POWER_UNIT
    pulse = samples["heart_rate"] - prior["sensitivity"] * rng.uniform(0.4, 1.0) * lost
    peak = rng.uniform(175, 232) + rng.normal(0, rng.uniform(0.3, 3), len(samples))
    samples["heart_rate"] = np.rint(pulse + races * racing * (peak - pulse))


def vary_meter(samples: Samples, rng: Generator) -> None:
    """One of several kinds that the training rides have few of."""
    shares = {
        _smoothing: 0.08,
        _slow_cadence: 0.08,
        _sleeping: 0.1,
        _trainer: 0.07,
        _ghost_cadence: 0.12,
        _soft_pedalling: 0.08,
        _sprints: 0.05,
        _miscalibrated: 0.08,
        _hesitant: 0.25,
    }
    for vary, share in shares.items():
        if rng.random() < share:
            vary(samples, rng)


def _smoothing(samples: Samples, rng: Generator) -> None:
    """A head unit that records a mean of three seconds."""
    samples["power"] = np.rint(np.convolve(samples["power"], np.ones(3) / 3)[: len(samples)])


def _slow_cadence(samples: Samples, rng: Generator) -> None:
    """A sensor of its own, which notices a stop some seconds late."""
    cadence, rows = samples["cadence"].copy(), np.arange(len(samples))
    last_turning = np.maximum.accumulate(np.where(cadence > 0, rows, 0))
    late = rows - last_turning <= rng.integers(1, 5)
    samples["cadence"] = np.where(late, cadence[last_turning], cadence)


def _hesitant(samples: Samples, rng: Generator) -> None:
    """One that holds a value for some seconds, once or twice, and mostly into a stop."""
    power = samples["power"]
    stops = np.flatnonzero((power[:-2] > 0) & (power[1:-1] == 0) & (power[2:] == 0))
    into_stop = len(stops) > 0 and rng.random() < 0.8
    channels = ("power", "cadence")[: rng.integers(1, 3)]
    for row in rng.choice(stops if into_stop else len(power), rng.integers(1, 3)):
        held = slice(row, row + rng.integers(3, 10))
        for channel in channels:
            samples[channel][held] = samples[channel][row]


def _sleeping(samples: Samples, rng: Generator) -> None:
    """A meter that falls silent once the cranks have stood still for a while."""
    rows = np.arange(len(samples))
    last_watts = np.maximum.accumulate(np.where(samples["power"] > 0, rows, 0))
    asleep = (rows - last_watts > rng.integers(0, 10)) & ~(samples["cadence"] > 0)
    for channel in ("power", "cadence")[: 1 + (rng.random() < 0.75)]:
        samples[channel][asleep] = np.nan


def _trainer(samples: Samples, rng: Generator) -> None:
    """One that holds a target, and reports little else."""
    level = np.rint(smoothed(np.nan_to_num(samples["power"]).astype(np.float64), 5.0) / 25) * 25
    block = int(rng.integers(20, 120))
    middles = (np.arange(len(samples)) // block * block + block // 2).clip(max=len(samples) - 1)
    noise = np.rint(rng.normal(0, log_uniform(rng, 0.1, 3), len(samples)))
    target = level[middles].clip(50) + noise
    samples["power"] = np.where(samples["power"] > 0, target, samples["power"])


def _ghost_cadence(samples: Samples, rng: Generator) -> None:
    """A sensor that counts bumps, or a foot that rocks at its magnet, while the rider coasts."""
    cadence, often = samples["cadence"], rng.uniform(0.2, 0.9)
    for start, end in zip(*runs((samples["power"] == 0) & (cadence == 0)), strict=True):
        row, haunted = start + int(rng.integers(4) * (rng.random() < 0.6)), rng.random() < often
        while haunted and row < end:
            length = min(int(log_uniform(rng, 2, 16)), end - row)
            rate = rng.uniform(20, 140) + rng.normal(0, rng.uniform(0, 3), length)
            cadence[row : row + length] = np.rint(rate) * (rng.random() < 0.7)
            row += length


def _soft_pedalling(samples: Samples, rng: Generator) -> None:
    """A rider whose legs go on turning, ever more slowly, with no load on them."""
    cadence, often = samples["cadence"], rng.uniform(0.2, 0.8)
    for start, end in zip(*runs(samples["power"] == 0), strict=True):
        if start > 2 and rng.random() < often:
            length = min(int(log_uniform(rng, 3, 60)), end - start)
            slowing = np.exp(-np.arange(length) / log_uniform(rng, 8, 120))
            rate = cadence[start - 3] * rng.uniform(0.6, 0.9) * slowing
            cadence[start : start + length] = np.rint(rate + rng.normal(0, 3, length)).clip(0)


def _sprints(samples: Samples, rng: Generator) -> None:
    for start in rng.integers(max(len(samples) - 20, 1), size=2):
        size = len(samples[start : start + rng.integers(5, 20)])
        rise = (np.arange(1, size + 1) / rng.uniform(1.5, 4)).clip(max=1)
        shape = rise * np.linspace(1, rng.uniform(0.5, 0.8), size) + rng.normal(0, 0.04, size)
        sprint = samples[start : start + size]
        sprint["power"] = np.rint(rng.uniform(700, 1600) * shape).clip(1)
        sprint["cadence"] = np.rint(
            0 * sprint["cadence"] + np.linspace(90, rng.uniform(105, 130), size)
        )
        sprint["speed"] += rng.uniform(0, 0.5) * np.arange(size).clip(max=8)


def _miscalibrated(samples: Samples, rng: Generator) -> None:
    """A wrong scale from the start, or a zero that drifts. The pulse's chain is to find these."""
    if rng.random() < 0.5:
        samples["power"] = np.rint(samples["power"] * log_uniform(rng, 0.45, 1.8))
    else:
        since = np.arange(len(samples)) - rng.uniform(-1, 0.7) * len(samples)
        zero = rng.uniform(30, 140) * (since / log_uniform(rng, 120, 2000)).clip(0, 1)
        samples["power"] = (samples["power"] - np.rint(zero)).clip(0)
