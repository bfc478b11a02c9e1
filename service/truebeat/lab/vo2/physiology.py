"""Fit the served VO2 model: its heart-rate equation on walkers, its power one on cyclists.

The cyclists are teenagers, so the power equation starts from published adult values. The lighter
and the heavier half are fitted apart, and a value moves only as far as both halves move it.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from truebeat.core.riders import Profile
from truebeat.core.samples import RESULT
from truebeat.core.sports import Sport
from truebeat.heart.vo2 import Series, Vo2Model, heart_rate_reserve
from truebeat.lab.vo2.published import ADULT, SPREADS
from truebeat.lab.vo2.subjects import Subject

_THINNING = 5  # breaths are some seconds apart, so one row in five holds all there is
_ROUNDS = 15  # of reweighting
_SMALLEST_ERROR = 0.02  # relative; keeps one row from taking all the weight
_USUAL_ERROR = 0.1  # relative; about how far one person lies from an equation for everybody
_FURTHEST = 2.0  # spreads; further than this is no adult's value, and may not be positive


def fit(cyclists: Sequence[Subject], walkers: Sequence[Subject]) -> Vo2Model:
    prior = fit_heart_rate(walkers)
    by_mass, middle = sorted(cyclists, key=lambda cyclist: cyclist.mass), len(cyclists) // 2
    if not middle:
        return prior
    lighter, heavier = _moves(prior, by_mass[:middle]), _moves(prior, by_mass[middle:])
    # The smaller of two moves in one direction, and none if they are opposed.
    agreed = np.median([lighter, heavier, np.zeros(len(SPREADS))], axis=0)
    return _moved(prior, agreed.clip(-_FURTHEST, _FURTHEST))


def fit_heart_rate(walkers: Sequence[Subject]) -> Vo2Model:
    """With the power equation left as it is published."""
    floor, span = _regress(np.concatenate([_heart_rate_table(walker) for walker in walkers]))
    typical = float(np.median([walker.resting_heart_rate for walker in walkers]))
    return replace(ADULT, floor=float(floor), span=float(span), typical_resting=typical)


def estimate(
    model: Vo2Model, subject: Subject, sport: Sport, *, knows_resting: bool = False
) -> NDArray[np.float32]:
    """Through the served code, with the readings taken as clean."""
    results = np.zeros(len(subject.samples), RESULT)
    results["t"] = subject.samples["t"]
    results["heart_rate_clean"] = subject.samples["heart_rate"]
    results["power_clean"] = subject.samples["power"]
    resting = subject.resting_heart_rate if knows_resting else None
    profile = Profile(mass=subject.mass, resting_heart_rate=resting)
    vo2 = model.estimate(results, subject.samples, profile, sport)
    if vo2 is None:
        raise ValueError(f"expected a mass in kg for {subject.name}, got {subject.mass}")
    return vo2


def _moved(model: Vo2Model, moves: Series) -> Vo2Model:
    values = asdict(model)
    for move, spread in zip(moves.tolist(), SPREADS, strict=True):
        for name, size in spread.items():
            values[name] = max(values[name] + move * size, 0.0)
    return Vo2Model(**values)


def _moves(prior: Vo2Model, cyclists: Sequence[Subject]) -> Series:
    """The most probable move along each spread, with a standard normal prior on each.

    One person's seconds err together, so each cyclist counts as one observation.
    """
    # The estimate is linear in these parameters, so one step along each spread gives its term.
    models = [prior, *(_moved(prior, step) for step in np.eye(len(SPREADS)))]
    tables = []
    for cyclist in cyclists:
        start, *stepped = (estimate(model, cyclist, Sport.CYCLING) for model in models)
        tables.append(((np.array([*stepped, cyclist.vo2]) - start) / cyclist.vo2).T)
    return _regress(np.concatenate(tables), penalty=_USUAL_ERROR / len(cyclists))


def _heart_rate_table(subject: Subject) -> Series:
    heart_rate = subject.samples["heart_rate"]
    reserve = heart_rate_reserve(heart_rate, Profile(), subject.resting_heart_rate)
    floor = subject.mass / subject.vo2
    return np.column_stack([floor, floor * reserve, np.ones(len(floor))])


def _regress(table: Series, penalty: float = 0.0) -> Series:
    """The x with the least mean |terms x - target| + penalty |x|² / 2. The target is column -1."""
    table = table[::_THINNING]
    table = table[np.isfinite(table).all(axis=1)]
    terms, target = table[:, :-1], table[:, -1]
    ridge = penalty * len(table) * np.eye(terms.shape[1])
    errors = np.ones(len(table))
    for _ in range(_ROUNDS):
        weighted = terms.T / np.maximum(errors, _SMALLEST_ERROR)
        x = np.linalg.lstsq(weighted @ terms + ridge, weighted @ target)[0]
        errors = np.abs(terms @ x - target)
    return np.asarray(x, dtype=float)
