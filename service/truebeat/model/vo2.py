"""Oxygen uptake, estimated from a ride's cleaned signals and the rider's mass.

With power, on a bike:

    VO2 = rest mass + fast(pedalling [legs turn] + fast_gain power) + slow(slow_gain power)

where fast and slow are first-order lags. A watt costs nearly the same oxygen in everybody, which
is why this carries over from the teenagers it was fitted on. Otherwise, from heart rate:

    VO2 = mass (floor + span (HR - resting) / (maximum - resting))

That takes the rider to be as fit as the adults it was fitted on, so it is much rougher.
"""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from truebeat.riders import Profile
from truebeat.samples import Results, Samples, Sport

FILE_NAME = "vo2.json"
_FORMAT = 1

_PAUSE = 15.0  # s; devices write at least this often, so a longer gap is spent at rest
_POWER = (0.0, 2500.0)  # W that a person can make
_HEART_RATE = (25.0, 250.0)  # bpm that a heart can beat
_MASS = (10.0, 400.0)  # kg; outside it the profile is a slip, such as grams
_TYPICAL_MAXIMUM = 190.0  # bpm, at about 30 years of age
_LEAST_RESERVE = 40.0  # bpm; a profile with less between rest and maximum is not believed
_CEILING = 90.0  # ml/min/kg; about the highest ever measured


@dataclass(frozen=True, slots=True)
class Vo2Model:
    rest: float  # ml/min/kg, sitting on the bike
    pedalling: float  # ml/min, to turn the legs against no load
    fast_gain: float  # ml/min/W
    slow_gain: float  # ml/min/W
    fast_seconds: float
    slow_seconds: float
    floor: float  # ml/min/kg at the resting heart rate
    span: float  # ml/min/kg between the resting and the maximum heart rate
    typical_resting: float  # bpm, for a rider who gave none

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
        parameters = {name: round(value, 3) for name, value in asdict(self).items()}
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
            metered = ~np.isnan(power)
            # Heart rate stands in while the meter is silent, so that the lags do not run down.
            work = vo2 - self.rest * mass - self.pedalling
            guess = np.fmax(work / (self.fast_gain + self.slow_gain), 0)
            power = np.where(metered, power, guess)
            turning = (power > 0) | (samples["cadence"] > 0)
            demand = self.pedalling * turning + self.fast_gain * power
            fast = lag(results["t"], demand, self.fast_seconds)
            slow = lag(results["t"], self.slow_gain * power, self.slow_seconds)
            vo2 = np.where(metered, self.rest * mass + fast + slow, vo2)
        return np.minimum(vo2, _CEILING * mass).round().astype(np.float32)


def heart_rate_reserve(
    heart_rate: NDArray[np.float32], profile: Profile, typical_resting: float
) -> NDArray[np.float64]:
    """How far each reading is from rest (0) to the maximum (1)."""
    resting = profile.resting_heart_rate or typical_resting
    maximum = profile.max_heart_rate or _TYPICAL_MAXIMUM
    if not maximum - resting >= _LEAST_RESERVE:
        resting, maximum = typical_resting, _TYPICAL_MAXIMUM
    return np.clip((_within(heart_rate, _HEART_RATE) - resting) / (maximum - resting), 0, 1)


def lag(t: NDArray[np.float64], demand: NDArray[np.float64], seconds: float) -> NDArray[np.float64]:
    """Solve dy/dt = (demand - y) / seconds from y = 0, each row's demand leading up to it."""
    elapsed = np.diff(t, prepend=t[:1] - 1)
    active = np.where(elapsed > _PAUSE, 1.0, elapsed)
    kept = np.exp(-elapsed / seconds)
    y: NDArray[np.float64] = -np.expm1(-active / seconds) * demand
    # y[i] = kept[i] y[i-1] + input[i], as a scan whose reach doubles with each pass.
    reach = 1
    while reach < len(y):
        y[reach:] += kept[reach:] * y[:-reach]
        kept[reach:] *= kept[:-reach]
        reach *= 2
    return y


def _within(values: NDArray[np.float32], bounds: tuple[float, float]) -> NDArray[np.float64]:
    return np.where((values >= bounds[0]) & (values <= bounds[1]), values, np.nan).astype(float)
