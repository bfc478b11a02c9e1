"""The prior for a rider's next ride, and its update once that ride is finished.

A doubtful ride is neither believed nor thrown away. It teaches an alternative hypothesis about
the rider, which is dropped at the next good ride and adopted once enough doubtful rides agree:
riders do change meters, and a first ride can be the bad one.
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from enum import Enum, auto

import numpy as np
import torch

from truebeat.compiled import Floats, Records
from truebeat.model import priors
from truebeat.model.belief import Belief, aged, condition, design
from truebeat.model.calendar import Calendar
from truebeat.model.effort import COLUMN, POWER_UNIT, SPORTS, Effort
from truebeat.model.habits import (
    HABIT,
    HABITS,
    METER_HABITS,
    knows_meter,
    meter_readings,
    new_habits,
    practise,
    usual,
)
from truebeat.model.network import Z
from truebeat.model.predictor import PRIOR, WITH_POWER, WITHOUT_POWER, Fitted, Predictor
from truebeat.model.regression import Regression, likelihood, regress
from truebeat.model.reliability import Reliability
from truebeat.model.rider import Hypothesis, RiderState, from_arrays
from truebeat.riders import Embedding, Profile
from truebeat.samples import Sport

_ADOPTED_AFTER = 3  # doubtful rides in a row that agree
_ESTABLISHED = 3  # rides, from which on a reading of half the pulse is never the new normal
_DISAGREES = 3.5  # spreads between a ride's level and the expected, beyond which it is doubtful
_DISAGREES_EARLY = 2.5  # the same, while the expectation may itself rest on a bad ride
_ALTERNATIVE_SD = 2.0  # units of z added to the spread of a new alternative's scale and level
_SETTLED = 0.5  # units of z's scale; after a longer move the ride is linearised again
_SHARE_OF_FTP = 0.72  # at which most riding is done
_ENOUGH = 300.0  # trusted seconds, for a ride to say anything of habits or of doubt


class Doubt(Enum):
    NONE = auto()
    METER = auto()  # power does not fit this rider
    PULSE = auto()  # heart rate does not fit, in no way that faulty sensors are known for
    HALVED = auto()  # heart rate is about half of what was expected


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
    read_seconds: float = 0.0  # with a reading, good or not
    faulty_seconds: float = 0.0  # of those, in a lasting fault


class Learner:
    def __init__(self, predictor: Predictor, versions: Mapping[Sport, str]) -> None:
        """`versions` name the models that an embedding of each sport depends on."""
        self._predictor = predictor
        self._versions = versions
        self._threshold = priors.threshold_power(predictor.with_power.network)
        self._sensitivity = priors.sensitivity(predictor.with_power.network, self._threshold)

    def prior(self, t: float, sport: Sport, embedding: Embedding, profile: Profile) -> Records:
        rider = self._open(embedding, sport, profile)
        known, to_day = rider.current, design(rider.calendar.context(t))
        prior = np.zeros(1, PRIOR)
        habit, prior["varies"] = usual(known.habits)
        if profile.max_heart_rate and not known.rides:
            habit[HABIT.peak] = np.clip(profile.max_heart_rate - 10, 100, 220)
        if profile.ftp and not known.rides:
            habit[HABIT.power] = np.log(np.clip(_SHARE_OF_FTP * profile.ftp / POWER_UNIT, 0.1, 3))
        prior["knows_meter"] = sport is Sport.CYCLING and (
            knows_meter(known.habits) or bool(profile.ftp)
        )
        for slot, model in enumerate(self._predictor.for_sport(sport)):
            population = model.population
            belief = aged(known.beliefs[slot], rider.calendar.days_to(t), population)
            typical = population.typical @ to_day
            unsure = typical @ belief.covariance @ typical
            day = population.typical @ population.day @ population.typical
            prior["z"][0, slot] = to_day @ belief.mean
            prior["spread"][0, slot] = np.sqrt((unsure + day) * max(habit[HABIT.surprise], 0.6))
        prior["sensitivity"] = self._sensitivity * priors.strain(prior["z"][0, WITH_POWER])
        prior["fault_rate"] = _reliability(embedding).fault_rate
        prior["usual"] = habit
        prior["profile"] = [np.nan if value is None else value for value in astuple(profile)]
        prior["sport"] = SPORTS.index(sport)
        return prior

    def learn(self, embedding: Embedding, ride: Evidence) -> Embedding:
        seconds = float(ride.seconds.sum())
        if ride.doubt is not Doubt.NONE and seconds < _ENOUGH:
            seconds = 0.0  # too little to say whether it agrees with anything
        if not seconds and not ride.faulty_seconds:
            return embedding
        sensor = _reliability(embedding).after(ride.read_seconds, ride.faulty_seconds)
        of_sensor: dict[str, Floats] = {"reliability": np.array(astuple(sensor))}
        if not seconds:
            return replace(embedding, arrays=embedding.arrays | of_sensor)
        rider = self._open(embedding, ride.sport, ride.profile)
        current, alternative = self._weigh(rider, ride)
        arrays = RiderState(current, alternative, rider.calendar.after(ride.t, seconds)).to_arrays()
        watts = _usual_power(current.habits)
        pairs = zip(self._predictor.for_sport(ride.sport), current.beliefs, strict=True)
        arrays["landmarks"] = np.array(
            [priors.landmarks(model.network, belief, watts, ride.sport) for model, belief in pairs]
        )
        version = self._versions[ride.sport]
        return Embedding(embedding.rides_learned + 1, version, arrays | of_sensor)

    def _weigh(self, rider: RiderState, ride: Evidence) -> tuple[Hypothesis, Hypothesis | None]:
        """The current hypothesis and the alternative after a ride."""
        current, alternative = rider.current, rider.alternative
        if ride.doubt is Doubt.NONE:
            taught, agrees = self._teach(current, rider.calendar, ride)
            if agrees or not current.rides:
                return taught, None
        elif ride.doubt is Doubt.HALVED and current.rides >= _ESTABLISHED:
            return current, alternative
        agrees = False
        if alternative is not None:
            alternative, agrees = self._teach(alternative, rider.calendar, ride)
        if alternative is None or not agrees:
            alternative, _ = self._teach(_doubted(current), rider.calendar, ride)
        if alternative.rides >= min(_ADOPTED_AFTER, max(current.rides + 1, 2)):
            return alternative, None
        return current, alternative

    def _teach(
        self, known: Hypothesis, calendar: Calendar, ride: Evidence
    ) -> tuple[Hypothesis, bool]:
        """The hypothesis after a ride, and whether the ride was within what it expected."""
        to_day = design(calendar.context(ride.t))
        has_power = ride.effort.inputs[ride.effort.sample_rows, COLUMN.has_power] > 0.5
        seen = np.full(HABITS, np.nan)
        beliefs = []
        for slot, model in enumerate(self._predictor.for_sport(ride.sport)):
            belief = aged(known.beliefs[slot], calendar.days_to(ride.t), model.population)
            seconds = ride.seconds * (has_power | (slot == WITHOUT_POWER))
            if seconds.any():
                spread = to_day @ belief.covariance @ to_day.T + model.population.day
                belief, rows = _update(model, belief, to_day, ride, seconds)
                if np.isnan(seen[HABIT.surprise]) and rows.seconds.sum() >= _ENOUGH:
                    seen = _habits_seen(ride, rows, spread)
            beliefs.append(belief)
        allowed = _DISAGREES**2 * max(usual(known.habits)[0][HABIT.surprise], 1.0)
        if known.rides < _ESTABLISHED:
            allowed = _DISAGREES_EARLY**2
        taught = Hypothesis(tuple(beliefs), practise(known.habits, seen), known.rides + 1)
        return taught, not seen[HABIT.surprise] > allowed

    def _open(self, embedding: Embedding, sport: Sport, profile: Profile) -> RiderState:
        """The rider under our models: as stored, carried over from others, or new."""
        stored = from_arrays(embedding.arrays)
        if stored is not None and embedding.model_version == self._versions[sport]:
            return stored
        models = self._predictor.for_sport(sport)
        beliefs = [priors.for_sport(model.population, sport) for model in models]
        if stored is None:
            if sport is not Sport.CYCLING:
                profile = replace(profile, ftp=None, mass=None)
            told = (
                priors.with_profile(beliefs[WITH_POWER], profile, self._threshold),
                priors.with_profile(beliefs[WITHOUT_POWER], profile, None),
            )
            return RiderState(Hypothesis(told, new_habits(), 0), None, Calendar())
        habits, marks = stored.current.habits, embedding.arrays["landmarks"]
        watts = _usual_power(habits)
        if sport is Sport.RUNNING and habits[0, HABIT.power]:
            # Models of format 1 took a run with speed for a ride with power, and learned it there.
            habits, marks, watts = habits.copy(), marks[[WITH_POWER] * 2], watts / priors.ROAD_SHARE
            habits[:, METER_HABITS] = 0
        carried = tuple(
            priors.carried_over(model.network, belief, its, watts, sport)
            for model, belief, its in zip(models, beliefs, marks, strict=True)
        )
        return RiderState(Hypothesis(carried, habits, stored.current.rides), None, stored.calendar)


def _update(
    model: Fitted, belief: Belief, to_day: Floats, ride: Evidence, seconds: Floats
) -> tuple[Belief, Regression]:
    """An iterated Kalman update, and the ride's regression about the belief before it."""
    given = model.network, ride.effort, ride.heart_rate, seconds
    first = rows = regress(*given, to_day @ belief.mean)
    for _ in range(3):
        seen = likelihood(rows)
        parts = belief.mean, belief.covariance, to_day, model.population.day, seen.gram, seen.moment
        mean, covariance, _ = (x.numpy() for x in condition(*map(torch.tensor, parts)))
        mean = mean.clip(-8.0, 8.0)  # far beyond any rider; keeps nonsense finite
        if abs((to_day @ mean - rows.about)[Z.scale]) < _SETTLED:
            break
        rows = regress(*given, to_day @ mean)
    return Belief(mean, covariance), first


