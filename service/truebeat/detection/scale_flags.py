"""From the pulse's posterior to flags on the meter's scale, reading by reading."""

import numpy as np

from truebeat.compiled import Record, Records, clip, compiled, follow, record
from truebeat.core.anomalies import Sensor
from truebeat.detection import rejections, scale
from truebeat.detection.decisions import (
    NOTED,
    SOUND,
    USUAL_FAULT_RATE,
    decide,
    log_odds,
    odds_of_both,
)
from truebeat.effort.inputs import PAUSE

LIVE_SECONDS = 60.0  # over which the live view averages the odds: a scale is no passing thing
_HYSTERESIS = 2.5  # log-odds; a meter seldom mends
_RANGE = 8.0  # log-odds either way that one reading may add to their average
_POWER = rejections.SENSORS.index(Sensor.POWER)

FLAG = record(
    decision="u1",
    odds="f4",  # log-odds that the watts do not fit the pulse; 0 before the first reading
    age="f4",  # s for which they have not
    **dict.fromkeys(scale.Size._fields, "f4"),  # these are only set under a note or a repair
)
FLAGGING = record(
    last=FLAG, pedalling=("f4", len(scale.LAGS)), sums=("f4", scale.SUMS + scale.OF_RIDE)
)


@compiled
def flag(
    states: Records, priors: Records, observations: Records, posteriors: Records, seconds: float
) -> Records:
    """`posteriors` has a row for each reading, and between readings the last flag stands.

    The odds are averaged over `seconds`.
    """
    flags, read = np.empty(len(observations), FLAG), 0
    for row, seen in enumerate(observations):
        if seen.has_reading and priors[seen.ride].knows_meter:
            _flag(states[seen.ride], priors[seen.ride], seen, posteriors[read], seconds)
        read += seen.has_reading
        flags[row] = states[seen.ride].last
    return flags


@compiled
def _flag(state: Record, prior: Record, seen: Record, posterior: Record, seconds: float) -> None:
    last, dt = state.last, min(seen.gap, PAUSE)
    went_on = 1.0 if last.odds > 0 or last.decision != SOUND else 1 - posterior.scale_began
    odds = clip(log_odds(posterior.scale, max(1.0 - posterior.scale, 0.0)), -_RANGE, _RANGE)
    odds -= rejections.discount(prior, _POWER, rejections.SCALE)
    # A pulse that is a little off looks like a wrong meter, and an unreliable sensor often is.
    if prior.fault_rate > USUAL_FAULT_RATE:
        odds -= np.log(prior.fault_rate / USUAL_FAULT_RATE)
    last.odds = follow(last.odds if last.odds else -_RANGE, odds, dt, seconds)
    last.age = went_on * (last.age + seen.gap)
    if seen.has_power:
        scale.follow_pedalling(state.pedalling, seen, dt)
        pedalling = np.float64(state.pedalling.mean())
        scale.accumulate(state.sums, went_on, prior, seen, pedalling, dt)
    before, last.decision = last.decision, SOUND
    if decide(last.odds, before, _HYSTERESIS) == SOUND:
        return
    size = scale.estimate(state.sums, prior)
    last.scale, last.zero, last.ratio, last.sd, last.beyond_body = size
    if not scale.may_be_right(prior, last.ratio):
        last.decision = _note_or_repair(last.odds, last.beyond_body, before)


@compiled
def _note_or_repair(odds: float, beyond_body: float, before: int) -> int:
    return max(decide(odds_of_both(odds, beyond_body), before, _HYSTERESIS / 2), NOTED)


@compiled
def in_hindsight(flags: Records) -> None:
    """What is known of a meter at the end of its fault holds from the start."""
    end = len(flags)
    while end > 0:
        start, odds = end, 0.0
        while start > 0 and flags[start - 1].decision != SOUND:
            start -= 1
            odds += flags[start].odds
        last = flags[end - 1]
        decision = _note_or_repair(odds / max(end - start, 1), last.beyond_body, SOUND)
        for each in flags[start:end]:
            each.scale, each.zero, each.ratio, each.sd = last.scale, last.zero, last.ratio, last.sd
            each.beyond_body, each.decision = last.beyond_body, decision
        end = start - 1
