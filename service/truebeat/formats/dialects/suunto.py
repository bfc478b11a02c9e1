"""Suunto's exports, from its watches and from its app."""

import json
from bisect import bisect_right
from contextlib import suppress
from itertools import groupby
from typing import Any

from truebeat.formats.dialects.legs import Document, Leg, Rows
from truebeat.formats.times import iso_time

_UNSPECIFIED = 1
_NUMBERS = {
    "": (_UNSPECIFIED,),
    "running": (3, 43, 75, 82, 93),
    "cycling": (4, 5, 17),
    "multisport": (2, 19, 55, 56, 57),
    "swimming": (6, 83),
    "walking": (11, 12, 84, 96),
    "transition": (99,),
    "e-biking": (105,),
}
_SPORTS = {number: sport for sport, numbers in _NUMBERS.items() for number in numbers}
_HEADINGS = {
    "HR": "heart_rate (Hz)",
    "Cadence": "cadence (Hz)",
    "Power": "power",
    "Speed": "speed (m/s)",
    "Altitude": "altitude",
    "Distance": "distance (m)",
    "Temperature": "temperature (K)",
}


def read(document: Document) -> list[Leg]:
    """A sample holds one sensor's readings, at a fraction of a second of its own, or events.

    Each leg of a multi-sport log begins with an `Activity` event.
    """
    log = document.get("DeviceLog", document)
    rows: Rows = []
    starts: list[tuple[float, str]] = []
    for sample in log["Samples"]:
        inner = _unwrapped(sample)
        if row := {name: inner[k] for k, name in _HEADINGS.items() if inner.get(k) is not None}:
            rows.append({"t": _to_the_second(sample), **row})
        for event in inner.get("Events") or ():
            if "Activity" in event:
                t, _ = iso_time(_to_the_second(sample))
                starts.append((t, _sport(event["Activity"].get("ActivityType"))))
    starts.sort(key=lambda start: start[0])
    starts = [next(same) for _, same in groupby(starts, key=lambda start: start[1])]
    if len(starts) > 1:
        return _split(rows, starts)
    said = starts[0][1] if starts else ""
    return [Leg(rows, said or _sport(log.get("Header", {}).get("ActivityType")))]


def _unwrapped(sample: Document) -> Any:
    """The app puts each sample in `Attributes`, at times as a string of JSON."""
    attributes = sample.get("Attributes", {})
    if isinstance(attributes, str):
        attributes = json.loads(attributes, parse_int=float)
    return attributes.get("suunto/sml", {}).get("Sample", sample)


def _to_the_second(sample: Document) -> str:
    whole, _, rest = sample["TimeISO8601"].partition(".")
    return str(whole + rest.lstrip("0123456789"))


def _sport(number: Any) -> str:
    number = int(number or _UNSPECIFIED)
    return _SPORTS.get(number, f"Suunto's sport {number}")


def _split(rows: Rows, starts: list[tuple[float, str]]) -> list[Leg]:
    """The first leg takes any early rows. A row with a damaged time stays with the one before."""
    legs, edges, at = [Leg([], sport) for _, sport in starts], [t for t, _ in starts[1:]], 0
    for row in rows:
        with suppress(ValueError):
            at = bisect_right(edges, iso_time(row["t"])[0])
        legs[at].rows.append(row)
    return legs
