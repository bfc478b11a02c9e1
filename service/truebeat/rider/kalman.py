"""The Kalman filter's two steps, on a Gaussian belief about one rider.

    z on the day = lasting z + form + what the day's context explains + the day's own departure

The lasting part drifts, so the belief follows a rider who gets fitter. Form fades within days.
The day's departure is marginalised, so one long ride is still only one day.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from truebeat.compiled import Floats
from truebeat.heart.network import Z_SIZE, Z
from truebeat.heart.population import Population
from truebeat.rider.calendar import CONTEXT, Calendar
from truebeat.rider.likelihood import Likelihood

_FORM = np.array([Z.level, Z.scale])
_FORM_DAYS = 6.0  # the time constant with which form fades
_SHORTEST_BREAK = 0.25  # days; form moves a little even between two rides of one morning
_LONGEST_BREAK = 180.0  # days; a longer one makes us no less sure
_OLDEST = 730.0  # days; an older ride says as much, and its date may be a clock that was never set
_DAYS_A_RIDE = 2.0  # of a typical rider; turns a drift for each ride into one for each day
TAILS = 5.0  # degrees of freedom of the day's departure: odd days are common
_FURTHEST = 8.0  # units of z; far beyond any rider, and keeps nonsense finite

SIZE = Z_SIZE + len(_FORM) + CONTEXT
FORM = slice(Z_SIZE, Z_SIZE + len(_FORM))
_OWN = np.arange(SIZE)
_IDENTITY = np.eye(Z_SIZE)
_WITHOUT_CONTEXT = np.eye(Z_SIZE, SIZE)
_WITHOUT_CONTEXT[_FORM, range(FORM.start, FORM.stop)] = 1.0


@dataclass(frozen=True, slots=True)
class Belief:
    mean: Floats
    covariance: Floats


def design(context: Floats) -> Floats:
    """The measurement matrix H, which takes a belief to the day's z."""
    matrix = _WITHOUT_CONTEXT.copy()
    matrix[Z.level, FORM.stop :] = context
    return matrix


def on_meter(to_day: Floats, index: int, meters: int) -> Floats:
    """H for a belief that has an entry for each meter, which adds to z's scale on its rides."""
    matrix = np.zeros((Z_SIZE, SIZE + meters))
    matrix[:, :SIZE], matrix[Z.scale, SIZE + index] = to_day, 1.0
    return matrix


def ageing(days: float) -> tuple[Floats, Floats]:
    """What is kept of each entry after `days`, and how much `drift` its variance gains."""
    days = min(abs(days), _LONGEST_BREAK)
    # Every ride counts for a day at least, so that rides with no real dates are forgotten too.
    keep, grow = np.ones(SIZE), np.full(SIZE, max(days, 1.0), float)
    kept = math.exp(-max(days, _SHORTEST_BREAK) / _FORM_DAYS)
    keep[FORM], grow[FORM] = kept, 1 - kept**2
    return keep, grow


def predict(belief: Belief, days: float, population: Population) -> Belief:
    """The belief so many days on. Any entries after the rider's own stay as they are."""
    keep, grow = ageing(days)
    # Form far from 0 may be the start of a lasting change, so it makes the belief readier to move.
    form = belief.mean[FORM]
    gained = grow * population.drift + population.restless * (form @ form)
    keep = np.concatenate([keep, np.ones(len(belief.mean) - SIZE)])
    covariance = keep[:, None] * belief.covariance * keep
    covariance[_OWN, _OWN] += gained
    return Belief(keep * belief.mean, covariance)


def condition_on(
    belief: Belief, to_day: Floats, day: Floats, gram: Floats, moment: Floats
) -> Belief:
    """The belief after one ride. `lab.training.heart.population` has a twin that is differentiable.

    With H the design, G the gram matrix, g = moment - G·H·mean and S = H·P·H' + day:

        mean += P·H' (I + G·S)⁻¹ g          P -= P·H' (I + G·S)⁻¹ G·H·P

    A surprising ride is taken for an odd day, by widening `day` as a Student's t would.
    """
    reach = belief.covariance @ to_day.T  # P·H'
    known = to_day @ reach  # H·P·H'
    sides = np.column_stack([moment - gram @ (to_day @ belief.mean), gram])  # g beside G
    widen = 1.0
    for _ in range(2):
        solved = np.linalg.solve(_IDENTITY + gram @ (known + widen * day), sides)
        weights, precision = solved[:, 0], solved[:, 1:]
        surprise, freedom = weights @ day @ weights, (precision @ day).trace()
        if surprise <= freedom:
            break
        widen = (TAILS + surprise) / (TAILS + freedom)
    shrunk = belief.covariance - reach @ precision @ reach.T
    return Belief(belief.mean + reach @ weights, (shrunk + shrunk.T) / 2)


@dataclass(frozen=True, slots=True)
class Step:
    """The filter's transition and measurement models for one ride."""

    population: Population
    days: float | None  # since the ride before
    to_day: Floats  # H
    departure: Floats  # the covariance of the day's z about H·mean

    @classmethod
    def of(cls, population: Population, calendar: Calendar, t: float) -> Self:
        """A late ride leaves the belief in the present, and says less the older it is."""
        to_day, days = design(calendar.context(t)), calendar.days_to(t)
        if not calendar.is_late(t):
            return cls(population, days, to_day, population.day)
        to_day[:, FORM], form = 0, population.drift[FORM]
        drift = population.drift[:Z_SIZE] + population.restless[:Z_SIZE] * form.sum() / _DAYS_A_RIDE
        variance = min(days, _OLDEST) * drift
        variance[_FORM] += form
        return cls(population, None, to_day, population.day + np.diag(variance))

    def predict(self, belief: Belief) -> Belief:
        return belief if self.days is None else predict(belief, self.days, self.population)

    def surprise(self, belief: Belief, seen: Likelihood) -> float:
        covariance = self.to_day @ belief.covariance @ self.to_day.T + self.departure
        return seen.surprise(self.to_day @ belief.mean, covariance)

    def update(self, belief: Belief, seen: Likelihood) -> Belief:
        after = condition_on(belief, self.to_day, self.departure, seen.gram, seen.moment)
        return Belief(after.mean.clip(-_FURTHEST, _FURTHEST), after.covariance)
