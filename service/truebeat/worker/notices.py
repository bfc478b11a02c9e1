"""Anomaly and report events as JSON. The API adds each one's id as it sends it."""

from truebeat.core.anomalies import Anomaly
from truebeat.events import AnomalyEvent, Report, ReportEvent
from truebeat.report.building import episode


def anomaly_json(name: str, change: Anomaly) -> str:
    rider_id, ride_id = name.split("/")
    event = AnomalyEvent(id="", rider_id=rider_id, ride_id=ride_id, **dict(episode(change)))
    return event.model_dump_json(exclude={"id"})


def report_json(report: Report) -> str:
    return ReportEvent(id="", **dict(report)).model_dump_json(exclude={"id"})
