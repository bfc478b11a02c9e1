"""Beliefs that come from no ride: a rider's profile, and what other artifacts knew of them."""

from functools import lru_cache

import numpy as np

from truebeat.compiled import Counts, Floats
from truebeat.core.riders import Profile
from truebeat.core.samples import pack
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, usual
from truebeat.effort.inputs import COLUMN, POWER_UNIT, RUNNING_COST, coarsen, describe, new_effort
from truebeat.heart.network import SHAPES, Z_SIZE, Network, Z, in_units, predict
from truebeat.heart.population import Population
from truebeat.heart.predictor import Fitted
from truebeat.rider.kalman import SIZE, Belief
from truebeat.rider.likelihood import linearise

# Rules of thumb, not fits: no training rider came with a profile.
_TYPICAL_MAX, _TYPICAL_REST = 188.0, 55.0  # bpm
_THRESHOLD_HEART_RATE = 168.0  # bpm of the typical rider, twenty minutes into riding at FTP
_WATTS_A_KILOGRAM = 3.2  # at FTP
_TYPICAL_RESERVE = 0.62  # share of the heart-rate reserve in use on an ordinary ride
_AT_REST = -2.5  # z's level for daily life: a recording is mostly far calmer than a café stop

# The reference ride, as (share of usual power, minutes). Stored embeddings hold their rider's
# heart rate at the end of each step, so this is part of the stored format and must not change.
_REFERENCE = ((0.6, 8), (1.0, 8), (1.3, 6), (0.0, 1), (0.5, 4), (1.0, 20), (1.6, 1), (0.8, 20))
STEADY = _REFERENCE.index((1.0, 20))  # the step of twenty minutes at the usual power
_REFERENCE_DT = 10.0  # s
_REFERENCE_STRIDE = 30  # s
ROAD_SHARE = 0.8  # of the reference ride's power, that its speed implies
_CARRIED_SD = 2.0  # bpm
_SHARED = np.delete(np.eye(SIZE), np.s_[Z_SIZE - SHAPES : Z_SIZE], axis=0)  # entries of a belief
_SHARED_SD = 0.2  # units of z, by which those differ between two models
_SLOWEST_RUN = 0.8  # share of usual power


def with_profile(belief: Belief, profile: Profile, threshold: float | None) -> Belief:
    """`threshold` is the typical rider's FTP, or None for a model that is not driven by power."""
    told: list[tuple[int, float, float]] = []
    if threshold is not None and profile.ftp:
        told.append((Z.scale, np.log(threshold / profile.ftp), 0.12))
    elif threshold is not None and profile.mass:
        told.append((Z.scale, np.log(threshold / _WATTS_A_KILOGRAM / profile.mass), 0.4))
    elif profile.mass and profile.ftp:
        fitness = profile.ftp / profile.mass / _WATTS_A_KILOGRAM
        told.append((Z.scale, -np.log(fitness) * 0.7, 0.3))
    if profile.max_heart_rate or profile.resting_heart_rate:
        rest = profile.resting_heart_rate or _TYPICAL_REST
        more = (profile.max_heart_rate or _TYPICAL_MAX) - rest - (_TYPICAL_MAX - _TYPICAL_REST)
        told.append((Z.level, rest - _TYPICAL_REST + _TYPICAL_RESERVE * more, 7.0))
        told.append((Z.gain, more / (_TYPICAL_MAX - _TYPICAL_REST), 0.1))
    for entry, value, sd in told:
        # A mistyped profile must not put the rider where no ride can bring them back from.
        target = np.clip(in_units(entry, value), -4.0, 4.0)
        belief = _given(belief, np.eye(1, SIZE, entry), np.array([target]), in_units(entry, sd))
    return belief


def for_sport(population: Population, sport: Sport) -> Belief:
    mean = population.mean.copy()
    if sport is Sport.DAILY:
        mean[Z.level] = _AT_REST
    return Belief(mean, population.covariance)


def threshold_power(model: Network) -> float:
    """The FTP of the rider at z = 0."""
    inputs, dt, _ = _steady(((1.0, 20),), POWER_UNIT, Sport.CYCLING)
    scales = np.linspace(-1.0, 1.0, 41)
    z = np.outer(in_units(Z.scale, 1.0) * scales, np.eye(Z_SIZE)[Z.scale])
    heart_rates = np.maximum.accumulate(predict(model, inputs, dt, z)[0][:, -1])
    return float(POWER_UNIT * np.exp(np.interp(_THRESHOLD_HEART_RATE, heart_rates, scales)))


