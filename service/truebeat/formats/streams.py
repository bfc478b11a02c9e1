"""JSON: samples as rows or as columns, inside whatever wraps them."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from truebeat.formats import dialects, hints, preamble, times
from truebeat.formats.headings import plain, recognise, with_unit
from truebeat.formats.recording import (
    MAX_SAMPLES,
    FormatError,
    NotARide,
    Recording,
    Start,
    check_count,
    quote,
)
from truebeat.formats.table import Cells, Table

_MAX_VALUES = 10 * MAX_SAMPLES
_MAX_ACTIVITIES = 1000
_MAX_LEGS = 10_000  # Google Fit's one file has a leg for each day
_WRAPPERS = ("activityDetails", "dailies", "streams", "samples", "data", "records")
# Keys of a sample that only gather its readings. Under "target", a "power" is no reading.
_GROUPS = {"value", "values", "data", "metrics", "sensors", "extensions", "position", "location"}
_LONGEST_LINE = 2000  # characters of one sample
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')  # a string or a bracket
_START = re.compile(r'\s*(\{\s*["}/\']|(?!\[+[A-Za-z])\[\s*[\[{\]\d"])')
# Backslashes that escape nothing. In Shift JIS and its kin, one may be a character's second byte.
_STRAY = re.compile(r'(?<=[^\x00-\x7f])\\|(\\[\\"/bfnrtu])|\\')
_STARTS = ("start_date", "start_time", "startTime", "startTimeInSeconds", "start", "date")
_GLANCE = 200  # rows


def is_json(text: str) -> bool:
    """False for a CSV title such as `[Ride]` or `[[Training]]`."""
    return bool(_START.match(text))


def read(text: str, warnings: list[str]) -> list[Recording]:
    if sum(map(text.count, ",[{")) > _MAX_VALUES:
        raise FormatError(f"the file holds more than {_MAX_VALUES:,} values", too_large=True)
    try:
        return _recordings(_parse(text, warnings), "", None, warnings)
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
    if "\\" in text:
        with suppress(json.JSONDecodeError):
            return decode(_STRAY.sub(r"\1", text))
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


def _recordings(
    document: Any, activity: str, start: Start | None, warnings: list[str]
) -> list[Recording]:
    if isinstance(document, dict):
        activity, start = _activity(document) or activity, _start(document, warnings) or start
    if (legs := dialects.read(document)) is not None:
        return _from_legs(legs, activity, start, warnings)
    if isinstance(document, list) and document and all(isinstance(x, dict) for x in document):
        if all(isinstance(x.get("type"), str) and "data" in x for x in document):  # Strava's list
            document = {stream["type"]: stream for stream in document}
        elif not any(_holds_samples(item) for item in document):
            return _from_rows(document, activity, start, warnings)
        else:
            items = _activities(document)
            return [one for x in items for one in _recordings(x, activity, start, warnings)]
    if document == []:
        return []
    if isinstance(document, dict):
        for key in _WRAPPERS:
            if isinstance(document.get(key), list | dict):
                return _recordings(document[key], activity, start, warnings)
        columns = _arrays(document)
        if any(map(recognise, columns)):
            return from_columns(columns, activity, start, warnings)
        for rows in columns.values():
            hints.refuse_summaries(rows[0] if rows and isinstance(rows[0], dict) else ())
    raise NotARide(
        "expected Strava's streams, a list of samples, or an export of Fitbit, Garmin, "
        "GoldenCheetah, Google Fit, Peloton or Suunto in the JSON"
    )


def _from_legs(
    legs: list[dialects.Leg], activity: str, start: Start | None, warnings: list[str]
) -> list[Recording]:
    """A leg that is no ride, such as a day with three readings, does not spoil the others."""
    check_count(sum(len(leg.rows) for leg in legs))
    if len(legs) > _MAX_LEGS:
        raise FormatError(f"the file holds more than {_MAX_LEGS:,} activities or days")
    recordings, refusals = [], []
    for leg in legs:
        said = [*leg.warnings]
        begins = preamble.moment(leg.start, (), said) if leg.start else start
        try:
            recordings += _from_rows(leg.rows, leg.activity or activity, begins, said, leg.implied)
        except NotARide as error:
            refusals.append(error)
        warnings += [each for each in said if each not in warnings]
    if refusals and not recordings:
        raise refusals[0]
    return recordings


def _holds_samples(item: dict[str, Any]) -> bool:
    nested = any(isinstance(item.get(key), list | dict) for key in ("samples", "streams"))
    return nested or dialects.key_of(item) is not None


def _activities(items: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if len(items) > _MAX_ACTIVITIES:
        raise FormatError(f"the file holds more than {_MAX_ACTIVITIES:,} activities")
    for key in ("userId", "userAccessToken"):
        if len(users := {str(item[key]) for item in items if item.get(key)}) > 1:
            raise FormatError(
                f"the file holds the activities of {len(users):,} users, and a ride has one rider; "
                f"split it by {key!r}"
            )
    return list(filter(_holds_samples, items))


def _summary(document: dict[str, Any]) -> dict[str, Any]:
    summary = document.get("summary")
    return document | summary if isinstance(summary, dict) else document


def _activity(document: dict[str, Any]) -> str:
    keys = ("sport", "activityType", "sport_type", "fitness_discipline", "type")
    words = (_summary(document).get(key) for key in keys)
    words = (word.get("typeKey") if isinstance(word, dict) else word for word in words)
    return next((word for word in words if isinstance(word, str)), "")


def _start(document: dict[str, Any], warnings: list[str]) -> Start | None:
    for value in map(_summary(document).get, _STARTS):
        if isinstance(value, float):
            return Start(float(times.from_numbers(np.array([value]))[0]))
        if isinstance(value, str) and times.has_date(value):
            return preamble.moment(value, (), warnings)
    return None


def _arrays(document: dict[str, Any]) -> dict[str, list[Any]]:
    """Arrays by name, bare as ours are or under `data` as Strava's are."""
    inner = dict(map(_stream, document.items()))
    return {key: x for key, x in inner.items() if isinstance(x, list)}


