"""From scores to flags, second by second."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, clip, compiled, follow, record
from truebeat.detection.causes import (
    CADENCE_LOCK,
    FROZEN,
    HALF,
    LAG,
    NONE,
    SCORED_CAUSES,
    SPIKE,
    UNKNOWN,
)
from truebeat.detection.scene import POSSIBLE_HEART_RATE
from truebeat.detection.scorer import LOG_SCALE, SCALE_LOGIT
from truebeat.model.effort import DAILY, PAUSE
from truebeat.model.predictor import WITH_POWER, WITHOUT_POWER

_SHAKEN = 240.0  # s that the model needs to recover from a pause that never was
_UNEASY = -1.5  # log-odds of a fault, from which a reading no longer anchors the repair
_SUDDEN = 4.0  # log-odds gained in one second by a fault that begins in that second
_SURE = 1.0  # log-odds above the threshold
_SURELY_HALF = 0.85  # share of the fault's probability, to repair by doubling the reading
_RULE_ODDS = 4.0  # log-odds given to a flag that only the thesis's rule raised
_DAILY_CAUTION = (
    2.0  # log-odds; with no effort to go by, a sudden climb of stairs looks like a fault
)
_DAILY_FROZEN = (300.0, 90)  # s, or readings, of one value; a sleeper's holds for minutes
_HEART_AGREES = 1.8  # spreads that the residual must lean by, for a meter to be blamed live
_SCALE_RELEASE = -1.5  # log-odds under which a meter counts as right again
_SCALE_LEAST = 0.15  # log; nearer to 1 than this, a scale is not told from the day's form


class Thresholds(NamedTuple):
    """Fitted for each view. The first three are log-odds."""

    flag: float
    release: float
    scale: float
    scale_seconds: float  # that the meter's score must stay high for
    residual: float  # spreads, for the thesis's rule
    confidence_slope: float  # with the intercept, from an episode's log-odds to its confidence
    confidence_intercept: float
    opening_slope: float  # the same, for an episode's first seconds
    opening_intercept: float


RESOLVE = record(
    f4="odds halved shaken uneasy_for last held repeats "
    "scale_for scale_uneasy_for log_scale residual",
    u1="flagged sure scaled",
)
MARK = record(
    f4="odds lead scale_odds scale_lead scale",  # `lead`: s since a fault first looked likely
    u1="cause trusted doubled scaled ruled",
)


@compiled
def decide(
    states: Records,
    outlooks: Records,
    scenes: Records,
    scores: Floats,
    counts: Counts,
    thresholds: Thresholds,
    marks: Records,
) -> None:
    row = 0
    for ride in range(len(counts)):
        state, outlook = states[ride], outlooks[ride]
        for _ in range(counts[ride]):
            scene = scenes[row]
            state.shaken = _SHAKEN if scene.shaken else max(state.shaken - scene.dt, 0.0)
            if not np.isnan(scene.heart_rate):
                _judge_heart_rate(state, outlook, scene, scores, row, thresholds, marks[row])
            if outlook.knows_meter and scene.has_power > 0.5:
                _judge_meter(state, outlook, scene, scores, row, thresholds, marks[row])
            row += 1


@compiled
def excess(outlook: Record, scene: Record) -> float:
    """The thesis's dual-residual test (equation 1.5): how many spreads both residuals are out.

    Heart rate is to blame only when it is far from both models, on the same side. A wrong meter
    misleads the first model alone.
    """
    without = (scene.heart_rate - scene.expected_no_power) / (outlook.spread[WITHOUT_POWER] + 8)
    if outlook.sport == DAILY or scene.has_power < 0.5:
        return 0.0 if outlook.sport == DAILY else float(abs(without) * 0.7)
    with_power = (scene.heart_rate - scene.expected) / (
        outlook.spread[WITH_POWER] + scene.wander + 2
    )
    return float(min(abs(with_power), abs(without) * 1.3)) if with_power * without > 0 else 0.0


@compiled
def excesses(outlook: Records, scenes: Records) -> Floats:
    """`excess` for each second of one ride; 0 where there is no reading."""
    return np.array(
        [0.0 if np.isnan(scene.heart_rate) else excess(outlook[0], scene) for scene in scenes]
    )


@compiled
def _judge_heart_rate(
    state: Record,
    outlook: Record,
    scene: Record,
    scores: Floats,
    row: int,
    thresholds: Thresholds,
    mark: Record,
) -> None:
    cause = HALF
    for candidate in range(HALF, SCORED_CAUSES):
        if (
            _can_be(candidate, state, outlook, scene)
            and scores[row, candidate] > scores[row, cause]
        ):
            cause = candidate
    total = 0.0
    for candidate in range(HALF, SCORED_CAUSES):
        if _can_be(candidate, state, outlook, scene):
            total += np.exp(scores[row, candidate] - scores[row, cause])
    odds = scores[row, cause] + np.log(total) - scores[row, NONE]
    stood_still = _has_stood_still(state, scene)
    if outlook.sport == DAILY:
        odds -= _DAILY_CAUTION
        if stood_still:
            cause, odds, mark.ruled = FROZEN, max(thresholds.flag + 1, _RULE_ODDS), True
    if state.flagged and state.repeats > 0 and state.sure:
        # A value that was surely wrong is not put right by repeating.
        odds = max(odds, thresholds.flag)
    state.sure = odds > thresholds.flag + _SURE or (state.sure and state.repeats > 0)
    flagged = odds > (thresholds.release if state.flagged else thresholds.flag)

    # No score overrules these two, so a fault unlike any it was trained on is still caught.
    impossible = not POSSIBLE_HEART_RATE[0] <= scene.heart_rate <= POSSIBLE_HEART_RATE[1]
    too_far = excess(outlook, scene) > thresholds.residual
    mark.ruled |= impossible or too_far
    if impossible or (too_far and not flagged):
        cause = SPIKE if impossible else UNKNOWN
        flagged, odds = True, max(odds, _RULE_ODDS * (1 + 2 * impossible))
    if state.shaken > 0 and not impossible:
        flagged, odds = False, min(odds, _UNEASY)

    # Cadence is often near half the pulse, so one second's opinion is not enough to double it.
    half = 1 / total if cause == HALF else 0.0
    state.halved = follow(state.halved, half, scene.dt, 30.0) if state.flagged else half
    state.flagged = flagged
    mark.trusted = not flagged and odds <= _UNEASY
    mark.lead = state.uneasy_for if odds - state.odds < _SUDDEN else 0.0
    mark.odds = state.odds = odds
    state.uneasy_for = 0.0 if mark.trusted or scene.dt > PAUSE else state.uneasy_for + scene.dt
    if flagged:
        mark.cause = cause
        mark.doubled = min(half, state.halved) > _SURELY_HALF


@compiled
def _can_be(cause: int, state: Record, outlook: Record, scene: Record) -> bool:
    if cause == CADENCE_LOCK:
        return not np.isnan(scene.cadence)
    if cause in (LAG, UNKNOWN) and (state.scaled or state.scale_for > 0):
        return False  # these rest on the effort alone, and the meter is in doubt
    return outlook.sport != DAILY or cause not in (FROZEN, LAG)


@compiled
def _has_stood_still(state: Record, scene: Record) -> bool:
    if scene.heart_rate != state.last:
        state.last, state.held, state.repeats = scene.heart_rate, 0.0, 0
        return False
    state.held += min(scene.dt, 2 * PAUSE)
    state.repeats += 1
    return bool(state.held >= _DAILY_FROZEN[0] or state.repeats >= _DAILY_FROZEN[1])


@compiled
def _judge_meter(
    state: Record,
    outlook: Record,
    scene: Record,
    scores: Floats,
    row: int,
    thresholds: Thresholds,
    mark: Record,
) -> None:
    odds, dt = scores[row, SCALE_LOGIT], min(scene.dt, PAUSE)
    mark.scale_odds, mark.scale_lead = odds, state.scale_uneasy_for
    state.scale_uneasy_for = state.scale_uneasy_for + dt if odds > _SCALE_RELEASE else 0.0
    memory = min(state.scale_for, 600.0) if not state.scaled else 600.0
    state.log_scale = follow(state.log_scale, clip(scores[row, LOG_SCALE], -1.5, 1.5), dt, memory)
    if mark.cause == NONE and not np.isnan(scene.heart_rate):
        state.residual = follow(state.residual, scene.heart_rate - scene.expected, dt, 90.0)
    # Low watts alone are an easy day. The heart must be working as if they were not so low.
    lean = -np.sign(state.log_scale) * state.residual / outlook.spread[WITH_POWER]
    accused = odds > thresholds.scale and lean > _HEART_AGREES and state.shaken == 0
    against = odds < _SCALE_RELEASE if state.scaled else accused
    state.scale_for = state.scale_for + dt if against else max(state.scale_for - dt, 0.0)
    if state.scale_for >= thresholds.scale_seconds:
        state.scaled = not state.scaled and abs(state.log_scale) > _SCALE_LEAST
        state.scale_for = 0.0
    mark.scaled, mark.scale = state.scaled, np.exp(state.log_scale)
