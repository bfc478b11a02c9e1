"""Fit the thresholds and the confidence on the training riders, by a budget of false alarms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats, Mask, Records
from truebeat.detection.decision import Thresholds, excesses
from truebeat.detection.judge import alarms, mark_ride
from truebeat.lab.training.clips import Clip, Clipper
from truebeat.lab.training.stagings import Repertoire, Staging

Scoring = Callable[[Records, Records], Floats]  # an outlook and its scenes, to scores

# On the training riders, whom the scorers know. Strangers raise somewhat more.
_FALSE_ALARMS = 0.15  # an hour
_RULE_ALARMS = 0.01  # share of rides on which the thesis's rule fires
_SCALE_ALARMS = 0.01  # share of rides
_HYSTERESIS = 2.0  # log-odds
_SCALE_SECONDS = 60.0
_LOWEST = 0.5  # log-odds; a false alarm costs more trust than a miss, whatever the budget allows
_RIDES = 300
_CLIPS = 2  # for each of those rides
_OPENING = 2  # flagged seconds that an episode has had, typically, when it is opened
_CLIPS_A_FAULT = (
    4.0  # clips' worth of riding for each faulty episode, when one ride in five has some
)
_NEVER = 1e6


@dataclass(frozen=True, slots=True)
class _Scored:
    staging: Staging
    scores: Floats

    def marks(self, thresholds: Thresholds) -> Records:
        return mark_ride(self.staging.outlook, self.staging.scenes, self.scores, thresholds)


def _lowest(rate: Callable[[float], float], allowed: float, low: float) -> float:
    """The lowest threshold at which a falling rate is within its budget."""
    high = 8.0
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (middle, high) if rate(middle) > allowed else (low, middle)
    return round(high, 2)


def fit(repertoire: Repertoire, clipper: Clipper, scoring: Scoring, rng: Generator) -> Thresholds:
    plain = repertoire.plain
    chosen = [plain[index] for index in rng.permutation(len(plain))[:_RIDES]]
    rides = [_Scored(staging, scoring(staging.outlook, staging.scenes)) for staging in chosen]
    hours = sum(len(ride.scores) for ride in rides) / 3600

    def at(flag: float = _NEVER, scale: float = _NEVER, residual: float = _NEVER) -> Thresholds:
        return Thresholds(
            flag, flag - _HYSTERESIS, scale, _SCALE_SECONDS, residual, 1.0, 0.0, 1.0, 0.0
        )

    def false_alarms(flag: float) -> float:
        return sum(len(alarms(ride.marks(at(flag=flag)))) for ride in rides) / hours

    def scale_alarms(scale: float) -> float:
        return float(np.mean([ride.marks(at(scale=scale))["scaled"].any() for ride in rides]))

    worst = [excesses(staging.outlook, staging.scenes).max() for staging in plain]
    residual = round(float(np.quantile(worst, 1 - _RULE_ALARMS)), 2)
    fitted = at(
        _lowest(false_alarms, _FALSE_ALARMS, _LOWEST),
        _lowest(scale_alarms, _SCALE_ALARMS, _LOWEST),
        residual,
    )
    clips = [clipper.draw() for _ in range(_CLIPS * len(rides))]
    return _with_confidence(clips, scoring, fitted)


def _with_confidence(clips: list[Clip], scoring: Scoring, thresholds: Thresholds) -> Thresholds:
    """Map an episode's peak log-odds to the chance that it is a real fault.

    Clips are thick with faults. False episodes count for more, to stand for a world in which one
    ride in five has one.
    """
    peaks, real = [(0.0, 0.0), (10.0, 10.0)], [False, True]
    for clip in clips:
        marks = mark_ride(clip.outlook, clip.scenes, scoring(clip.outlook, clip.scenes), thresholds)
        for rows in alarms(marks):
            peaks.append((marks["odds"][rows].max(), marks["odds"][rows[:_OPENING]].max()))
            real.append(bool(clip.cause[rows].any()))
    weight = np.where(real, 1.0, max(sum(real) / len(clips), 1.0) * _CLIPS_A_FAULT)
    closing, opening = (_platt(odds, np.array(real), weight) for odds in np.array(peaks).T)
    return Thresholds(*thresholds[:-4], *closing, *opening)


def _platt(odds: Floats, real: Mask, weight: Floats) -> list[float]:
    """Slope and intercept, by Newton's method on the logistic loss with a light ridge."""
    inputs = np.stack([np.minimum(odds, 15.0), np.ones(len(odds))], axis=1)
    line = np.zeros(2)
    for _ in range(25):
        chance = 1 / (1 + np.exp(-inputs @ line))
        curvature = inputs.T * weight * chance * (1 - chance) @ inputs + np.eye(2)
        line += np.linalg.solve(curvature, inputs.T @ (weight * (real - chance)) - line)
    return [round(float(value), 3) for value in line]
