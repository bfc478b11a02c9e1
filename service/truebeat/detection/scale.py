"""How far off a wrong power meter is: the posterior of its scale or its zero.

    reading = scale · truth + zero, while pedalling

Four things bear on them: the heart's mean residual, the residual's slope against power, the
rider's usual power, and the power that speed and grade imply. Each has its off days (heat, wind,
a hard session), so their errors have heavy tails.

Within some range a right meter and a body that is different today give the very same readings.
Only the share of the posterior beyond that range counts as a fault.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from truebeat.compiled import Floats, Record, compiled, follow
from truebeat.effort.habits import CLIMB, HABIT, WORKING
from truebeat.effort.inputs import POWER_UNIT
from truebeat.heart.predictor import WITH_POWER

# Sums over the seconds in which the meter is wrong. `power` and `pedalling` are lagged as the
# heart lags them.
_SUMS = (
    *("seconds", "residual", "road_power", "road_proxy", "road_weight", "working", "working_power"),
    *("power", "pedalling", "power_2", "power_residual"),
)
_SUM: Any = namedtuple("_SUM", _SUMS)(*range(len(_SUMS)))
SUMS = len(_SUMS)
OF_RIDE = 4  # the first of them are also summed over the whole ride
LAGS = (30.0, 90.0)  # s
_NO_WATTS = 10 / POWER_UNIT  # of a mean over the last seconds
_CLIPPED = 0.5  # of the zero: the truth behind such a reading is anywhere up to it
# Of a low zero's ratio, that the watts show beside the usual and the road. The easy seconds, which
# it lowers most, fall under the least power that is compared.
_SHOWN = 0.85
_TELLING = 600.0  # s of riding before a fault that tell half of what they can about the day
_SAME_DAY = 0.85  # correlation of the day's departures before a fault and during it

_LEEWAY = 1.8  # of the log of another meter's scale: the estimate of a ride's is rough
_SLIGHT = 0.08  # log of scale; a day's form does as much
_TAILS = 4.0  # degrees of freedom
_SLOPE_SD = 0.15  # share by which the heart's answer to a watt varies from day to day
# The ratios of watts to the usual that a body can give. Altitude or illness takes a quarter off the
# watts. A beta blocker takes a quarter off the pulse, which looks like two thirds more watts.
_BODY = (np.log(0.72), np.log(1.7))
_BODY_EDGE = 0.03  # log of ratio, over which that range fades out
_NOISE = 6.0 * np.sqrt(120)  # bpm over a second, for a residual that takes two minutes to change

# One dead pedal gives exactly a half, and a one-sided meter doubled twice gives exactly two.
_LOG_SCALES = np.r_[np.linspace(-1.2, -_SLIGHT, 15), np.linspace(_SLIGHT, 1.2, 15)]
_ZEROS = np.r_[np.linspace(-180, -40, 8), np.linspace(40, 160, 4)] / POWER_UNIT
_SCALE = np.r_[0.5, 2.0, np.exp(_LOG_SCALES), np.ones(len(_ZEROS))]
_ZERO = np.r_[np.zeros(2 + len(_LOG_SCALES)), _ZEROS]
_MILD = np.exp(-np.abs(_LOG_SCALES) / 0.15)
_PRIOR = np.r_[0.27, 0.04, 0.59 * _MILD / _MILD.sum(), np.full(len(_ZEROS), 0.1 / len(_ZEROS))]


class Size(NamedTuple):
    """How a wrong meter reads. Only one of its scale and its zero is off."""

    scale: float  # reading / truth
    zero: float  # W that it adds
    ratio: float  # mean reading / mean truth, from either
    sd: float  # of the log of that ratio
    beyond_body: float  # P(no body gives such a ratio)


@compiled
def road_terms(prior: Record, seen: Record) -> tuple[float, float, float]:
    """The road's precision here, times 1, times power as a usual day rates it, and times proxy."""
    moving = seen.has_power and seen.has_speed and min(seen.power, seen.proxy_10) > WORKING
    if not moving or (seen.outdoors and seen.grade < -CLIMB):
        return 0.0, 0.0, 0.0
    outdoors = HABIT.climbing if seen.grade > CLIMB else HABIT.flat
    habit = outdoors if seen.outdoors else HABIT.indoors
    weight = 1 / (prior.varies[habit] + 0.03) ** 2
    return weight, weight * seen.power_10 * np.exp(-prior.usual[habit]), weight * seen.proxy_10


@compiled
def follow_pedalling(lagged: Floats, seen: Record, seconds: float) -> None:
    """The share of a wrong zero that the readings have, lagged as `power_lagged` is.

    A meter sends nothing under 0 W, so a reading of 0 W while pedalling has only a part of it.
    """
    share = 1.0 if seen.power > _NO_WATTS else _CLIPPED * (seen.cadence > 0)
    for index in range(len(LAGS)):
        lagged[index] = follow(lagged[index], share, seconds, LAGS[index])


