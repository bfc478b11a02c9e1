"""Simulated riders and their rides, for the demo and the tests.

Nothing here comes from the trained model, and the model learns nothing from here. The noise
levels are set so that step sizes, hold lengths and coasting resemble real recordings at 1 Hz.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from truebeat.compiled import Floats, Mask
from truebeat.core.samples import Samples, pack
from truebeat.simulation.signals import lagged, wander

FIRST_DAY = 1_735_722_000  # Unix seconds: 2025-01-01 09:00 UTC
DAY = 86_400  # s

_GRAVITY = 9.81  # m/s²
_BIKE_MASS = 9.0  # kg
_ROLLING = 0.005  # rolling resistance of road tyres
_DRAG = 0.2  # kg/m: half of air density times drag area, riding on the hoods
_BRAKING_SPEED = 17.0  # m/s; few amateurs descend faster
_RUN_COST = 0.035  # extra effort of running for each percent of grade


@dataclass(frozen=True, slots=True)
class Rider:
    """One person's physiology. The same rider and day always give the same ride."""

    seed: int
    mass: float  # kg
    ftp: float  # W
    resting_heart_rate: float  # bpm
    max_heart_rate: float  # bpm
    cadence: float  # rpm on the flat
    response: float  # s, the main time constant of heart rate

    @classmethod
    def from_seed(cls, seed: int) -> Self:
        rng = np.random.default_rng(seed)
        mass = round(rng.uniform(62, 82))
        return cls(
            seed=seed,
            mass=mass,
            ftp=round(mass * rng.uniform(3.1, 3.9)),
            resting_heart_rate=round(rng.uniform(48, 60)),
            max_heart_rate=round(rng.uniform(178, 194)),
            cadence=round(rng.uniform(84, 92)),
            response=round(rng.uniform(26, 36)),
        )

    def ride(self, day: int = 0, seconds: int = 3600, *, start: float | None = None) -> Samples:
        """A clean road ride at 1 Hz. It begins on the morning of `day`, or at Unix time `start`."""
        rng = np.random.default_rng([self.seed, day, 0])
        plan, grade = _route(rng, seconds)
        pedalling = _pedalling(rng, grade)
        surges = 1 + wander(rng, seconds, 0.11, 14) + wander(rng, seconds, 0.07, 1)
        stroke = lagged(pedalling.astype(float), 0.7) * pedalling
        power = np.round(self.ftp * np.maximum(plan * surges, 0.05) * stroke)
        spin = self.cadence - 1.6 * np.maximum(grade, 0) + 12 * (plan * surges - 0.7)
        spin += wander(rng, seconds, 3.5, 20) + wander(rng, seconds, 1.3, 1)
        speed = _speed(power, grade, self.mass + _BIKE_MASS)
        return pack(
            _clock(day, seconds, start),
            heart_rate=self._heart_rate(rng, power / self.ftp),
            power=power,
            cadence=np.round(spin * np.sqrt(stroke)),
            speed=np.round(speed * (1 + wander(rng, seconds, 0.008, 2)), 2),
            altitude=_altitude(rng, speed, grade),
        )

    def run(self, day: int = 0, seconds: int = 2400, *, start: float | None = None) -> Samples:
        """A clean run at 1 Hz, with no power. Cadence is in strides a minute."""
        rng = np.random.default_rng([self.seed, day, 1])
        plan, grade = _route(rng, seconds)
        grade = grade / 2
        effort = lagged(0.5 + 0.42 * plan, 4) * (1 + wander(rng, seconds, 0.025, 15))
        threshold_speed = 1.1 * self.ftp / self.mass  # m/s; running costs about 1 J/kg a metre
        speed = threshold_speed * effort / (1 + _RUN_COST * grade)
        return pack(
            _clock(day, seconds, start),
            heart_rate=self._heart_rate(rng, effort),
            cadence=np.round(75 + 3.2 * speed + wander(rng, seconds, 0.8, 4)),
            speed=np.round(speed, 2),
            altitude=_altitude(rng, speed, grade),
        )

    def _heart_rate(self, rng: np.random.Generator, effort: Floats) -> Floats:
        """Whole beats a minute for an effort given as a share of threshold."""
        seconds = len(effort)
        drive = (
            0.68 * lagged(lagged(effort, 7, 0.2), self.response, 0.2)
            + 0.14 * lagged(effort, 12, 0.2)
            + 0.22 * lagged(effort, 300, 0.25)
        )
        drift = 0.03 * np.minimum(np.cumsum(effort) / 3600, 2)  # heat and thirst
        # Share of the heart-rate reserve: a quarter when idle on the bike, 0.86 at threshold.
        share = 0.25 + 0.59 * drive + drift
        share = np.where(share < 0.8, share, 0.8 + 0.2 * np.tanh((share - 0.8) / 0.2))
        reserve = self.max_heart_rate - self.resting_heart_rate
        form = rng.normal(0, 2.0)  # the day's offset
        slow = lagged(wander(rng, seconds, 2.4, 60), 5)
        breathing = lagged(wander(rng, seconds, 1.5, 3), 2.5) * (1.45 - share)
        return np.asarray(
            np.round(self.resting_heart_rate + reserve * share + form + slow + breathing)
        )


