"""How a rider is met before a ride, and what is made of the ride afterwards.

A doubtful ride is neither believed nor thrown away. It teaches a rival account of the rider,
which is dropped at the next good ride and adopted once enough doubtful rides agree: riders do
change meters, and a first ride can be the bad one.
"""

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
from truebeat.model.knowledge import Account, Knowledge, from_arrays
from truebeat.model.network import Z
from truebeat.model.observation import Regression, observe, regress
from truebeat.model.predictor import MODELS, OUTLOOK, WITH_POWER, Predictor
from truebeat.riders import Embedding, Profile
from truebeat.samples import Sport

_ADOPTED_AFTER = 3  # doubtful rides in a row that agree
_ESTABLISHED = 3  # rides, from which on a reading of half the pulse is never the new normal
_DISAGREES = 3.5  # spreads between a ride's level and an account's, beyond which it is doubtful
_DISAGREES_EARLY = 2.5  # the same, while the account may itself rest on a bad ride
_RIVAL_DOUBT = 2.0  # units of z added to the spread of a new rival's scale and level
_SETTLED = 0.5  # units of z's scale; after a longer move the ride is linearised again
_SHARE_OF_FTP = 0.72  # at which most riding is done
_ENOUGH = 300.0  # trusted seconds, for a ride to say anything of habits or of doubt


class Doubt(Enum):
    NONE = auto()
    METER = auto()  # power does not fit this rider
    PULSE = auto()  # heart rate does not fit, in no way that faulty sensors are known for
    HALVED = auto()  # heart rate is about half of what was expected


@dataclass(frozen=True, slots=True)
class Lesson:
    """One finished ride, as far as it may teach."""

    t: float
    sport: Sport
    profile: Profile
    effort: Effort
    heart_rate: Floats  # for each sample; NaN where it is not to be learned from
    doubt: Doubt = Doubt.NONE


