"""Fit the rate of each of the meter's own faults."""

import logging

import numpy as np

from truebeat.compiled import Floats
from truebeat.compiled.dense import Layers, forward
from truebeat.detection.decisions import HARM, REPAIR_ODDS
from truebeat.detection.meter.hmm import ENTER, FILTER, hmm_filter, hmm_smoother, potentials_of
from truebeat.detection.meter.modes import DROPOUT, GOOD, MODES
from truebeat.lab.training.loss import SOME_FAULT
from truebeat.lab.training.meter.clips import Clip
from truebeat.lab.training.meter.scorer import steps_and_inputs
from truebeat.lab.training.rates import Odds, least_loss, settle
from truebeat.lab.training.recordings import Recording

logger = logging.getLogger(__name__)

_FIRST_GUESS = -2.0
_FAULTS = np.arange(GOOD + 1, MODES)
# What a false alarm costs. Most of these faults are taken to be rarer than one of the pulse. But
# brief dropouts are common, and the screen passes them, so many alarms on sound rides are right.
_HARMS = HARM * np.where(_FAULTS == DROPOUT, 0.4, 2.5)
_TINY = 1e-30
_WRONG = 20.0  # W from the truth


def fit(scorer: Layers, sound: list[Recording], clips: list[Clip]) -> tuple[Layers, float]:
    """Their mean rate, and the scorer with each fault's departure from that in its bias."""
    as_recorded = [
        Clip(each.prior, samples, np.full(len(samples), GOOD), samples["power"])
        for each in sound
        if ((samples := each.ride.samples)["power"] > 0).any()
    ]
    injected = [clip for clip in clips if GOOD < clip.modes.max() < SOME_FAULT]

    def shifts_at(rates: Floats) -> Floats:
        trial = _with_rates(scorer, rates)
        right, wrong = ([_odds(trial, clip) for clip in each] for each in (as_recorded, injected))
        by_fault = (zip(*each, strict=True) for each in (right, wrong))
        return np.array([least_loss(*each) for each in zip(_HARMS, *by_fault, strict=True)])

    rates = settle(np.full(len(_FAULTS), _FIRST_GUESS), shifts_at)
    logger.debug("the rates of the meter's faults: %s", rates)
    mean = round(float(rates.mean()), 2)
    return _with_rates(scorer, rates - mean), mean


def _with_rates(scorer: Layers, rates: Floats) -> Layers:
    bias = scorer.head_bias.copy()
    bias[ENTER + _FAULTS] += rates
    return scorer._replace(head_bias=bias)


def _odds(scorer: Layers, clip: Clip) -> list[Odds]:
    """For each fault. Of the readings alone: to fill a silence rewrites nothing."""
    steps, inputs = steps_and_inputs(clip.prior, clip.samples)
    taken = steps["dt"] > 0
    steps = steps.compress(taken)
    potentials = potentials_of(steps, forward(scorer, inputs), 0.0)
    filtered = hmm_filter(np.zeros(1, FILTER), steps, potentials)
    read = ~np.isnan(steps["power"])
    live, final = (
        np.log(probs[read].T + _TINY) for probs in (filtered, hmm_smoother(filtered, potentials))
    )
    wrong = np.where(np.abs(steps["power"] - clip.truth[taken]) > _WRONG, clip.modes[taken], GOOD)
    live, final = (view - view[GOOD] - REPAIR_ODDS for view in (live, final))
    return [Odds(live[mode], final[mode], wrong[read] == mode) for mode in _FAULTS]
