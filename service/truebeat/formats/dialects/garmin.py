"""Garmin's activity details, old and new, and its days of wear."""

from typing import Any

from truebeat.formats.dialects.legs import Document, Leg, Rows
from truebeat.formats.headings import with_unit

OLDER = "com.garmin.activity.details.json.ActivityDetails"


def details(document: Document) -> list[Leg]:
    return _described(document["metricDescriptors"], document["activityDetailMetrics"])


def older_details(document: Document) -> list[Leg]:
    inner = document.get(OLDER, document)
    return _described(inner["measurements"], inner["metrics"])


def daily(document: Document) -> list[Leg]:
    start, beats = float(document["startTimeInSeconds"]), document["timeOffsetHeartRateSamples"]
    return [Leg([{"t": start + float(s), "heart_rate": x} for s, x in beats.items()], "daily")]


def _described(descriptors: Rows, rows: Rows) -> list[Leg]:
    """Rows of bare numbers, and a list that says which is which."""
    keys = {int(one["metricsIndex"]): _heading(one["key"], one.get("unit")) for one in descriptors}
    return [Leg([{keys[i]: x for i, x in enumerate(row["metrics"]) if i in keys} for row in rows])]


def _heading(key: str, unit: Any) -> str:
    if isinstance(unit, str):
        return f"{key} ({unit})"
    return with_unit(key, unit.get("key") if isinstance(unit, dict) else None)
