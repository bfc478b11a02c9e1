"""Observations made by hand, for the detector's stages on their own."""

import numpy as np

from truebeat.detection.features import HISTORY, extract
from truebeat.detection.observations import OBSERVATION
from truebeat.lab.training.training_set import as_batch
from truebeat.model.predictor import PRIOR


def observed(heart_rate, expected, **more):
    """One ride at 1 Hz of a known rider, and its features."""
    prior, seen = np.zeros(1, PRIOR), np.zeros(len(heart_rate), OBSERVATION)
    prior["spread"], prior["knows_meter"], prior["fault_rate"], prior["varies"] = 6, 1, 0.1, 0.1
    given = {"dt": 1, "wander": 2, "has_power": True, "has_reading": ~np.isnan(heart_rate)} | more
    for name, values in (given | {"heart_rate": heart_rate, "expected": expected}).items():
        seen[name] = values
    ride = as_batch(prior, seen)
    return ride, extract(np.zeros(1, HISTORY), ride)
