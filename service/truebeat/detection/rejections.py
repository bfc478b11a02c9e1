"""Alarms that someone called false: undone in their own ride, and made rarer in later ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from truebeat.compiled import Counts, Floats, Mask, Record, compiled
from truebeat.core.anomalies import Anomaly, Cause, Sensor
from truebeat.heart.predictor import REJECTED

# Rules of thumb: no data holds rejections. For each ride in which that cause was rejected:
_RARER = 3.0  # log-odds off such a fault's, so that four rejections outweigh any evidence
DOUBTED = 1.0  # log-odds off the confidence of such an episode besides

SENSORS, CAUSES = tuple(Sensor), tuple(Cause)  # in the order of a prior's `rejected`


def slots(causes: Mapping[int, Cause], modes: int) -> Counts:
    """Where each mode's cause is among `CAUSES`. A mode that is no fault is never looked up."""
    return np.array([CAUSES.index(causes.get(mode, Cause.DROPOUT)) for mode in range(modes)])


@compiled
def discount(prior: Record, sensor: int, cause: int) -> float:
    """The log-odds to take off such a fault's."""
    return float(_RARER * REJECTED * prior.rejected[sensor, cause])


def of_cause(prior: Record, sensor: Sensor, cause: Cause) -> float:
    """In how many rides such an alarm was rejected."""
    return float(REJECTED * prior["rejected"][SENSORS.index(sensor), CAUSES.index(cause)])


def during(episode: Anomaly, t: Floats) -> Mask:
    return (t >= episode.start) & (t <= (episode.end or 0))


def without(anomalies: list[Anomaly], rejected: Sequence[Anomaly]) -> list[Anomaly]:
    """For the episodes that stand on no flag, such as gaps."""
    gone = {(each.sensor, each.cause, each.start, each.end) for each in rejected}
    return [a for a in anomalies if (a.sensor, a.cause, a.start, a.end) not in gone]
