"""A rider's habits: what is usual for them, and how much it varies from ride to ride.

These need no model, so they outlive a change of artifacts.
"""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from truebeat.compiled import Floats, compiled
from truebeat.effort.inputs import COLUMN, GRADE_UNIT, Effort

# name: the population's mean and spread, and the spread within one rider
_PRIORS = {
    "power": (-0.1, 0.5, 0.16),  # log of pedalling power, in units of 200 W
    "climbing": (0.0, 0.25, 0.08),  # log of power over what speed and grade imply
    "flat": (0.0, 0.35, 0.14),
    "indoors": (0.0, 0.8, 0.25),
    "peak": (178.0, 14.0, 10.0),  # bpm
    "repeats": (0.5, 0.15, 0.06),  # share of readings equal to the one before
    "noise": (0.0, 0.3, 0.25),  # log of the residual's wander over the predicted wander
    "surprise": (1.0, 0.5, 1.4),  # squared error of the day's level, in predicted variances
}
HABIT: Any = namedtuple("HABIT", _PRIORS)(*range(len(_PRIORS)))
HABITS = len(_PRIORS)
METER_HABITS = slice(HABIT.power, HABIT.indoors + 1)
_MEAN, _AMONG, _WITHIN = np.array(list(_PRIORS.values())).T
_KEPT = 0.93  # of the past, at each ride: a memory of some fifteen rides
_PRIOR_RIDES = 4.0  # that the population's within-rider spread is worth
_OUTLYING = 2.5  # spreads; a ride moves a habit as if it were no further out than this
_ENOUGH = 180.0  # s of a kind of riding, to say anything of it
CLIMB = 3.0  # %
_MOSTLY = 0.5  # an input that runs from 0 for no to 1 for yes is taken for yes above this
WORKING = 0.1  # of the power unit; less is coasting


def new_habits() -> Floats:
    """Weight, sum and sum of squares of each habit's departures from the population."""
    return np.zeros((3, HABITS))


def usual(habits: Floats) -> tuple[Floats, Floats]:
    """What to expect of each habit on the next ride: its mean and its spread."""
    weight, total, squares = habits
    scatter = np.maximum(squares - total**2 / np.maximum(weight, 1e-9), 0.0)
    within = (scatter + _PRIOR_RIDES * _WITHIN**2) / (np.maximum(weight - 1, 0) + _PRIOR_RIDES)
    shrunk = weight + within / _AMONG**2
    return _MEAN + total / shrunk, np.sqrt(within * (1 + 1 / shrunk))


def knows_meter(habits: Floats) -> bool:
    """A stranger with half the usual watts may be a beginner, so it takes two rides to know."""
    return bool(habits[0, HABIT.power] > 1)


def practise(habits: Floats, seen: Floats) -> Floats:
    """Habits after a ride; `seen` is NaN for those that it says nothing of."""
    mean, spread = usual(habits)
    departure = np.clip(seen, mean - _OUTLYING * spread, mean + _OUTLYING * spread) - _MEAN
    after = _KEPT * habits + np.array([np.ones(HABITS), departure, departure**2])
    return np.where(np.isnan(seen), habits, after)


def meter_readings(effort: Effort, seconds: Floats) -> Floats:
    """The four habits that move with the power meter's scale, over `seconds` of each sample."""
    sums = _meter_sums(effort, seconds.astype(np.float64)).tolist()
    return np.array([math.log(p / against) if s >= _ENOUGH else np.nan for s, p, against in sums])


@compiled
def _meter_sums(effort: Effort, seconds: Floats) -> Floats:
    """For each habit: its seconds, and over them the power and what that is set against."""
    inputs, rows = effort.inputs, effort.sample_rows
    sums = np.zeros((HABIT.indoors + 1, 3))
    outdoors = inputs[rows[-1], COLUMN.outdoors] > _MOSTLY
    for sample, row in enumerate(rows):
        if inputs[row, COLUMN.has_power] <= _MOSTLY or inputs[row, COLUMN.power_2] <= WORKING:
            continue
        power, proxy = inputs[row, COLUMN.power_10], inputs[row, COLUMN.proxy_10]
        grade = inputs[row, COLUMN.grade_5] * GRADE_UNIT
        _add(sums, HABIT.power, seconds[sample], power, 1.0)
        moving = inputs[row, COLUMN.has_speed] > _MOSTLY and proxy > WORKING
        if moving and not (outdoors and grade < -CLIMB):
            road = HABIT.climbing if grade > CLIMB else HABIT.flat
            _add(sums, road if outdoors else HABIT.indoors, seconds[sample], power, proxy)
    return sums


@compiled
def _add(sums: Floats, habit: int, seconds: float, power: float, against: float) -> None:
    sums[habit, 0] += seconds
    sums[habit, 1] += seconds * power
    sums[habit, 2] += seconds * against
