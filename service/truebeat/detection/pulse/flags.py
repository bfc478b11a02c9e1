"""From the pulse's posterior to flags on the heart rate, reading by reading. Both views use it."""

import numpy as np

from truebeat.compiled import Mask, Record, Records, compiled, record
from truebeat.core.anomalies import Sensor
from truebeat.detection import rejections
from truebeat.detection.decisions import (
    BEYOND_DOUBT,
    CERTAIN,
    NOTED,
    REPAIRED,
    SOUND,
    USUAL_FAULT_RATE,
    decide,
    earned,
    log_odds,
)
from truebeat.detection.pulse.features import spread_of
from truebeat.detection.pulse.modes import (
    FIRST_FAULT,
    FROZEN,
    GOOD,
    HALF,
    HIGH,
    LOW,
    MODES,
)
from truebeat.effort.inputs import DAILY, PAUSE
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER

POSSIBLE_HEART_RATE = (25.0, 245.0)  # bpm
STUCK = 9.0  # s at one value, from which a wrong reading is called frozen, however it got there
_HYSTERESIS = 1.0  # log-odds
_BAD_DAY = np.log(3.0)  # how much likelier a fault is on a sensor that is failing in this ride
_SURELY_HALF = 0.85  # P(half | wrong), to repair by doubling the reading
# A day's offset is worth a note when it is beyond both of these.
_ODD_SPREADS, _ODD_BPM = 2.0, 16.0
_ODD_BPM_BY_SPEED = 22.0  # in place of that without power, where wind and company go unseen
_STILL_ODD = 0.7  # share of that, down to which the note then holds
# For the thesis's rule: bpm added to each model's spread, and what its residual counts for.
_SLACK_WITH_POWER, _SLACK_WITHOUT_POWER = 2.0, 8.0
_BESIDE_POWER, _ALONE = 1.3, 0.7
_HEART_RATE = rejections.SENSORS.index(Sensor.HEART_RATE)

FLAG = record(
    mode="u1",  # of a reading that is to be repaired; GOOD for any other
    likeliest="u1",  # of the faults
    noted="?",  # it does not fit, and is left as it is
    far="?",  # by the thesis's rule
    doubled="?",  # twice the reading is the truth, if it is wrong
    certainty="f4",  # P(that mode | the reading is wrong)
    odds="f4",  # log-odds that the reading is wrong
    age="f4",  # s for which it has been wrong, if it is
    began="f4",  # as in the posterior
    ended="f4",
)


@compiled
def flag(
    states: Records,
    priors: Records,
    observations: Records,
    posteriors: Records,
    failing: Mask,
    far: float,
) -> Records:
    """`posteriors` has a row for each reading, and between readings the last flag stands.

    `far` is the thesis's threshold, in spreads.
    """
    flags, read = np.empty(len(observations), FLAG), 0
    for row, seen in enumerate(observations):
        if seen.has_reading:
            _flag(states[seen.ride], priors[seen.ride], seen, posteriors[read], failing[row], far)
            read += 1
        flags[row] = states[seen.ride]
    return flags


def in_hindsight(flags: Records, *, failing: bool) -> None:
    """Keep the repairs that a finished ride's evidence earns. The others become notes."""
    repaired = earned(flags["odds"], _HYSTERESIS, failing=failing)
    flags["noted"] = (flags["noted"] | (flags["mode"] != GOOD)) & ~repaired
    flags["mode"] = np.where(repaired, flags["likeliest"], GOOD)


