"""Is the power meter's scale wrong, and by how much? Asked of a finished ride.

Several witnesses each estimate the log of the scale: the heart, the rider's usual power, and the
power that speed and grade imply. Any one of them has its off days (heat, wind, a hard session),
so their errors are given heavy tails, and the heart must be among those who agree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Mask, Record
from truebeat.model.effort import Effort
from truebeat.model.habits import HABIT, METER_HABITS, meter_readings
from truebeat.model.network import Z_SIZE, Z, in_units
from truebeat.model.observation import observe, regress
from truebeat.model.predictor import WITH_POWER, Predictor

_ENOUGH = 240.0  # s of trusted heart rate
_TAILS = 4.0  # degrees of freedom of a witness's error
_HEART_AGREES = 1.5  # standard deviations
_NEAR = 0.12  # log; from further off than this the heart's estimate is linearised again
_LEAST_SD = 0.04

# The scales that a faulty meter may have. One dead pedal gives exactly a half, and a one-sided
# meter doubled twice gives exactly two.
_LOG_SCALES = np.r_[np.log([0.5, 2.0]), np.linspace(-1.2, -0.14, 54), np.linspace(0.14, 1.2, 54)]
_PRIOR = np.r_[0.0, 0.0, np.exp(-np.abs(_LOG_SCALES[2:]) / 0.2)]
_PRIOR *= 0.65 / _PRIOR.sum()
_PRIOR[:2] = 0.3, 0.05


class Credit(NamedTuple):
    """Fitted: the multiple of its own standard deviation that each witness is taken at."""

    heart: float = 1.0
    usual_power: float = 1.0
    climbing: float = 1.0
    flat: float = 1.0
    indoors: float = 1.0


@dataclass(frozen=True, slots=True)
class Finding:
    odds: float  # log of how much better a wrong scale explains the ride than a right one
    scale: float


def testify(
    predictor: Predictor,
    outlook: Record,
    effort: Effort,
    heart_rate: Floats,
    expected: Floats,
    span: Mask,
) -> Floats:
    """Each witness's estimate (NaN for none) above its standard deviation, the heart first.

    `heart_rate` is NaN where it is not to be trusted; `span` selects the samples in question.
    """
    seconds = effort.seconds * span
    heart_rate = np.where(span, heart_rate, np.nan)
    heart = np.nan, 1.0
    if seconds[~np.isnan(heart_rate)].sum() >= _ENOUGH:
        heart = _ask_the_heart(predictor, outlook, effort, heart_rate, expected)
    others = meter_readings(effort, seconds) - outlook["usual"][METER_HABITS]
    return np.column_stack([heart, [others, outlook["varies"][METER_HABITS]]])


def weigh_scale(testimony: Floats, credit: Credit) -> Finding:
    estimates, sds = testimony[0], (testimony[1] * credit).clip(_LEAST_SD)
    heard = ~np.isnan(estimates)
    errors = (estimates[heard] - np.r_[0.0, _LOG_SCALES][:, None]) / sds[heard]
    fit = -(_TAILS + 1) / 2 * np.log1p(errors**2 / _TAILS).sum(axis=1)
    posterior = _PRIOR * np.exp(fit[1:] - fit[0])
    log_scale = posterior @ _LOG_SCALES / posterior.sum()
    agrees = np.sign(log_scale) * estimates[0] > _HEART_AGREES * sds[0]
    return Finding(float(np.log(posterior.sum())) if agrees else -np.inf, float(np.exp(log_scale)))


def _ask_the_heart(
    predictor: Predictor, outlook: Record, effort: Effort, heart_rate: Floats, expected: Floats
) -> tuple[float, float]:
    """The log scale that best explains heart rate, allowing for the day's form, and its sd."""
    model, population = predictor.models[WITH_POWER], predictor.populations[WITH_POWER]
    z = outlook["z"][WITH_POWER].astype(np.float64)
    form = 1.5 * population.day + outlook["newness"] * population.covariance[:Z_SIZE, :Z_SIZE]
    form *= max(outlook["usual"][HABIT.surprise], 0.4)
    unit = in_units(Z.scale, 1.0)
    along = np.eye(Z_SIZE)[Z.scale]
    shift = 0.0
    for attempt in range(3):
        rows = regress(model, effort, heart_rate, z + shift * along, None if attempt else expected)
        seen = observe(rows)
        weights = np.linalg.solve(np.eye(Z_SIZE) + form @ seen.gram, along)
        information = weights @ seen.gram @ along + 1e-3
        before, shift = shift, weights @ (seen.moment - seen.gram @ z) / information
        shift = float(np.clip(shift, -1.5 * unit, 1.5 * unit))
        if abs(shift - before) < _NEAR * unit:
            break
    # The model needs its scale raised when the meter reads low.
    return -shift / unit, float(information**-0.5 / unit)