def _reliability(embedding: Embedding) -> Reliability:
    return Reliability(*map(float, embedding.arrays.get("reliability", ())))


def _doubted(known: Hypothesis) -> Hypothesis:
    """An alternative's start: the same rider, but for their scale, level and meter habits."""
    beliefs = []
    for belief in known.beliefs:
        covariance = belief.covariance.copy()
        covariance[[Z.scale, Z.level], [Z.scale, Z.level]] += _ALTERNATIVE_SD**2
        beliefs.append(Belief(belief.mean, covariance))
    return Hypothesis(tuple(beliefs), new_habits(), 0)


def _usual_power(habits: Floats) -> float:
    return float(POWER_UNIT * np.exp(usual(habits)[0][HABIT.power]))


def _habits_seen(ride: Evidence, rows: Regression, spread: Floats) -> Floats:
    share = rows.seconds / rows.seconds.sum()
    level, slope = share @ rows.residual, share @ rows.jacobian
    readings = ride.heart_rate[ride.seconds > 0]
    seen = np.empty(HABITS)
    seen[METER_HABITS] = meter_readings(ride.effort, ride.seconds)
    seen[HABIT.peak] = np.percentile(readings, 99.5)
    seen[HABIT.repeats] = np.mean(np.diff(readings) == 0)
    seen[HABIT.noise] = np.log(share @ (np.abs(rows.residual - level) / rows.wander) + 0.1)
    seen[HABIT.surprise] = level**2 / (slope @ spread @ slope + 2.0)
    return seen
