"""Days of heart rate from Fitbit, by its export or its API, and from Google Fit's export."""

import re
from collections import defaultdict
from typing import Any

from truebeat.formats.dialects.legs import Document, Leg, Rows
from truebeat.formats.recording import NotARide

FITBIT_SERIES = "Fitbit's series"  # the key that a bare list of its readings is put under
_MONTH_FIRST = re.compile(r"^(\d\d?)/(\d\d?)/(\d\d|\d{4})(?= )")  # in every country
_HEART_RATE = "com.google.heart_rate.bpm"
_NANOSECONDS = 1e9  # in a second
_DAY = 86400  # s


def is_fitbit_series(rows: list[Any]) -> bool:
    match rows[0]:
        case {"dateTime": _, "value": {"bpm": _}}:
            return True
        case {"dateTime": _, "value": _, **others}:
            return not others
    return False


def fitbit(document: Document) -> list[Leg]:
    """Every series of the export has this layout, and only the heart rate's has `bpm`."""
    series = document[FITBIT_SERIES]
    values = [row.get("value") for row in series]
    beats = [value.get("bpm") if isinstance(value, dict) else None for value in values]
    if all(each is None for each in beats):
        raise NotARide("nothing to judge: this series of Fitbit's is not of heart rate")
    times = (_MONTH_FIRST.sub(_year_first, row.get("dateTime") or "") for row in series)
    return [Leg([{"t": t, "heart_rate": x} for t, x in zip(times, beats, strict=True)], "daily")]


def _year_first(date: re.Match[str]) -> str:
    month, day, year = date.groups()
    return f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"


def fitbit_intraday(document: Document) -> list[Leg]:
    day = document["activities-heart"][0]["dateTime"]
    points = document["activities-heart-intraday"]["dataset"]
    date = f"{day} " if day[:1].isdigit() else ""  # or else "today"
    return [Leg([{"t": date + x["time"], "heart_rate": x["value"]} for x in points], "daily")]


def google_fit(document: Document) -> list[Leg]:
    """One file holds years, so each day, by UTC, is a leg."""
    source, days = str(document.get("Data Source", "")), defaultdict[float, Rows](list)
    for point in document["Data Points"]:
        if _HEART_RATE in point.get("dataTypeName", source) and "resting" not in source:
            t = float(point["startTimeNanos"]) / _NANOSECONDS
            beats = point["fitValue"][0]["value"].get("fpVal")
            days[t // _DAY].append({"t": round(t, 3), "heart_rate": beats})
    if not days:
        raise NotARide("nothing to judge: this series of Google Fit's is not of heart rate")
    return [Leg(rows, "daily") for rows in days.values()]
