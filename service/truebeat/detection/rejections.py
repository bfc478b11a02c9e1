"""Alarms that someone called false make the mode that raised them rarer on that sensor."""

from collections.abc import Mapping

import numpy as np

from truebeat.compiled import Counts, Record, compiled
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.sensors import FAULT_MODES
from truebeat.heart.predictor import REJECTED

# Rules of thumb: no data holds rejections. For each ride in which that mode was rejected:
_RARER = 3.0  # log-odds off such a fault's, so that four rejections outweigh any evidence
DOUBTED = 1.0  # log-odds off the confidence of such an episode besides

SENSORS = tuple(Sensor)  # in the order of a prior's `rejected`
CAUSES = (Cause.SCALE,)


def slots(causes: Mapping[int, Cause], modes: int) -> Counts:
    return np.arange(modes)


@compiled
def discount(prior: Record, sensor: int, mode: int) -> float:
    """The log-odds to take off such a fault's."""
    return float(_RARER * REJECTED * prior.rejected[sensor, mode])


def of_cause(prior: Record, sensor: Sensor, cause: Cause) -> float:
    """In how many rides such an alarm was rejected."""
    modes = [mode for mode, its in FAULT_MODES[sensor].values() if its is cause]
    return float(REJECTED * prior["rejected"][SENSORS.index(sensor), modes].max(initial=0))
