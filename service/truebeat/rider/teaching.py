"""One lesson taught to one hypothesis about a rider: the Kalman update of its beliefs."""

from dataclasses import dataclass, replace

import numpy as np

from truebeat.compiled import Floats
from truebeat.effort.habits import HABIT, METER_HABITS, practise, usual
from truebeat.heart.population import Population
from truebeat.heart.predictor import WITH_POWER
from truebeat.rider.belief import FORM, Belief, aged, condition, departure, design
from truebeat.rider.calendar import Calendar
from truebeat.rider.lesson import ENOUGH, Fit, Lesson
from truebeat.rider.meters import NEW_SD, Meters, Trial, key_of
from truebeat.rider.state import Hypothesis

ESTABLISHED = 3  # rides, from which on a hypothesis is more than a first impression
_DISAGREES = 3.5  # spreads between a ride's level and the expected, beyond which it is doubtful
_DISAGREES_EARLY = 2.5  # the same, while the expectation may itself rest on a bad ride
_FURTHEST = 8.0  # units of z; far beyond any rider, and keeps nonsense finite


@dataclass(frozen=True, slots=True)
class Day:
    """How one ride's z follows from a belief."""

    population: Population
    days: float | None  # by which the belief ages first
    to_day: Floats
    departure: Floats  # covariance

    @classmethod
    def of(cls, population: Population, calendar: Calendar, t: float) -> "Day":
        """A late ride leaves the belief in the present, and says less the older it is."""
        to_day, days = design(calendar.context(t)), calendar.days_to(t)
        if not calendar.is_late(t):
            return cls(population, days, to_day, population.day)
        to_day[:, FORM] = 0
        return cls(population, None, to_day, departure(population, days))

    def age(self, belief: Belief) -> Belief:
        return belief if self.days is None else aged(belief, self.days, self.population)

    def on(self, meters: Meters, index: int) -> "Day":
        return replace(self, to_day=meters.design(self.to_day, index))

    def surprise(self, belief: Belief, fit: Fit) -> float:
        covariance = self.to_day @ belief.covariance @ self.to_day.T + self.departure
        return fit.surprise(self.to_day @ belief.mean, covariance)

    def update(self, belief: Belief, fit: Fit) -> Belief:
        seen = fit.likelihood
        after = condition(belief, self.to_day, self.departure, seen.gram, seen.moment)
        return Belief(after.mean.clip(-_FURTHEST, _FURTHEST), after.covariance)


def teach(known: Hypothesis, days: tuple[Day, Day], lesson: Lesson) -> tuple[Hypothesis, bool]:
    """The hypothesis after a ride, and whether the ride was within what it expected."""
    (day, other_day), (fit, other_fit) = days, lesson.fits
    meters = replace(known.meters, belief=day.age(known.meters.belief))
    without_power, seen = other_day.age(known.without_power), np.array(lesson.habits)
    if other_fit is not None:
        if other_fit.seconds >= ENOUGH:
            seen[HABIT.surprise] = other_day.surprise(without_power, other_fit)
        without_power = other_day.update(without_power, other_fit)
    if fit is not None:
        meters, found = meters.candidates(key_of(lesson.sensors.power))
        surprises = {i: day.on(meters, i).surprise(meters.belief, fit) for i in found}
        index = min(found, key=lambda i: surprises[i] - 2 * np.log(meters.known[i].share + 0.1))
        if fit.seconds >= ENOUGH:
            seen[HABIT.surprise] = surprises[index]
        meters = replace(meters, belief=day.on(meters, index).update(meters.belief, fit))
        meters = meters.after_ride_on(index)
        seen[METER_HABITS] -= meters.log_scale(index)
    allowed = _DISAGREES**2 * max(usual(known.habits)[0][HABIT.surprise], 1.0)
    if known.rides < ESTABLISHED:
        allowed = _DISAGREES_EARLY**2
    taught = Hypothesis(meters, without_power, practise(known.habits, seen), known.rides + 1)
    return taught, not seen[HABIT.surprise] > allowed


def trial_of(known: Hypothesis, days: tuple[Day, Day], lesson: Lesson) -> Trial | None:
    """How the ride's meter read, were it one that has never been seen."""
    day, fit, key = days[WITH_POWER], lesson.fits[WITH_POWER], key_of(lesson.sensors.power)
    if fit is None:
        return None
    meters = known.meters.with_new(key, 0.0, (3 * NEW_SD) ** 2)
    index = len(meters.known) - 1
    meters = replace(meters, belief=day.on(meters, index).update(day.age(meters.belief), fit))
    return Trial(key, meters.log_scale(index), meters.variance(index))