@compiled
def accumulate(
    sums: Floats, kept: float, prior: Record, seen: Record, pedalling: float, seconds: float
) -> None:
    """Add one reading to `sums`, of which the share `kept` stays, and to the ride's after them."""
    residual, working = np.float64(seen.heart_rate - seen.expected), 1.0 * (seen.power > WORKING)
    power = np.float64(seen.power_lagged)
    weight, road_power, road_proxy = road_terms(prior, seen)
    own = (power, pedalling, power * power, power * residual)
    terms = (1.0, residual, road_power, road_proxy, weight, working, working * seen.power_10, *own)
    for index in range(SUMS + OF_RIDE):
        sums[index] = (kept if index < SUMS else 1) * sums[index] + seconds * terms[index % SUMS]


@compiled
def estimate(sums: Floats, prior: Record) -> Size:
    seconds, gain = sums[_SUM.seconds] + 1e-9, prior.sensitivity
    residual, power = sums[_SUM.residual] / seconds, sums[_SUM.power] / seconds
    pedalling = sums[_SUM.pedalling] / seconds
    variance = max(sums[_SUM.power_2] / seconds - power**2, 0.0) + 1e-4
    slope = (sums[_SUM.power_residual] / seconds - power * residual) / variance
    slope_noise = _NOISE / np.sqrt(variance * seconds)
    working = sums[_SUM.working] + 1e-9
    working_power = max(sums[_SUM.working_power] / working, WORKING)
    over_usual = np.log(working_power) - prior.usual[HABIT.power]
    over_road = np.log((sums[_SUM.road_power] + 1e-6) / (sums[_SUM.road_proxy] + 1e-6))
    road_sd = np.sqrt(working / (sums[_SUM.road_weight] + 1e-6))
    # The riding before the fault shows the day's form, and its wind.
    before, form, power_before, proxy_before = sums[SUMS:] - sums[:OF_RIDE]
    known = _SAME_DAY * max(before, 0.0) / (max(before, 0.0) + _TELLING)
    residual -= known * form / max(before, 1.0)
    over_road -= known * np.log((max(power_before, 0.0) + 1) / (max(proxy_before, 0.0) + 1))
    spread, road_sd = (
        prior.spread[WITH_POWER] * np.sqrt(1 - known**2),
        road_sd * np.sqrt(1 - known**2),
    )

    of_scale = log_scale = of_zero = mean_zero = 1e-300
    mean_ratio = mean_square = beyond = 0.0
    for index in range(len(_PRIOR)):
        scale, zero = _SCALE[index], _ZERO[index]
        missing = gain * ((power - zero * pedalling) / scale - power)
        steeper = gain * (1 / scale - 1)
        ratio = np.log(scale * working_power / max(working_power - zero, WORKING / 2))
        shown = ratio * (_SHOWN if zero < 0 else 1.0)
        chance = (
            _PRIOR[index]
            * _student(residual - missing, np.hypot(spread, 0.15 * missing))
            * _student(slope - steeper, np.hypot(_SLOPE_SD * gain / scale, slope_noise))
            * _student(over_usual - shown, prior.varies[HABIT.power] + 0.03)
            * _student(over_road - shown, road_sd)
        )
        if zero == 0:
            of_scale, log_scale = of_scale + chance, log_scale + chance * np.log(scale)
        else:
            of_zero, mean_zero = of_zero + chance, mean_zero + chance * zero
        mean_ratio, mean_square = mean_ratio + chance * ratio, mean_square + chance * ratio**2
        beyond += chance / (1 + np.exp(min(ratio - _BODY[0], _BODY[1] - ratio) / _BODY_EDGE))
    total = of_scale + of_zero
    sd = np.sqrt(max(mean_square / total - (mean_ratio / total) ** 2, 0.0))
    if of_zero > of_scale:
        zero = mean_zero / of_zero
        ratio = working_power / max(working_power - zero, WORKING / 2)
        return Size(1.0, POWER_UNIT * zero, ratio, sd, beyond / total)
    scale = np.exp(log_scale / of_scale)
    return Size(scale, 0.0, scale, sd, beyond / total)


@compiled
def may_be_right(prior: Record, ratio: float) -> bool:
    """Whether a right meter would read about so far off: this one, or another of the rider's."""
    low = min(_LEEWAY * prior.other_meters[0], -_SLIGHT)
    high = max(_LEEWAY * prior.other_meters[1], _SLIGHT)
    return bool(low < np.log(ratio) < high)


@compiled
def _student(error: float, sd: float) -> float:
    base = 1 / (1 + error * error / (_TAILS * sd * sd))
    return float(base * base * np.sqrt(base) / sd)
