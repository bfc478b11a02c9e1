"""The index of an exported rider, which the service writes and training reads."""

import msgspec

from truebeat.core.anomalies import Action, Anomaly
from truebeat.core.sports import Sport

INDEX, RIDER, CORRECTIONS, SAMPLES = "export.json", "rider.json", "corrections.json", "samples.csv"
KIND, FORMAT = "truebeat export", 1


class ExportedRide(msgspec.Struct):
    ride_id: str
    sport: Sport
    finished: bool
    folder: str  # an id may be "..", or differ from another only in its case


class Index(msgspec.Struct):
    kind: str
    format: int
    rider_id: str
    rides: list[ExportedRide]  # those whose samples are still stored


class Label(msgspec.Struct):
    """One correction. It outlives its ride's samples."""

    ride_id: str
    sport: Sport
    action: Action
    episode: Anomaly