@compiled
def excess(prior: Record, seen: Record) -> float:
    """The thesis's dual-residual test (equation 1.5): how many spreads both residuals are out.

    Heart rate is to blame only when it is far from both models, on the same side. A wrong meter
    misleads the first model alone. With nothing to tell of the effort there is no test.
    """
    unknown = seen.silent or seen.meter_out > 0.5 or not (seen.has_power or seen.has_speed)
    if prior.sport == DAILY or unknown:
        return 0.0
    reading = float(seen.heart_rate)
    if reading > seen.expected:  # a pulse may stay up for minutes after the effort has eased
        reading = max(reading - prior.sensitivity * max(seen.eased, 0.0), seen.expected)
    without = reading - seen.expected_no_power
    without /= prior.spread[WITHOUT_POWER] + _SLACK_WITHOUT_POWER
    if not seen.has_power:
        return float(max(without, 0.0) * _ALONE)  # a motor or a car explains any low pulse
    with_power = reading - seen.expected
    with_power /= prior.spread[WITH_POWER] + seen.wander + _SLACK_WITH_POWER
    agree = with_power * without > 0
    return float(min(abs(with_power), abs(without) * _BESIDE_POWER)) if agree else 0.0


@compiled
def _flag(
    state: Record, prior: Record, seen: Record, posterior: Record, failing: bool, far: float
) -> None:
    mode, right, wrong, probs = FIRST_FAULT, 0.0, 0.0, posterior.probs
    for each in range(MODES):
        if each < FIRST_FAULT:
            right += probs[each]
        else:
            wrong += probs[each]
            mode = each if probs[each] > probs[mode] else mode
    odds = log_odds(wrong, right) + _BAD_DAY * failing
    by_level = HIGH if seen.heart_rate > seen.expected else LOW
    state.began, state.ended = posterior.began, posterior.ended
    state.certainty = probs[mode] / wrong if wrong > 0 else 1.0
    possible = POSSIBLE_HEART_RATE[0] <= seen.heart_rate <= POSSIBLE_HEART_RATE[1]
    if not possible and odds < CERTAIN:
        if odds < 0:
            mode, state.began, state.certainty = by_level, state.mode == GOOD, 1.0
        odds = CERTAIN
    if seen.held >= STUCK:
        mode, state.certainty = FROZEN, 1.0
    # After the naming, or the same alarm would only come back under another cause.
    discount = rejections.discount(prior, _HEART_RATE, mode)
    if discount > 0 and possible:
        odds = min(odds, CERTAIN) - discount
    decision = decide(odds, SOUND if state.mode == GOOD else REPAIRED, _HYSTERESIS)
    if state.mode == GOOD and not failing and _may_be_the_body(prior, mode, odds):
        decision = min(decision, NOTED)

    # No score overrules the thesis's rule, so a fault unlike any in training is still told of.
    state.far = excess(prior, seen) > far
    odd = _is_odd_day(prior, seen, posterior, _STILL_ODD if state.noted else 1.0)
    state.noted = decision != REPAIRED and (decision != SOUND or state.far or odd)
    state.mode, state.odds = mode if decision == REPAIRED else GOOD, odds
    state.likeliest = mode
    state.age = (1 - state.began) * (state.age + seen.gap) if seen.gap <= PAUSE else 0.0
    state.doubled = mode == HALF and state.certainty > _SURELY_HALF


@compiled
def _may_be_the_body(prior: Record, mode: int, odds: float) -> bool:
    """Whether this is a level alone, in some doubt, on a sensor with a good record."""
    reliable = prior.fault_rate < USUAL_FAULT_RATE and prior.sport != DAILY
    return bool(reliable and mode in (HIGH, LOW) and odds < BEYOND_DOUBT)


@compiled
def _is_odd_day(prior: Record, seen: Record, posterior: Record, share: float) -> bool:
    """Whether the likeliest story is a good reading, of a body that is far from its usual."""
    least = _ODD_BPM if seen.has_power else _ODD_BPM_BY_SPEED
    usual = share * max(_ODD_SPREADS * spread_of(prior, seen), least)
    believed = posterior.probs[GOOD] > 0.5 and posterior.scale < 0.5
    has_effort = prior.sport != DAILY and (prior.knows_meter if seen.has_power else seen.has_speed)
    return bool(believed and has_effort and abs(posterior.offset) > usual)