class Learner:
    def __init__(self, predictor: Predictor, version: str) -> None:
        self._predictor = predictor
        self._version = version
        self._threshold = priors.threshold_power(predictor.models[WITH_POWER])

    def outlook(self, t: float, sport: Sport, embedding: Embedding, profile: Profile) -> Records:
        known = self._recall(embedding, sport, profile)
        to_day = design(known.calendar.context(t))
        outlook = np.zeros(1, OUTLOOK)
        habit, outlook["varies"] = usual(known.account.habits)
        if profile.max_heart_rate and not known.account.rides:
            habit[HABIT.peak] = np.clip(profile.max_heart_rate - 10, 100, 220)
        if profile.ftp and not known.account.rides:
            habit[HABIT.power] = np.log(np.clip(_SHARE_OF_FTP * profile.ftp / POWER_UNIT, 0.1, 3))
        outlook["knows_meter"] = sport is Sport.CYCLING and (
            knows_meter(known.account.habits) or bool(profile.ftp)
        )
        for model, population in enumerate(self._predictor.populations):
            belief = aged(known.account.beliefs[model], known.calendar.days_to(t), population)
            typical = population.typical @ to_day
            unsure = typical @ belief.covariance @ typical
            day = population.typical @ population.day @ population.typical
            outlook["z"][0, model] = to_day @ belief.mean
            outlook["spread"][0, model] = np.sqrt((unsure + day) * max(habit[HABIT.surprise], 0.6))
            if model == WITH_POWER:
                outlook["newness"] = min(unsure / (typical @ population.covariance @ typical), 1.0)
        outlook["usual"] = habit
        outlook["profile"] = [np.nan if value is None else value for value in astuple(profile)]
        outlook["sport"] = SPORTS.index(sport)
        return outlook

    def learn(self, embedding: Embedding, lesson: Lesson) -> Embedding:
        seconds = _trusted_seconds(lesson).sum()
        if not seconds:
            return embedding
        known = self._recall(embedding, lesson.sport, lesson.profile)
        account, rival = self._weigh(known, lesson)
        arrays = Knowledge(account, rival, known.calendar.after(lesson.t, seconds)).to_arrays()
        watts = _usual_power(account.habits)
        pairs = zip(self._predictor.models, account.beliefs, strict=True)
        arrays["landmarks"] = np.array([priors.landmarks(*pair, watts) for pair in pairs])
        return Embedding(embedding.rides_learned + 1, self._version, arrays)

    def _weigh(self, known: Knowledge, lesson: Lesson) -> tuple[Account, Account | None]:
        """The account and its rival after a ride."""
        account, rival = known.account, known.rival
        if lesson.doubt is Doubt.NONE:
            taught, agrees = self._teach(account, known.calendar, lesson)
            if agrees or not account.rides:
                return taught, None
        elif lesson.doubt is Doubt.HALVED and account.rides >= _ESTABLISHED:
            return account, rival
        agrees = False
        if rival is not None:
            rival, agrees = self._teach(rival, known.calendar, lesson)
        if rival is None or not agrees:
            rival, _ = self._teach(_doubted(account), known.calendar, lesson)
        if rival.rides >= min(_ADOPTED_AFTER, max(account.rides + 1, 2)):
            return rival, None
        return account, rival

    def _teach(self, account: Account, calendar: Calendar, lesson: Lesson) -> tuple[Account, bool]:
        """The account after a ride, and whether the ride was within what it expected."""
        to_day = design(calendar.context(lesson.t))
        has_power = lesson.effort.inputs[lesson.effort.sample_rows, COLUMN.has_power] > 0.5
        seen = np.full(HABITS, np.nan)
        beliefs = []
        for model, population in enumerate(self._predictor.populations):
            belief = aged(account.beliefs[model], calendar.days_to(lesson.t), population)
            heart_rate = np.where(has_power | (model != WITH_POWER), lesson.heart_rate, np.nan)
            if not np.isnan(heart_rate).all():
                spread = to_day @ belief.covariance @ to_day.T + population.day
                belief, rows = self._update(model, belief, to_day, lesson.effort, heart_rate)
                if np.isnan(seen[HABIT.surprise]) and rows.seconds.sum() >= _ENOUGH:
                    seen = _habits_seen(lesson, rows, spread)
            beliefs.append(belief)
        allowed = _DISAGREES**2 * max(usual(account.habits)[0][HABIT.surprise], 1.0)
        if account.rides < _ESTABLISHED:
            allowed = _DISAGREES_EARLY**2
        taught = Account(tuple(beliefs), practise(account.habits, seen), account.rides + 1)
        return taught, not seen[HABIT.surprise] > allowed

    def _update(
        self, model: int, belief: Belief, to_day: Floats, effort: Effort, heart_rate: Floats
    ) -> tuple[Belief, Regression]:
        """An iterated Kalman update, and the ride's regression about the belief before it."""
        network, day = self._predictor.models[model], self._predictor.populations[model].day
        first = rows = regress(network, effort, heart_rate, to_day @ belief.mean)
        for _ in range(3):
            seen = observe(rows)
            parts = belief.mean, belief.covariance, to_day, day, seen.gram, seen.moment
            mean, covariance, _ = (x.numpy() for x in condition(*map(torch.tensor, parts)))
            mean = mean.clip(-8.0, 8.0)  # far beyond any rider; keeps nonsense finite
            if abs((to_day @ mean - rows.about)[Z.scale]) < _SETTLED:
                break
            rows = regress(network, effort, heart_rate, to_day @ mean)
        return Belief(mean, covariance), first

    def _recall(self, embedding: Embedding, sport: Sport, profile: Profile) -> Knowledge:
        if embedding.model_version == self._version and embedding.arrays:
            return from_arrays(embedding.arrays)
        beliefs = [
            priors.for_sport(population, sport) for population in self._predictor.populations
        ]
        if not embedding.arrays:
            if sport is not Sport.CYCLING:
                profile = replace(profile, ftp=None, mass=None)
            thresholds = [self._threshold if model == WITH_POWER else None for model in MODELS]
            told = map(priors.with_profile, beliefs, [profile] * len(MODELS), thresholds)
            return Knowledge(Account(tuple(told), new_habits(), 0), None, Calendar())
        old = from_arrays(embedding.arrays)
        watts = _usual_power(old.account.habits)
        carried = tuple(
            priors.carried_over(self._predictor.models[model], beliefs[model], marks, watts)
            for model, marks in enumerate(embedding.arrays["landmarks"])
        )
        return Knowledge(replace(old.account, beliefs=carried), None, old.calendar)


def _doubted(account: Account) -> Account:
    """A rival's start: the same rider, but for their scale, level and meter habits."""
    beliefs = []
    for belief in account.beliefs:
        covariance = belief.covariance.copy()
        covariance[[Z.scale, Z.level], [Z.scale, Z.level]] += _RIVAL_DOUBT**2
        beliefs.append(Belief(belief.mean, covariance))
    return Account(tuple(beliefs), new_habits(), 0)


def _usual_power(habits: Floats) -> float:
    return float(POWER_UNIT * np.exp(usual(habits)[0][HABIT.power]))


def _trusted_seconds(lesson: Lesson) -> Floats:
    return np.where(np.isnan(lesson.heart_rate), 0.0, lesson.effort.seconds)


def _habits_seen(lesson: Lesson, rows: Regression, spread: Floats) -> Floats:
    share = rows.seconds / rows.seconds.sum()
    level, slope = share @ rows.residual, share @ rows.jacobian
    readings = lesson.heart_rate[~np.isnan(lesson.heart_rate)]
    seen = np.empty(HABITS)
    seen[METER_HABITS] = meter_readings(lesson.effort, _trusted_seconds(lesson))
    seen[HABIT.peak] = np.percentile(readings, 99.5)
    seen[HABIT.repeats] = np.mean(np.diff(readings) == 0)
    seen[HABIT.noise] = np.log(share @ (np.abs(rows.residual - level) / rows.wander) + 0.1)
    seen[HABIT.surprise] = level**2 / (slope @ spread @ slope + 2.0)
    return seen
