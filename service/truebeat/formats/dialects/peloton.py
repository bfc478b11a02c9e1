"""Peloton's performance graph, of a class on a bike, a treadmill, a rower or the floor."""

import re
from bisect import bisect_right
from itertools import groupby

from truebeat.formats.dialects.legs import Document, Leg, Rows
from truebeat.formats.headings import recognise
from truebeat.formats.recording import quote
from truebeat.formats.sports import in_words

_QUANTITIES = {"output": "power", "incline": "grade"}
_USUAL_UNITS = {"speed": "mph"}
_RUN, _WALK = re.compile(r"run|jog|sprint"), re.compile(r"walk|hik")
_METRES = {"min/mi": 1609.344, "min/km": 1000.0}  # that a pace is timed over
# Metrics that only one machine has. A treadmill has an output too, so the bike comes last.
_MACHINES = {
    "rowing": {"stroke_rate", "split_pace"},
    "running": {"pace", "incline"},
    "cycling": {"resistance"},
}


def read(document: Document) -> list[Leg]:
    """One leg, or one for each change of machine in a class that has several."""
    warnings: list[str] = []
    rows = _rows(document, warnings)
    segments = sorted(document.get("segment_list") or (), key=lambda s: s["start_time_offset"])
    slugs = {metric["slug"] for metric in document["metrics"]}
    machine = next((sport for sport, marks in _MACHINES.items() if marks & slugs), "")
    kinds = [in_words(segment.get("metrics_type") or machine) for segment in segments]
    if len(set(kinds)) <= 1:
        said = document.get("fitness_discipline") or _sport(kinds[0] if kinds else "", segments)
        return [Leg(rows, str(said), warnings=warnings, implied=kinds[0] if kinds else machine)]
    sports = {
        kind: _sport(kind, [s for s, k in zip(segments, kinds, strict=True) if k == kind])
        for kind in set(kinds)
    }
    edges = [segment["start_time_offset"] for segment in segments[1:]]
    legs = groupby(rows, key=lambda row: kinds[bisect_right(edges, row["t"] - 1)])  # from 1
    return [Leg(list(part), sports[kind], warnings=warnings, implied=kind) for kind, part in legs]


def _sport(kind: str, segments: Rows) -> str:
    """A walk has a run's metrics. If no segment's name tells them apart, the speed has to."""
    names = " ".join(f"{each.get('icon_slug')} {each.get('name')}" for each in segments).lower()
    if kind == "running" and not _RUN.search(names):
        return "walking" if _WALK.search(names) else ""
    return "floor exercise" if kind == "floor" else kind


def _rows(document: Document, warnings: list[str]) -> Rows:
    rows = [{"t": t} for t in document["seconds_since_pedaling_start"]]
    metrics = [x for one in document["metrics"] for x in (one, *one.get("alternatives", ()))]
    has_speed = any(metric["slug"] == "speed" for metric in metrics)
    for metric in metrics:
        name, values = _QUANTITIES.get(metric["slug"], metric["slug"]), metric["values"]
        unit = metric.get("display_unit") or _USUAL_UNITS.get(name)
        if len(values) != len(rows):
            warnings.append(f"left out {quote(name)}: it does not have a value for each time")
            continue
        if name == "pace" and unit in _METRES and not has_speed:
            name, unit, values = "speed", "m/s", [x and _METRES[unit] / 60 / x for x in values]
        heading = f"{name} ({unit})" if unit and recognise(name) else name
        for row, value in zip(rows, values, strict=True):
            row[heading] = value
    return rows
