"""JSON: Strava's streams, Garmin's samples, and our own samples."""

import json
import re
from typing import Any

import numpy as np

from truebeat.formats.headings import recognise
from truebeat.formats.recording import MAX_SAMPLES, FormatError, Recording, check_count, quote
from truebeat.formats.table import Cells, Table

_MAX_VALUES = 10 * MAX_SAMPLES
_MAX_ACTIVITIES = 1000
_WRAPPERS = ("activityDetails", "dailies", "streams", "samples", "data", "records")
_LONGEST_LINE = 2000  # characters of one sample
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')  # a string or a bracket
_START = re.compile(r'\s*(\{\s*["}/\']|\[\s*[\[{\]\d"])')


def is_json(text: str) -> bool:
    """False for a CSV title such as `[Ride]`."""
    return bool(_START.match(text))


def read(text: str, warnings: list[str]) -> list[Recording]:
    if sum(map(text.count, ",[{")) > _MAX_VALUES:
        raise FormatError(f"the file holds more than {_MAX_VALUES:,} values", too_large=True)
    try:
        return _recordings(_parse(text, warnings), "", warnings)
    except RecursionError:
        raise FormatError("the JSON is nested too deeply") from None


def _parse(text: str, warnings: list[str]) -> Any:
    # As floats, because Python refuses an integer of thousands of digits with another error.
    decode = json.JSONDecoder(parse_int=float, strict=False).decode
    if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text[:_LONGEST_LINE]):  # one sample a line
        text = "[" + re.sub(r"\}(?=[ \t]*\n[ \t]*\{)", "},", text) + "]"
    try:
        return decode(text)
    except json.JSONDecodeError as error:
        damage = (
            f"the JSON is damaged or cut short at line {error.lineno:,}, column {error.colno:,}"
        )
        whole = text[: text.rfind("}", 0, error.pos) + 1]
    try:
        document = decode(whole + _closing(whole))
    except json.JSONDecodeError:
        raise FormatError(damage) from None
    warnings.append(f"{damage}; read as far as that")
    return document


def _closing(start: str) -> str:
    """The brackets that would end a document which starts so."""
    closers = []
    for token in _TOKEN.finditer(start):
        if token[0] in "[{":
            closers.append("]" if token[0] == "[" else "}")
        elif token[0] in "]}" and closers:
            closers.pop()
    return "".join(reversed(closers))


def _recordings(document: Any, activity: str, warnings: list[str]) -> list[Recording]:
    if isinstance(document, list) and document and all(isinstance(x, dict) for x in document):
        if all(isinstance(x.get("type"), str) and "data" in x for x in document):  # Strava's list
            document = {stream["type"]: stream for stream in document}
        elif not any(_holds_samples(item) for item in document):
            return [_from_rows(document, activity, warnings)]
        elif len(document) > _MAX_ACTIVITIES:
            raise FormatError(f"the file holds more than {_MAX_ACTIVITIES:,} activities")
        else:
            items = filter(_holds_samples, document)
            return [one for item in items for one in _recordings(item, activity, warnings)]
    if document == []:
        return []
    if isinstance(document, dict):
        activity = _activity(document) or activity
        if "metricDescriptors" in document:
            return [_from_rows(_connect_rows(document), activity, warnings)]
        if "timeOffsetHeartRateSamples" in document:
            return [_from_rows(_daily_rows(document), "daily", warnings)]
        for key in _WRAPPERS:
            if isinstance(document.get(key), list | dict):
                return _recordings(document[key], activity, warnings)
        if columns := _arrays(document):
            return [_from_columns(columns, activity, warnings)]
    raise FormatError(
        "expected Strava's streams, Garmin's samples or a list of samples in the JSON"
    )


def _holds_samples(item: dict[str, Any]) -> bool:
    return any(
        key in item for key in ("samples", "metricDescriptors", "timeOffsetHeartRateSamples")
    )


def _activity(document: dict[str, Any]) -> str:
    summary = document.get("summary")
    source = summary if isinstance(summary, dict) else document
    words = (source.get(key) for key in ("sport", "activityType", "sport_type", "type"))
    return next((word for word in words if isinstance(word, str)), "")


def _arrays(document: dict[str, Any]) -> dict[str, list[Any]]:
    """Arrays by name, bare as ours are or under `data` as Strava's are."""
    inner = {key: x.get("data") if isinstance(x, dict) else x for key, x in document.items()}
    return {key: x for key, x in inner.items() if isinstance(x, list) and recognise(key)}


def _connect_rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Garmin Connect's details: rows of bare numbers, and a list that says which is which."""
    try:
        keys = {int(one["metricsIndex"]): str(one["key"]) for one in document["metricDescriptors"]}
        return [
            {keys[i]: value for i, value in enumerate(row["metrics"]) if i in keys}
            for row in document["activityDetailMetrics"]
        ]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise FormatError(
            "expected 'metricsIndex' and 'key' in each of Garmin's 'metricDescriptors', and "
            "'metrics' in each of its 'activityDetailMetrics'"
        ) from None


def _daily_rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    try:
        start = float(document["startTimeInSeconds"])
        beats = document["timeOffsetHeartRateSamples"].items()
        return [{"t": start + float(offset), "heart_rate": value} for offset, value in beats]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise FormatError(
            "expected 'startTimeInSeconds', and heart rates by offset in "
            "'timeOffsetHeartRateSamples'"
        ) from None


def _from_rows(rows: list[dict[str, Any]], activity: str, warnings: list[str]) -> Recording:
    check_count(len(rows))
    keys = [key for key in dict.fromkeys(key for row in rows for key in row) if recognise(key)]
    if len(keys) * len(rows) > 2 * _MAX_VALUES:
        raise FormatError(f"the file holds more than {_MAX_VALUES:,} values", too_large=True)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return _from_columns(columns, activity, warnings)


def _from_columns(columns: dict[str, list[Any]], activity: str, warnings: list[str]) -> Recording:
    longest = max(columns, key=lambda key: len(columns[key]), default="")
    for key, values in columns.items():
        if len(values) != len(columns[longest]):
            raise FormatError(
                f"expected arrays of one length, got {len(values):,} in {quote(key)} and "
                f"{len(columns[longest]):,} in {quote(longest)}"
            )
    cells = [(key, _cells(values)) for key, values in columns.items()]
    return Table(cells, warnings).to_recording(activity)


def _cells(values: list[Any]) -> Cells:
    if all(value is None or type(value) is float for value in values):
        return np.array(values, dtype=np.float64)
    return ["" if value is None else str(value).strip() for value in values]