def _stream(item: tuple[str, Any]) -> tuple[str, Any]:
    key, x = item
    if not isinstance(x, dict):
        return item
    return with_unit(key, x.get("unit") or x.get("units")), x.get("data")


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """With what lies one level down, as in `"hr": {"value": 120}` and `"value": {"bpm": 120}`."""
    flat = {key: x for key, x in row.items() if not isinstance(x, dict)}
    for outer, inner in row.items():
        for key, x in inner.items() if isinstance(inner, dict) else ():
            flat.setdefault(_joined(outer, key, str(inner.get("unit"))), x)
    return flat


@lru_cache(maxsize=256)
def _joined(outer: str, inner: str, unit: str) -> str:
    if inner == "value":
        return with_unit(outer, unit)
    return inner if plain(outer) in _GROUPS else f"{outer}.{inner}"


def _from_rows(
    rows: list[dict[str, Any]],
    activity: str,
    start: Start | None,
    warnings: list[str],
    implied: str = "",
) -> list[Recording]:
    check_count(len(rows))
    if any(isinstance(x, dict) for row in rows[:_GLANCE] for x in row.values()):
        rows = list(map(_flat, rows))
    keys = list(dict.fromkeys(key for row in rows for key in row))
    hints.refuse_summaries(keys)
    known = [key for key in keys if recognise(key)]
    if len(known) * len(rows) > 2 * _MAX_VALUES:
        raise FormatError(f"the file holds more than {_MAX_VALUES:,} values", too_large=True)
    glance = rows[:: len(rows) // _GLANCE + 1]
    columns = {key: [row.get(key) for row in glance] for key in keys[:_GLANCE]}
    columns |= {key: [row.get(key) for row in rows] for key in known}
    return from_columns(columns, activity, start, warnings, implied) if rows else []


def from_columns(
    columns: Mapping[str, list[Any]],
    activity: str,
    start: Start | None,
    warnings: list[str],
    implied: str = "",
) -> list[Recording]:
    known = {key: values for key, values in columns.items() if recognise(key)}
    longest = max(known, key=lambda key: len(known[key]), default="")
    for key, values in known.items():
        if len(values) != len(known[longest]):
            raise FormatError(
                f"expected arrays of one length, got {len(values):,} in {quote(key)} and "
                f"{len(known[longest]):,} in {quote(longest)}"
            )
    hints.refuse_days(values[:_GLANCE] for values in columns.values())
    cells = [
        (key, _cells(values) if key in known else [str(x)[:80] for x in values[:_GLANCE]])
        for key, values in columns.items()
    ]
    return Table(cells, warnings).to_recordings(activity, start, implied)


def _cells(values: list[Any]) -> Cells:
    if all(value is None or type(value) is float for value in values):
        return np.array(values, dtype=np.float64)
    return ["" if value is None else str(value).strip() for value in values]