def sensitivity(model: Network, threshold: float) -> float:
    """The bpm that a unit of power adds for the rider at z = 0, between easy and firm riding."""
    easy, firm = 0.4 * threshold, 0.85 * threshold
    low, high = (
        predict(model, *_steady(((1.0, 20),), watts, Sport.CYCLING)[:2], np.zeros((1, Z_SIZE)))[0]
        for watts in (easy, firm)
    )
    return float((high - low)[0, -1] * POWER_UNIT / (firm - easy))


def strain(z: Floats) -> float:
    """How much more a watt moves this rider's heart than that of the rider at z = 0."""
    return float(np.exp(z[Z.scale] / in_units(Z.scale, 1.0) + z[Z.gain] / in_units(Z.gain, 1.0)))


def usual_power(habits: Floats) -> float:
    return float(POWER_UNIT * np.exp(usual(habits)[0][HABIT.power]))


def landmarks(model: Network, belief: Belief, watts: float, sport: Sport) -> Floats:
    """A belief in terms that any model shares: heart rates on the reference ride."""
    inputs, dt, ends = _steady(_REFERENCE, watts, _shown_as(model, sport))
    return np.array(predict(model, inputs, dt, belief.mean[None, :Z_SIZE])[0][0, ends], float)


def carried_over(
    fitted: Fitted, old: Belief | None, marks: Floats, watts: float, sport: Sport
) -> Belief:
    """The belief under a model that reproduces another model's landmarks (Gauss-Newton).

    They leave much open, such as heat and riding indoors. There the mean stays near the `old` one,
    whose entries mean the same in every model, but for the learned shapes.
    """
    model, prior = fitted.network, for_sport(fitted.population, sport)
    inputs, dt, ends = _steady(_REFERENCE, watts, _shown_as(model, sport))
    if sport is Sport.RUNNING:  # no model knows a runner at a walking pace
        run = np.array(_REFERENCE)[:, 0] >= _SLOWEST_RUN
        ends, marks = ends[run], marks[run]
    belief = near = prior if old is None else _given(prior, _SHARED, _SHARED @ old.mean, _SHARED_SD)
    for _ in range(4):
        z = belief.mean[:Z_SIZE]
        expected, jacobian, _ = linearise(model, inputs, dt, z)
        rows = np.pad(jacobian[ends], ((0, 0), (0, SIZE - Z_SIZE)))
        seen = rows, marks - expected[ends] + jacobian[ends] @ z, _CARRIED_SD
        belief = _given(near, *seen)
    return Belief(belief.mean, _given(prior, *seen).covariance)


def _shown_as(model: Network, sport: Sport) -> Sport:
    return sport if sport is Sport.RUNNING and not model.with_power else Sport.CYCLING


@lru_cache(maxsize=1)  # both of a rider's models are shown the same ride
def _steady(
    steps: tuple[tuple[float, int], ...], watts: float, sport: Sport
) -> tuple[Floats, Floats, Counts]:
    """Inputs and times for steps of steady riding on the flat, and the row that ends each.

    A run is at the pace that costs what the ride's speed implies.
    """
    shares, minutes = np.array(steps).T
    rows = (minutes * 60 / _REFERENCE_DT).astype(np.int64)
    power = np.repeat(shares * watts, rows).astype(np.float32)
    dt = np.full(len(power), _REFERENCE_DT)
    samples = pack(dt.cumsum(), cadence=85.0 * (power > 0), speed=1.5 * np.cbrt(power))
    effort = describe(new_effort(Sport.CYCLING), samples, power, dt, np.array([len(dt)]))
    if sport is Sport.RUNNING:
        samples["speed"] = effort.inputs[:, COLUMN.proxy_2] * POWER_UNIT / RUNNING_COST
        effort = describe(new_effort(sport), samples, power, dt, np.array([len(dt)]))
    inputs, dt, last = coarsen(effort, _REFERENCE_STRIDE)
    return inputs, dt, np.searchsorted(last, rows.cumsum() - 1)


def _given(belief: Belief, rows: Floats, values: Floats, sd: float) -> Belief:
    reach = belief.covariance @ rows.T
    gain = np.linalg.solve(rows @ reach + sd**2 * np.eye(len(rows)), reach.T).T
    mean = belief.mean + gain @ (values - rows @ belief.mean)
    return Belief(mean, belief.covariance - gain @ reach.T)
