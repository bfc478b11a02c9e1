"""Warnings about the fields of a request that were ignored, each with what it may have meant."""

import difflib
import json
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from truebeat.core.samples import CHANNELS
from truebeat.formats.headings import plain, recognise
from truebeat.formats.recording import quote

_MOST = 10  # warnings in one answer
_SAMPLE = ("t", *CHANNELS)
_RIDE = ("samples", "sport", "sensors")
_PARTS = {"heart_rate": ("id", "kind"), "power": ("id",)}
# Other services' words, where spelling alone would not find ours.
_SYNONYMS = {
    "mass": "weight weightkg bodyweight kg",
    "ftp": "threshold thresholdpower functionalthresholdpower cp criticalpower",
    "max_heart_rate": "maxhr hrmax maximumheartrate",
    "resting_heart_rate": "resthr restinghr hrrest rhr minhr",
    "sport": "type activity activitytype sporttype",
    "sensors": "devices device",
    "id": "name serial serialnumber",
    "kind": "type",
    "learn": "train teach",
    "ttl": "expires expiresin lifetime",
}


def ignored(given: Iterable[str], known: Collection[str], place: str = "") -> list[str]:
    unknown = [name for name in dict.fromkeys(given) if name not in known][:_MOST]
    return [f"ignored {quote(name)}{place}{_hint(name, known)}" for name in unknown]


def in_samples(body: bytes, *, many: bool) -> list[str]:
    """For a body that is known to be valid."""
    try:
        document = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return ["ignored some fields that are not known"]
    rides = document["rides"] if many else [document]
    warnings = ignored(document, ("rides",)) if many else []
    warnings += ignored(_keys(rides), (*_RIDE, "rider_id", "ride_id") if many else _RIDE)
    tables = [ride["samples"] for ride in rides]
    rows = (row for table in tables for row in (table if isinstance(table, list) else [table]))
    warnings += ignored(_keys(rows), _SAMPLE, " in the samples")
    sensors = [ride["sensors"] for ride in rides if ride.get("sensors")]
    warnings += ignored(_keys(sensors), _PARTS, " in sensors")
    for sensor, parts in _PARTS.items():
        given = (each.get(sensor) or {} for each in sensors)
        warnings += ignored(_keys(given), parts, f" in sensors.{sensor}")
    return warnings[:_MOST]


def _keys(objects: Iterable[dict[str, Any]]) -> Iterator[str]:
    return (key for each in objects for key in each)


def _hint(name: str, known: Collection[str]) -> str:
    word, heading = plain(name[:80]), recognise(name)
    meant = [field for field in known if word in _SYNONYMS.get(field, "").split()]
    if heading:  # such as a latitude, which is no misspelling of an altitude
        meant += [field for field in known if field == heading.quantity]
    else:
        spellings = {plain(field): field for field in known}
        meant += map(spellings.__getitem__, difflib.get_close_matches(word, spellings, 1, 0.7))
    return f"; did you mean {meant[0]!r}?" if meant else ""
