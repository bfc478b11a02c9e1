"""Fit the served VO2 model: its power equation on cyclists, its heart-rate one on walkers."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from truebeat.lab.vo2.subjects import Subject
from truebeat.model.vo2 import Vo2Model, heart_rate_reserve, lag
from truebeat.riders import Profile
from truebeat.samples import RESULT, Sport

_FAST = (20.0, 30.0, 45.0)  # s; the time constants that the fit chooses among
_SLOW = (120.0, 240.0)  # a graded test is too short to show what a longer one would settle at
_THINNING = 5  # breaths are some seconds apart, so one row in five holds all there is
_ROUNDS = 15  # of reweighting
_SMALLEST_ERROR = 0.02  # relative; keeps one row from taking all the weight


def fit(cyclists: Sequence[Subject], walkers: Sequence[Subject]) -> Vo2Model:
    fits = {
        lags: _regress(cyclists, [_power_terms(cyclist, *lags) for cyclist in cyclists])
        for lags in product(_FAST, _SLOW)
    }
    fast, slow = min(fits, key=lambda lags: fits[lags][1])
    rest, pedalling, fast_gain, slow_gain = fits[fast, slow][0]
    (floor, span), _ = _regress(walkers, [_heart_rate_terms(walker) for walker in walkers])
    typical = float(np.median([walker.resting_heart_rate for walker in walkers]))
    return Vo2Model(rest, pedalling, fast_gain, slow_gain, fast, slow, floor, span, typical)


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


def _power_terms(subject: Subject, fast: float, slow: float) -> NDArray[np.float64]:
    t, power = subject.samples["t"], np.nan_to_num(subject.samples["power"]).astype(float)
    mass = np.full(len(t), subject.mass)
    return np.column_stack(
        [mass, lag(t, np.sign(power), fast), lag(t, power, fast), lag(t, power, slow)]
    )


def _heart_rate_terms(subject: Subject) -> NDArray[np.float64]:
    heart_rate = subject.samples["heart_rate"]
    reserve = heart_rate_reserve(heart_rate, Profile(), subject.resting_heart_rate)
    return np.column_stack([np.full(len(reserve), subject.mass), subject.mass * reserve])


def _regress(
    subjects: Sequence[Subject], terms: list[NDArray[np.float64]]
) -> tuple[list[float], float]:
    """The coefficients with the least mean relative error, and that error."""
    vo2 = np.concatenate([subject.vo2 for subject in subjects])
    shares = (np.concatenate(terms) / vo2[:, None])[::_THINNING]
    shares = shares[np.isfinite(shares).all(axis=1)]
    errors = np.ones(len(shares))
    for _ in range(_ROUNDS):
        weighted = shares / np.maximum(errors, _SMALLEST_ERROR)[:, None]
        coefficients = np.linalg.lstsq(weighted.T @ shares, weighted.sum(axis=0))[0]
        errors = np.abs(shares @ coefficients - 1)
    return coefficients.tolist(), float(errors.mean())
