"""The pulse's chain from observations to posteriors: features → scores → potentials → filter."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Records
from truebeat.compiled.dense import Layers, forward
from truebeat.detection.decisions import Rates
from truebeat.detection.network import as_inputs
from truebeat.detection.observations import pieces
from truebeat.detection.pulse.features import HISTORY, extract
from truebeat.detection.pulse.hmm import FILTER, POSTERIOR, STATES, hmm_filter, hmm_smoother
from truebeat.detection.pulse.potentials import potentials_of
from truebeat.effort.inputs import DAILY

_NOT_KEPT = np.zeros((0, STATES), np.float32)


def readings_of(observations: Records) -> Records:
    read = observations["has_reading"]
    return observations if read.all() else observations.compress(read)


class PulseChain(NamedTuple):
    """Its posteriors have a row for each observation with a reading."""

    scorer: Layers
    rates: Rates
    daily: Layers | None = None  # takes the scorer's place in daily wear

    def filter(
        self, histories: Records, filters: Records, priors: Records, observations: Records
    ) -> Records:
        """For observations that run ride after ride. Both states are advanced."""
        readings, scores = self._scores(histories, priors, observations)
        potentials = potentials_of(priors, readings, scores, self.rates)
        return hmm_filter(filters, readings, potentials, _NOT_KEPT, True)

    def smooth(self, prior: Records, observations: Records) -> Records:
        """For one whole ride. The filter's states are too large to keep, so all but the last piece
        is filtered twice."""
        history, state, passed = np.zeros(1, HISTORY), np.zeros(1, FILTER), []
        *earlier, last = pieces(len(observations))
        for rows in (*earlier, last):
            readings, scores = self._scores(history, prior, observations[rows])
            passed.append((readings, scores, state.copy()))
            if rows is not last:
                potentials = potentials_of(prior, readings, scores, self.rates)
                hmm_filter(state, readings, potentials, _NOT_KEPT, False)
        end = sum(len(readings) for readings, _, _ in passed)
        posteriors, backward = np.empty(end, POSTERIOR), np.zeros(STATES, np.float32)
        for readings, scores, state in reversed(passed):
            potentials = potentials_of(prior, readings, scores, self.rates)
            filtered_probs = np.empty((len(readings), STATES), np.float32)
            hmm_filter(state, readings, potentials, filtered_probs, False)
            posteriors[end - len(readings) : end] = hmm_smoother(
                filtered_probs, potentials, backward
            )
            end -= len(readings)
        # No start is in doubt any more, so a fault is as old as its flag.
        posteriors["began"] = posteriors["scale_began"] = 1
        posteriors["scale_began"][1:] = posteriors["scale"][:-1] < 0.5
        return posteriors

    def _scores(
        self, histories: Records, priors: Records, observations: Records
    ) -> tuple[Records, Floats]:
        readings = readings_of(observations)
        inputs, worn = as_inputs(extract(histories, priors, observations)), priors["sport"] == DAILY
        scores = forward(self.scorer, inputs)
        if self.daily is not None and np.count_nonzero(worn):
            rows = worn[readings["ride"]]
            scores[rows] = forward(self.daily, inputs[rows])
        return readings, scores
