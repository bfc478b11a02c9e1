"""A Gaussian belief about one rider, updated ride by ride: a Kalman filter over the season.

    z on the day = lasting z + form + what the day's context explains + the day's own departure

The lasting part drifts, so the belief follows a rider who gets fitter. Form fades within days.
The day's departure is marginalised, so one long ride is still only one day.
"""

from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Floats, compiled
from truebeat.compiled.matrices import doubles, plus, product, solve, transposed
from truebeat.model.network import Z_SIZE, Z

DAY = 86400.0  # s
CONTEXT = 4  # ridden lately, load over the usual, and the time of day as a sine and cosine
_FORM = np.array([Z.level, Z.scale])
_FORM_DAYS = 6.0
_LONGEST_BREAK = 180.0  # days; a longer one makes us no less sure
_OLDEST = 730.0  # days; an older ride says as much, and its date may be a clock that was never set
_DAYS_A_RIDE = 2.0
TAILS = 5.0  # degrees of freedom of the day's departure: odd days are common

SIZE = Z_SIZE + len(_FORM) + CONTEXT
FORM = slice(Z_SIZE, Z_SIZE + len(_FORM))
_IDENTITY = np.eye(Z_SIZE)
_WITHOUT_CONTEXT = np.eye(Z_SIZE, SIZE)
_WITHOUT_CONTEXT[_FORM, range(FORM.start, FORM.stop)] = 1.0


@dataclass(frozen=True, slots=True)
class Population:
    """How riders, seasons and days vary. All of it is fitted."""

    mean: Floats  # [SIZE]
    covariance: Floats  # [SIZE, SIZE]
    drift: Floats  # [SIZE], variance a day; for form, its settled variance
    restless: Floats  # [SIZE], variance added at each ride for each unit of squared form
    day: Floats  # [Z_SIZE, Z_SIZE]
    typical: Floats  # [Z_SIZE], bpm for a unit of z, over a typical ride


@dataclass(frozen=True, slots=True)
class Belief:
    mean: Floats
    covariance: Floats


def design(context: Floats) -> Floats:
    """The matrix that takes a belief to the day's z."""
    matrix = _WITHOUT_CONTEXT.copy()
    matrix[Z.level, FORM.stop :] = context
    return matrix


@compiled
def ageing(days: float) -> tuple[Floats, Floats]:
    """What is kept of each entry after `days`, and how much `drift` its variance gains."""
    days = min(abs(days), _LONGEST_BREAK)
    # Every ride counts for a day at least, so that rides with no real dates are forgotten too.
    keep, grow = np.ones(SIZE), np.full(SIZE, max(days, 1.0))
    for entry in range(Z_SIZE, Z_SIZE + len(_FORM)):
        keep[entry] = np.exp(-max(days, 0.25) / _FORM_DAYS)
        grow[entry] = 1 - keep[entry] ** 2
    return keep, grow


def aged(belief: Belief, days: float, population: Population) -> Belief:
    """Any entries after the rider's own stay as they are."""
    mean = doubles(belief.mean, max(len(belief.mean), SIZE))
    covariance = doubles(belief.covariance, len(mean), len(mean))
    drift, restless = doubles(population.drift, SIZE), doubles(population.restless, SIZE)
    _age(mean, covariance, float(days), drift, restless)
    return Belief(mean, covariance)


@compiled
def _age(mean: Floats, covariance: Floats, days: float, drift: Floats, restless: Floats) -> None:
    keep, grow = ageing(days)
    # Form far from 0 may be the start of a lasting change, so it makes the belief readier to move.
    form = mean[Z_SIZE] ** 2 + mean[Z_SIZE + 1] ** 2
    for entry in range(SIZE):
        mean[entry] *= keep[entry]
        for other in range(len(mean)):
            covariance[entry, other] *= keep[entry]
            covariance[other, entry] *= keep[entry]
        covariance[entry, entry] += grow[entry] * drift[entry] + restless[entry] * form


def departure(population: Population, days: float) -> Floats:
    """The covariance of the z of a ride so many days ago, about the lasting z of today."""
    form = population.drift[FORM]
    drift = population.drift[:Z_SIZE] + population.restless[:Z_SIZE] * form.sum() / _DAYS_A_RIDE
    variance = min(days, _OLDEST) * drift
    variance[_FORM] += form
    covariance: Floats = population.day + np.diag(variance)
    return covariance


def condition(belief: Belief, to_day: Floats, day: Floats, gram: Floats, moment: Floats) -> Belief:
    """The belief after one ride. `lab.training.population` has a twin that is differentiable.

    With H the design, G the gram matrix, g = moment - G·H·mean and S = H·P·H' + day:

        mean += P·H' (I + G·S)⁻¹ g          P -= P·H' (I + G·S)⁻¹ G·H·P

    A surprising ride is taken for an odd day, by widening `day` as a Student's t would.
    """
    size = len(belief.mean)
    mean, covariance = _condition(
        doubles(belief.mean, size, 1),
        doubles(belief.covariance, size, size),
        doubles(to_day, Z_SIZE, size),
        doubles(day, Z_SIZE, Z_SIZE),
        doubles(gram, Z_SIZE, Z_SIZE),
        doubles(moment, Z_SIZE, 1),
    )
    return Belief(mean[:, 0], covariance)


@compiled
def _condition(
    mean: Floats, covariance: Floats, to_day: Floats, day: Floats, gram: Floats, moment: Floats
) -> tuple[Floats, Floats]:
    reach = product(covariance, transposed(to_day))
    known, pull = product(to_day, reach), plus(moment, -1.0, product(gram, product(to_day, mean)))
    widen = 1.0
    for _ in range(2):
        system = plus(_IDENTITY.copy(), 1.0, product(gram, plus(known, widen, day)))
        weights, precision = solve(system, pull), solve(system, gram)
        surprise = product(transposed(weights), product(day, weights))[0, 0]
        freedom = np.trace(product(precision, day))
        if surprise <= freedom:
            break
        widen = (TAILS + surprise) / (TAILS + freedom)
    shrunk = plus(covariance, -1.0, product(product(reach, precision), transposed(reach)))
    symmetric = plus(shrunk, 0.5, plus(transposed(shrunk), -1.0, shrunk))
    return plus(mean, 1.0, product(reach, weights)), symmetric
