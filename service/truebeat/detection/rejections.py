"""Alarms that someone called false make the mode that raised them rarer on that sensor."""

from truebeat.compiled import Record, compiled
from truebeat.core.anomalies import Sensor
from truebeat.core.sensors import FAULT_MODES
from truebeat.heart.predictor import REJECTED

# Rules of thumb: no data holds rejections. For each ride in which that mode was rejected:
_RARER = 3.0  # log-odds off such a fault's, so that four rejections outweigh any evidence
DOUBTED = 1.0  # log-odds off the confidence of such an episode besides

SENSORS = tuple(Sensor)  # in the order of a prior's `rejected`
SCALE = FAULT_MODES[Sensor.POWER]["scale"][0]  # its place among the meter's modes


@compiled
def discount(prior: Record, sensor: int, mode: int) -> float:
    """The log-odds to take off such a fault's."""
    return float(_RARER * REJECTED * prior.rejected[sensor, mode])


def of_mode(prior: Record, sensor: Sensor, mode: int) -> float:
    """In how many rides such an alarm was rejected."""
    return float(REJECTED * prior["rejected"][SENSORS.index(sensor), mode])