def _route(rng: np.random.Generator, seconds: int) -> tuple[Floats, Floats]:
    """The effort aimed at, as a share of threshold, and the grade in percent."""
    legs = [(rng.integers(150, 240), rng.uniform(0.55, 0.62), rng.uniform(-0.3, 0.6))]
    while sum(length for length, _, _ in legs) < seconds:
        legs.append((rng.integers(120, 300), rng.uniform(0.62, 0.8), rng.uniform(-0.7, 1)))
        if rng.random() < 0.55:  # a hill, and the way down
            length, slope = rng.integers(150, 400), rng.uniform(3, 7)
            legs.append((length, rng.uniform(0.85, 1.02), slope))
            legs.append((length // 3, rng.uniform(0.35, 0.5), -0.8 * slope))
        else:  # a turn at the front, and a rest in the wheels
            legs.append((rng.integers(45, 150), rng.uniform(0.95, 1.15), rng.uniform(-0.3, 1)))
            legs.append((rng.integers(60, 150), rng.uniform(0.48, 0.6), rng.uniform(-1, 0.3)))
    lengths, efforts, slopes = zip(*legs, strict=True)
    plan = lagged(np.repeat(efforts, lengths)[:seconds], 4)
    grade = lagged(np.repeat(slopes, lengths)[:seconds], 10) + wander(rng, seconds, 0.6, 25)
    return plan * (1 + 0.05 * (grade - lagged(grade, 30))).clip(0.7, 1.3), grade


def _pedalling(rng: np.random.Generator, grade: Floats) -> Mask:
    """Riders freewheel for corners on the flat, often downhill, and hardly ever on a climb."""
    chance = np.interp(grade, [-4, -1, 1, 3], [0.05, 0.008, 0.005, 0])  # of stopping, a second
    pedalling = np.ones(len(grade), dtype=bool)
    for second in np.flatnonzero(rng.random(len(grade)) < chance):
        pedalling[second : second + rng.integers(3, 18 if grade[second] < -2 else 9)] = False
    return pedalling


def _speed(power: Floats, grade: Floats, mass: float) -> Floats:
    """Each second's work goes into height, rolling, the air and kinetic energy."""
    speeds = []
    speed = 3.0
    for watts, percent in zip(power.tolist(), grade.tolist(), strict=True):
        resistance = mass * _GRAVITY * (percent / 100 + _ROLLING) + _DRAG * speed**2
        squared = speed**2 + 2 * (0.97 * watts - resistance * speed) / mass
        speed = min(math.sqrt(max(squared, 1.0)), _BRAKING_SPEED)
        speeds.append(speed)
    return np.array(speeds)


def _altitude(rng: np.random.Generator, speed: Floats, grade: Floats) -> Floats:
    """Barometers report in steps of 0.2 m."""
    metres = rng.uniform(150, 400) + np.cumsum(speed * grade / 100)
    return np.asarray(np.round((metres + wander(rng, len(speed), 0.15, 10)) * 5) / 5)


def _clock(day: int, seconds: int, start: float | None) -> Floats:
    return np.arange(seconds, dtype=float) + (FIRST_DAY + day * DAY if start is None else start)
