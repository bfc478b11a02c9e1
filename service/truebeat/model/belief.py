"""A Gaussian belief about one rider, updated ride by ride: a Kalman filter over the season.

    z on the day = lasting z + form + what the day's context explains + the day's own departure

The lasting part drifts, so the belief follows a rider who gets fitter. Form fades within days.
The day's departure is marginalised, so one long ride is still only one day.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from truebeat.compiled import Floats
from truebeat.model.network import Z_SIZE, Z

DAY = 86400.0  # s
CONTEXT = 4  # ridden lately, load over the usual, and the time of day as a sine and cosine
_FORM = [Z.level, Z.scale]
_FORM_DAYS = 6.0
_LONGEST_BREAK = 180.0  # days; a longer one makes us no less sure
_OLDEST = 730.0  # days; an older ride says as much, and its date may be a clock that was never set
_DAYS_A_RIDE = 2.0
_TAILS = 5.0  # degrees of freedom of the day's departure: odd days are common

Array: TypeAlias = Any  # of NumPy, or of torch in training

SIZE = Z_SIZE + len(_FORM) + CONTEXT
FORM = slice(Z_SIZE, Z_SIZE + len(_FORM))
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


def ageing(days: float) -> tuple[Floats, Floats]:
    """What is kept of each entry after `days`, and how much `drift` its variance gains."""
    days = min(abs(days), _LONGEST_BREAK)
    # Every ride counts for a day at least, so that rides with no real dates are forgotten too.
    keep, grow = np.ones(SIZE), np.full(SIZE, max(days, 1.0))
    keep[FORM] = np.exp(-max(days, 0.25) / _FORM_DAYS)
    grow[FORM] = 1 - keep[FORM] ** 2
    return keep, grow


def aged(belief: Belief, days: float, population: Population) -> Belief:
    """Any entries after the rider's own stay as they are."""
    keep, added = np.ones(len(belief.mean)), np.zeros(len(belief.mean))
    keep[:SIZE], grow = ageing(days)
    # Form far from 0 may be the start of a lasting change, so it makes the belief readier to move.
    restless = population.restless * np.square(belief.mean[FORM]).sum()
    added[:SIZE] = grow * population.drift + restless
    return Belief(belief.mean * keep, belief.covariance * np.outer(keep, keep) + np.diag(added))


def departure(population: Population, days: float) -> Floats:
    """The covariance of the z of a ride so many days ago, about the lasting z of today."""
    form = population.drift[FORM]
    drift = population.drift[:Z_SIZE] + population.restless[:Z_SIZE] * form.sum() / _DAYS_A_RIDE
    variance = min(days, _OLDEST) * drift
    variance[_FORM] += form
    covariance: Floats = population.day + np.diag(variance)
    return covariance


def condition(
    mean: Array,
    covariance: Array,
    to_day: Array,
    day: Array,
    gram: Array,
    moment: Array,
    *,
    xp: Any = np,
    constant: Callable[[Array], Array] = lambda array: array,
) -> tuple[Array, Array, Callable[[], Array]]:
    """The mean and covariance after one ride, and a function for its log-evidence.

    With H the design, G the gram matrix, g = moment - G·H·mean and S = H·P·H' + day:

        mean += P·H' (I + G·S)⁻¹ g          P -= P·H' (I + G·S)⁻¹ G·H·P

    A surprising ride is taken for an odd day, by widening `day` as a Student's t would.
    It is batched and differentiable. Training gives `xp=torch`, and a `constant` that keeps
    gradients out of that widening.
    """
    z = to_day @ mean[..., None]
    pull = moment[..., None] - gram @ z
    reach = covariance @ to_day.mT
    known = to_day @ reach
    identity, sides = xp.eye(Z_SIZE, dtype=mean.dtype), xp.concatenate([pull, gram], axis=-1)

    def solve(spread: Array) -> tuple[Array, Array, Array]:
        system = identity + gram @ spread
        solved = xp.linalg.solve(system, sides)
        return system, solved[..., :1], solved[..., 1:]

    spread = known + day
    system, weights, precision = solve(spread)
    surprise = (weights.mT @ day @ weights)[..., 0, 0]
    freedom = (precision * day).sum((-1, -2))
    if (surprise > freedom).any():
        widen = constant(((_TAILS + surprise) / (_TAILS + freedom)).clip(min=1.0))
        spread = known + day * widen[..., None, None]
        system, weights, precision = solve(spread)

    def evidence() -> Array:
        fit = z.mT @ (moment[..., None] + pull) + pull.mT @ spread @ weights
        return 0.5 * (fit[..., 0, 0] - xp.linalg.slogdet(system)[1])

    shrunk = covariance - reach @ precision @ reach.mT
    return mean + (reach @ weights)[..., 0], (shrunk + shrunk.mT) / 2, evidence
