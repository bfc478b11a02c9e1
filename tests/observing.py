"""Observations made by hand, for the detector's stages on their own."""

import numpy as np

from truebeat.detection.observations import OBSERVATION, READINGS, relate
from truebeat.heart.predictor import PRIOR


def known_rider():
    prior = np.zeros(1, PRIOR)
    prior["spread"], prior["knows_meter"], prior["fault_rate"], prior["varies"] = 6, 1, 0.1, 0.1
    prior["sensitivity"], prior["usual_pulse"] = 70, 140
    return prior


def observed(heart_rate, expected, **more):
    """The prior and the observations of one ride at 1 Hz."""
    seen = np.zeros(len(heart_rate), OBSERVATION)
    given = {"dt": 1, "wander": 2, "has_power": True, "has_reading": ~np.isnan(heart_rate)} | more
    for name, values in (given | {"heart_rate": heart_rate, "expected": expected}).items():
        seen[name] = values
    relate(np.zeros(1, READINGS), seen)
    return known_rider(), seen
