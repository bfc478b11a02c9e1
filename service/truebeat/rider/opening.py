"""The rider as a ride finds them: as stored, carried over from other artifacts, or new."""

import statistics
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truebeat.compiled import Floats
from truebeat.core.anomalies import Sensor
from truebeat.core.riders import Embedding, Profile
from truebeat.core.sensors import Sensors
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, METER_HABITS, new_habits, usual
from truebeat.effort.inputs import POWER_UNIT
from truebeat.heart.network import Z
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER, Predictor
from truebeat.rider import priors
from truebeat.rider.belief import Belief
from truebeat.rider.calendar import Calendar
from truebeat.rider.meters import Meters
from truebeat.rider.reliability import Reliability, record_of
from truebeat.rider.state import Hypothesis, RiderState, from_arrays

_NEW_SENSOR_SD = 1.0  # the same, when a more reliable heart-rate sensor takes over
_IMPLAUSIBLE = 110.0  # bpm on the reference ride; under it, a failing sensor is the likelier cause


class Opener:
    def __init__(self, predictor: Predictor, versions: Mapping[Sport, str]) -> None:
        self._predictor, self._versions = predictor, versions
        self.threshold = priors.threshold_power(predictor.with_power.network)

    def newcomer(self, sport: Sport, profile: Profile) -> Hypothesis:
        first, second = (
            priors.for_sport(m.population, sport) for m in self._predictor.for_sport(sport)
        )
        if sport is not Sport.CYCLING:
            profile = replace(profile, ftp=None, mass=None)
        meters = Meters((), priors.with_profile(first, profile, self.threshold))
        return Hypothesis(meters, priors.with_profile(second, profile, None), new_habits(), 0)

    def open(
        self, embedding: Embedding, sport: Sport, profile: Profile, sensors: Sensors
    ) -> RiderState:
        rider = from_arrays(embedding.arrays)
        if rider is None:
            return RiderState(self.newcomer(sport, profile), None, Calendar())
        if embedding.model_version != self._versions[sport]:
            rider = replace(rider, current=self._carried_over(rider.current, embedding, sport))
            rider = replace(rider, alternative=None)
        if is_implausible(embedding, sport) and _is_new(embedding, sensors):
            return RiderState(self.newcomer(sport, profile), rider.current, rider.calendar)
        if takes_over(embedding, sensors):
            return replace(rider, current=widened(rider.current, _NEW_SENSOR_SD))
        return rider

    def _carried_over(self, known: Hypothesis, embedding: Embedding, sport: Sport) -> Hypothesis:
        habits, marks = known.habits, embedding.arrays["landmarks"]
        watts = usual_power(habits)
        if sport is Sport.RUNNING and habits[0, HABIT.power]:
            # Models of format 1 took a run with speed for a ride with power, and learned it there.
            habits, marks, watts = habits.copy(), marks[[WITH_POWER] * 2], watts / priors.ROAD_SHARE
            habits[:, METER_HABITS] = 0
        first, second = (
            priors.carried_over(m.network, priors.for_sport(m.population, sport), its, watts, sport)
            for m, its in zip(self._predictor.for_sport(sport), marks, strict=True)
        )
        return Hypothesis(known.meters.under(first), second, habits, known.rides)


def _is_new(embedding: Embedding, sensors: Sensors) -> bool:
    named = sensors.heart_rate is not None or sensors.kind is not None
    return named and not record_of(embedding.sensors, Sensor.HEART_RATE, sensors).rides


def takes_over(embedding: Embedding, sensors: Sensors) -> bool:
    """Whether a new heart-rate sensor is more to be trusted than those that taught the rider."""
    earlier = [each for each in embedding.sensors if each.sensor is Sensor.HEART_RATE]
    weights = [each.recent_rides for each in earlier]
    if not _is_new(embedding, sensors) or not sum(weights):
        return False
    rates = [Reliability.of(each).fault_rate for each in earlier]
    return bool(np.average(rates, weights=weights) > Reliability(kind=sensors.kind).fault_rate)


def is_implausible(embedding: Embedding, sport: Sport) -> bool:
    """A sensor that fails from a rider's first ride has nothing to be caught against."""
    if sport is Sport.DAILY or "landmarks" not in embedding.arrays:
        return False
    metered = embedding.arrays["habits"][0, HABIT.power] > 0
    marks = embedding.arrays["landmarks"][WITH_POWER if metered else WITHOUT_POWER]
    return bool(statistics.median(marks.tolist()) < _IMPLAUSIBLE)


def widened(known: Hypothesis, sd: float) -> Hypothesis:
    def widen(belief: Belief) -> Belief:
        covariance = belief.covariance.copy()
        covariance[[Z.scale, Z.level], [Z.scale, Z.level]] += sd**2
        return Belief(belief.mean, covariance)

    meters = replace(known.meters, belief=widen(known.meters.belief))
    return replace(known, meters=meters, without_power=widen(known.without_power))


def usual_power(habits: Floats) -> float:
    return float(POWER_UNIT * np.exp(usual(habits)[0][HABIT.power]))
