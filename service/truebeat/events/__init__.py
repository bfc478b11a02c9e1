"""What the service says: the events on a socket, and the report of a ride.

Like the client, these models need neither NumPy nor the engine.
"""

from typing import TYPE_CHECKING

from truebeat import _moved
from truebeat.core.anomalies import Action, Cause, Extent, Sensor, State, Verdict
from truebeat.core.sensors import Kind
from truebeat.core.sports import Sport
from truebeat.events.report import (
    Correction,
    Episode,
    Evidence,
    Figures,
    Finding,
    HeartRateSensor,
    ListedRide,
    NamedSensors,
    PowerMeter,
    Quality,
    QualityStatus,
    Report,
    RideName,
    RideStatus,
    Seconds,
    SensorId,
    SensorQuality,
    Summary,
    whole,
)
from truebeat.events.stream import (
    AnomalyEvent,
    Cursor,
    Event,
    GapEvent,
    ReportEvent,
    SampleEvent,
    StatusName,
)

__all__ = [
    "Action",
    "AnomalyEvent",
    "Cause",
    "Correction",
    "Cursor",
    "Episode",
    "Event",
    "Evidence",
    "Extent",
    "Figures",
    "Finding",
    "GapEvent",
    "HeartRateSensor",
    "Kind",
    "ListedRide",
    "NamedSensors",
    "PowerMeter",
    "Quality",
    "QualityStatus",
    "Report",
    "ReportEvent",
    "RideName",
    "RideStatus",
    "SampleEvent",
    "Seconds",
    "Sensor",
    "SensorId",
    "SensorQuality",
    "Sport",
    "State",
    "StatusName",
    "Summary",
    "Verdict",
    "whole",
]

if not TYPE_CHECKING:
    __getattr__ = _moved.from_events
