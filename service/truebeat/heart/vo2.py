"""Oxygen uptake, estimated from a ride's cleaned signals and the rider's mass.

With power, on a bike:

    VO2 = rest mass + fast(unloaded + moderate_gain (power - heavy) + fast_gain heavy)
                    + slow(slow_gain heavy)
    unloaded = pedalling + legs mass (cadence / 60)³, or with still legs, recovery mass reserve
    heavy = power (1 - threshold / reserve), when that is positive
    reserve = (HR - resting) / (maximum - resting)

where fast and slow are first-order lags. Watts above the lactate threshold cost more oxygen, and
it comes and goes more slowly. Heart rate says how many of the watts those are. Without power:

    VO2 = mass (floor + span reserve)

That takes the rider to be as fit as the adults it was fitted on, so it is much rougher.
"""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.core.riders import Profile
from truebeat.core.samples import Results, Samples
from truebeat.core.sports import Sport

Series: TypeAlias = NDArray[np.float64]

FILE_NAME = "vo2.json"
_FORMAT = 1

_PAUSE = 15.0  # s; devices write at least this often, so a longer gap is spent at rest
_POWER = (0.0, 2500.0)  # W that a person can make
_HEART_RATE = (25.0, 250.0)  # bpm that a heart can beat
_CADENCE = (1.0, 140.0)  # rpm; past it the reading is a glitch, or too brief to count
_TYPICAL_CADENCE = 70.0  # rpm; the middle of what ergometer tests ask for
_MASS = (10.0, 400.0)  # kg; outside it the profile is a slip, such as grams
_TYPICAL_MAXIMUM = 190.0  # bpm, at about 30 years of age
_LEAST_RESERVE = 40.0  # bpm; a profile with less between rest and maximum is not believed
_CEILING = 90.0  # ml/min/kg; about the highest ever measured


@dataclass(frozen=True, slots=True)
class Vo2Model:
    rest: float  # ml/min/kg, sitting on the bike
    pedalling: float  # ml/min to turn the legs against no load, whatever the mass and cadence
    fast_gain: float  # ml/min for a heavy watt
    slow_gain: float  # ml/min more for a heavy watt
    fast_seconds: float
    slow_seconds: float
    floor: float  # ml/min/kg at the resting heart rate
    span: float  # ml/min/kg between the resting and the maximum heart rate
    typical_resting: float  # bpm, for a rider who gave none
    # The first release's files lack these. At 0 every watt is heavy, which is that release's model.
    threshold: float = 0.0  # share of the heart-rate reserve at which heavy watts begin
    moderate_gain: float = 0.0  # ml/min for any other watt
    legs: float = 0.0  # ml/min/kg more to turn the legs at 60 rpm
    recovery: float = 0.0  # ml/min/kg above rest, with still legs and the heart at its maximum

    @classmethod
    def load(cls, model_dir: Path) -> Self:
        path = model_dir / FILE_NAME
        try:
            stored = json.loads(path.read_text())
            if stored["format"] != _FORMAT:
                raise ValueError(f"expected format {_FORMAT}, got {stored['format']}")
            values = {name: float(value) for name, value in stored["parameters"].items()}
            if not all(0 < value < math.inf for value in values.values()):
                raise ValueError(f"expected positive parameters, got {values}")
            return cls(**values)
        except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"cannot load the VO2 model {path}: {error}") from error

    def save(self, model_dir: Path) -> None:
        parameters = {name: round(value, 3) for name, value in asdict(self).items() if value}
        text = json.dumps({"format": _FORMAT, "parameters": parameters}, indent=1)
        (model_dir / FILE_NAME).write_text(text + "\n")

    def estimate(
        self, results: Results, samples: Samples, profile: Profile | None, sport: Sport
    ) -> NDArray[np.float32] | None:
        """Whole ml/min for each row, NaN where there is nothing to go on; None without a mass."""
        if profile is None or profile.mass is None or not _MASS[0] <= profile.mass <= _MASS[1]:
            return None
        mass = profile.mass
        reserve = heart_rate_reserve(results["heart_rate_clean"], profile, self.typical_resting)
        vo2 = mass * (self.floor + self.span * reserve)
        power = _within(results["power_clean"], _POWER)
        # A runner's power is the watch's guess, and a meter that never leaves 0 is not working.
        if sport is Sport.CYCLING and (power > 0).any():
            by_power = self._cycling(results["t"], power, samples["cadence"], reserve, mass)
            vo2 = np.where(np.isnan(power), vo2, by_power)
        return np.minimum(vo2, _CEILING * mass).round().astype(np.float32)

    def _cycling(
        self, t: Series, power: Series, cadence: NDArray[np.float32], reserve: Series, mass: float
    ) -> Series:
        # With no heart rate, the rider is taken to be of usual fitness.
        usual = lag(t, np.nan_to_num(power), self.fast_seconds) * self.moderate_gain / self.span
        intensity = np.where(np.isnan(reserve), np.minimum(usual / mass, 1), reserve)
        heavy = 1 - self.threshold / np.maximum(intensity, self.threshold or 1)  # a share of power
        fast_gain = self.moderate_gain * (1 - heavy) + self.fast_gain * heavy
        slow_gain = self.slow_gain * heavy

        rpm = np.nan_to_num(_within(cadence, _CADENCE), nan=_TYPICAL_CADENCE)
        turning = self.pedalling + self.legs * mass * (rpm / 60) ** 3
        # Heart rate stands in while the meter is silent, so that the lags do not run down.
        work = mass * (self.floor + self.span * reserve - self.rest) - turning
        power = np.where(np.isnan(power), np.fmax(work / (fast_gain + slow_gain), 0), power)
        unloaded = np.where((power > 0) | (cadence > 0), turning, self.recovery * mass * intensity)
        fast = lag(t, unloaded + fast_gain * power, self.fast_seconds)
        return self.rest * mass + fast + lag(t, slow_gain * power, self.slow_seconds)


def heart_rate_reserve(
    heart_rate: NDArray[np.float32], profile: Profile, typical_resting: float
) -> Series:
    """How far each reading is from rest (0) to the maximum (1)."""
    resting = profile.resting_heart_rate or typical_resting
    maximum = profile.max_heart_rate or _TYPICAL_MAXIMUM
    if not maximum - resting >= _LEAST_RESERVE:
        resting, maximum = typical_resting, _TYPICAL_MAXIMUM
    return np.clip((_within(heart_rate, _HEART_RATE) - resting) / (maximum - resting), 0, 1)


def lag(t: Series, demand: Series, seconds: float) -> Series:
    """Solve dy/dt = (demand - y) / seconds from y = 0, each row's demand leading up to it."""
    elapsed = np.diff(t, prepend=t[:1] - 1)
    active = np.where(elapsed > _PAUSE, 1.0, elapsed)
    kept = np.exp(-elapsed / seconds)
    y: Series = -np.expm1(-active / seconds) * demand
    # y[i] = kept[i] y[i-1] + input[i], as a scan whose reach doubles with each pass.
    reach = 1
    while reach < len(y):
        y[reach:] += kept[reach:] * y[:-reach]
        kept[reach:] *= kept[:-reach]
        reach *= 2
    return y


def _within(values: NDArray[np.float32], bounds: tuple[float, float]) -> Series:
    return np.where((values >= bounds[0]) & (values <= bounds[1]), values, np.nan).astype(float)
