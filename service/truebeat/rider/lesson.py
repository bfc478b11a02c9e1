"""What one ride has to teach, in about 2 KB: enough to teach it again once its samples are gone."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import msgspec
import numpy as np

from truebeat.compiled import Floats
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.riders import Profile
from truebeat.core.sensors import Sensors
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, HABITS, METER_HABITS, meter_readings
from truebeat.effort.inputs import Effort
from truebeat.heart.network import Z_SIZE
from truebeat.rider.regression import Likelihood, Regression, likelihood

ENOUGH = 300.0  # trusted seconds, for a ride to say anything of habits or of doubt
_PEAK = 0.995  # share of a ride's readings that are under its peak
_UPPER = np.triu_indices(Z_SIZE)


class Doubt(Enum):
    NONE = "none"
    METER = "meter"  # the meter is blamed for the ride as a whole
    EFFORT = "effort"  # the effort does not explain the pulse, and no sensor is blamed
    PULSE = "pulse"  # heart rate does not fit, in no way that faulty sensors are known for
    HALVED = "halved"  # heart rate is about half of what was expected


class Prediction(NamedTuple):
    """What one model expected of a ride."""

    z: Floats
    expected: Floats  # bpm, for each sample that the model can learn from


@dataclass(frozen=True, slots=True)
class Evidence:
    """One finished ride, as far as it may teach."""

    t: float
    sport: Sport
    profile: Profile
    effort: Effort
    heart_rate: Floats  # for each sample; NaN where it is missing
    seconds: Floats  # that each reading counts for: its time, by the chance that it is good
    doubt: Doubt = Doubt.NONE
    readings: dict[Sensor, tuple[float, float]] = field(default_factory=dict)  # s, and s faulty
    rejected: tuple[tuple[Sensor, Cause], ...] = ()
    predictions: tuple[Prediction | None, ...] = (None, None)  # one for each slot


class Fit(msgspec.Struct, frozen=True, array_like=True):
    """What a ride says of the day's z under one model, as float32."""

    seconds: float
    packed: bytes

    @classmethod
    def of(cls, rows: Regression) -> "Fit":
        seen, share = likelihood(rows), rows.seconds / rows.seconds.sum()
        slope = share @ rows.jacobian
        level = share @ rows.residual + slope @ rows.about
        values = np.concatenate([[level], slope, seen.moment, seen.gram[_UPPER]])
        return cls(float(rows.seconds.sum()), values.astype("<f4").tobytes())

    @property
    def likelihood(self) -> Likelihood:
        values, gram = self._values[1 + Z_SIZE :], np.empty((Z_SIZE, Z_SIZE))
        gram[_UPPER] = gram.T[_UPPER] = values[Z_SIZE:]
        return Likelihood(gram, values[:Z_SIZE])

    def surprise(self, z: Floats, covariance: Floats) -> float:
        """The squared error of the ride's level, in predicted variances."""
        level, slope = self._values[0], self._values[1 : 1 + Z_SIZE]
        return float((level - slope @ z) ** 2 / (slope @ covariance @ slope + 2.0))

    @property
    def _values(self) -> Floats:
        return np.frombuffer(self.packed, "<f4").astype(np.float64)


class Lesson(msgspec.Struct, frozen=True, tag="lesson.1"):
    t: float
    sport: Sport
    profile: Profile
    sensors: Sensors
    model_version: str = ""  # that `fits` are in the terms of
    fits: tuple[Fit | None, Fit | None] = (None, None)  # one for each slot
    habits: tuple[float, ...] = (np.nan,) * HABITS
    doubt: Doubt = Doubt.NONE
    readings: dict[Sensor, tuple[float, float]] = {}
    rejected: tuple[tuple[Sensor, Cause], ...] = ()

    @property
    def seconds(self) -> float:
        return max((fit.seconds for fit in self.fits if fit), default=0.0)


def habits_seen(ride: Evidence, rows: Regression) -> tuple[float, ...]:
    """All but the surprise, which depends on what was expected."""
    share = rows.seconds / rows.seconds.sum()
    readings = ride.heart_rate[ride.seconds > 0]
    wandered = np.abs(rows.residual - share @ rows.residual) / rows.wander
    seen = np.full(HABITS, np.nan)
    seen[METER_HABITS] = meter_readings(ride.effort, ride.seconds)
    seen[HABIT.peak] = _quantile(readings, _PEAK)
    seen[HABIT.repeats] = np.count_nonzero(readings[1:] == readings[:-1]) / (len(readings) - 1)
    seen[HABIT.noise] = np.log(share @ wandered + 0.1)
    return tuple(seen.tolist())


def _quantile(values: Floats, share: float) -> float:
    """As `np.quantile`, which takes ten times as long."""
    rank = share * (len(values) - 1)
    below, above = np.sort(values)[int(rank) :][:2].tolist()
    return float(below + rank % 1 * (above - below))
