"""Where in a finished ride the power meter's scale was wrong."""

from dataclasses import replace

import numpy as np

from truebeat.compiled import Floats, Mask, Records, runs
from truebeat.detection.causes import LAG, NONE, SPIKE, UNKNOWN
from truebeat.detection.intake import Intake
from truebeat.detection.judge import Judge
from truebeat.detection.meter import Finding, testify, weigh_scale
from truebeat.model.predictor import Predictor

_SHORTEST_SCALE = 300.0  # s
_SCALE_MERGED = 240.0  # s between two stretches of a wrong scale that are one
_UNRELIABLE = 0.2  # share of a ride without a usable pulse, from which the heart is a poor witness
_UNRELIABLE_ODDS = 4.0  # what a wrong scale must then make up for
_EDGE = 150  # samples by which the scorer may misplace the start or end of a stretch
_STEP = 12  # samples on each side of a step in power
_PEDALLING = 0.1  # of the power unit


def wrong_scales(
    predictor: Predictor,
    judge: Judge,
    outlook: Records,
    intake: Intake,
    scenes: Records,
    marks: Records,
) -> list[tuple[Mask, Finding]]:
    """The scorer proposes stretches for the witnesses to confirm. The whole ride is tried too."""
    metered = scenes["has_power"] > 0.5
    # A reading that is merely far off may be the very sign of a wrong scale, so it is heard.
    far_off = np.isin(marks["cause"], (SPIKE, UNKNOWN))
    heard = (marks["cause"] == NONE) | (far_off if far_off.mean() > 0.3 else False)
    heart_rate = np.where(heard & metered, scenes["heart_rate"], np.nan)

    unreliable = np.mean(~heard | (np.isnan(heart_rate) & metered)) > _UNRELIABLE

    def weigh(span: Mask) -> Finding:
        said = testify(predictor, outlook[0], intake.effort, heart_rate, scenes["expected"], span)
        finding = weigh_scale(said, judge.credit)
        return replace(finding, odds=finding.odds - _UNRELIABLE_ODDS * unreliable)

    whole = weigh(metered)
    proposed = (
        _proposed(marks["scale_odds"] > judge.final_thresholds.scale, intake)
        if metered.any()
        else []
    )
    parts = [(span & metered, weigh(span & metered)) for span in proposed]
    parts = [(span, finding) for span, finding in parts if finding.odds > judge.verdict_odds - 1]
    if parts:
        rest = metered & ~np.any([span for span, _ in parts], axis=0)
        if whole.odds <= judge.verdict_odds or (
            rest.sum() > 0.1 * metered.sum() and weigh(rest).odds < 0
        ):
            return [
                (_sharpened(span, scenes, found.scale) & metered, found) for span, found in parts
            ]
    return [(metered, whole)] if whole.odds > judge.verdict_odds else []


def _proposed(suspected: Mask, intake: Intake) -> list[Mask]:
    elapsed = np.cumsum(intake.effort.seconds)
    starts, ends = runs(suspected)
    if not len(starts):
        return []
    apart = elapsed[starts[1:]] - elapsed[ends[:-1] - 1] > _SCALE_MERGED
    spans = []
    for start, end in zip(starts[np.r_[True, apart]], ends[np.r_[apart, True]], strict=True):
        first, last = elapsed[start], elapsed[end - 1]
        if last - first >= _SHORTEST_SCALE:
            first = 0.0 if first < _SCALE_MERGED else first
            last = np.inf if elapsed[-1] - last < _SCALE_MERGED else last
            spans.append((elapsed >= first) & (elapsed <= last))
    return spans


def _sharpened(span: Mask, scenes: Records, scale: float) -> Mask:
    """Move each end of a stretch to the nearby step in power that is most like the fault's."""
    rows = np.flatnonzero(scenes["power"] > _PEDALLING)
    if len(rows) < 2 * _STEP:
        return span
    level = np.r_[0, np.cumsum(np.log(scenes["power"][rows]), dtype=np.float64)]
    steps = (level[2 * _STEP :] - 2 * level[_STEP:-_STEP] + level[: -2 * _STEP]) / _STEP
    at = rows[_STEP - 1 :][: len(steps)]
    inside = np.flatnonzero(span)
    ends = [inside[0], inside[-1] + 1]
    for which, direction in enumerate((1, -1)):
        distance = np.abs(at - ends[which]) / _EDGE
        likeness = np.minimum(direction * steps / np.log(scale), 1.2) - 0.5 * distance
        if _EDGE < ends[which] < len(span) - _EDGE and (distance < 1).any():
            ends[which] = at[np.where(distance < 1, likeness, -np.inf).argmax()]
    sharpened = np.zeros(len(span), bool)
    sharpened[ends[0] : ends[1]] = True
    return sharpened


def clear_edges(marks: Records, scale: Floats) -> None:
    """Where the scale changes the effort is unsure, so flags that rest on it alone are dropped."""
    for edge in np.flatnonzero(np.diff(scale)):
        near = marks[max(edge - _EDGE, 0) : edge + _EDGE]
        near["cause"][np.isin(near["cause"], (LAG, UNKNOWN))] = NONE
