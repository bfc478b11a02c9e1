"""FitCSVTool's CSV: a FIT message a line, with each field as a name, a value and a unit."""

import csv
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from fitdecode.profile import FIELD_TYPES

from truebeat.formats.fit_activity import (
    DEVELOPER,
    READINGS,
    RECORD_COLUMNS,
    Activity,
    Message,
    as_number,
)
from truebeat.formats.fit_clock import EPOCH
from truebeat.formats.headings import recognise
from truebeat.formats.recording import FormatError, Recording, check_count, quote
from truebeat.formats.times import iso_time

_HEADER = re.compile(r'(?im)^[ "]*Type[ "]*([,;\t])[ "]*Local Number[ "]*\1[ "]*Message[ "]*\1')
_HEADER_WITHIN = 2048  # characters; a spreadsheet or a person may have put lines above it
_ENUMS = {
    field: {name: number for number, name in FIELD_TYPES[kind].enum.items()}
    for field, kind in (("sport", "sport"), ("sub_sport", "sub_sport"), ("type", "file"))
}
# The fields whose readings a repaired copy keeps beside them, each with its value for none.
_KEPT = {"heart_rate": 255, "power": 65535, "filtered_bpm": 255}
_TICKS = {"event_timestamp": 1024, "fractional_timestamp": 32768}  # it gives these in seconds


def is_fit_csv(text: str) -> bool:
    return bool(_HEADER.search(text, 0, _HEADER_WITHIN))


def read(text: str, warnings: list[str]) -> list[Recording]:
    check_count(text.count("\n") // 2)
    rows: list[list[float]] = []
    messages, unreadable = [], ""
    for name, fields in _messages(text):
        if name == "record":
            rows.append([as_number(fields.get(column)) for column in RECORD_COLUMNS])
            texts = (x for x in map(fields.get, RECORD_COLUMNS) if isinstance(x, str))
            unreadable = unreadable or next(texts, "")
        else:
            messages.append(Message(name, fields, len(rows)))
    if unreadable:
        warnings.append(f"values such as {quote(unreadable)} could not be read")
    columns = np.reshape(rows, (-1, len(RECORD_COLUMNS))).T
    records = dict(zip(RECORD_COLUMNS, columns, strict=True))
    return Activity(records, messages, warnings).recordings()


def _messages(text: str) -> Iterator[tuple[str, dict[str, Any]]]:
    header = _HEADER.search(text, 0, _HEADER_WITHIN)
    assert header
    try:
        for row in csv.reader(text.split("\n"), delimiter=header[1], skipinitialspace=True):
            if len(row) > 2 and row[0] == "Data":
                name = row[2].strip().lower()
                yield name, _fields(name, row[3::3], row[4::3])
    except csv.Error as error:
        raise FormatError(f"FitCSVTool's CSV is damaged: {error}") from None


def _fields(message: str, names: list[str], cells: list[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, cell in zip(names, cells, strict=False):
        heading = recognise(name) if message == "record" else None
        if heading and heading.quantity in READINGS and name != heading.quantity:
            name = DEVELOPER + heading.quantity
        if cell and name != "event_timestamp_12":  # it is there again, expanded
            values = tuple(_value(name, part) for part in cell.split("|"))
            if name.startswith("enhanced_") or name not in fields:
                fields[name.removeprefix("enhanced_")] = values if values[1:] else values[0]
    for name, invalid in _KEPT.items():
        if fields.get(f"filled_{name}") == 1:
            fields.pop(name, None)
        elif fields.get(f"original_{name}") not in (None, invalid):
            fields[name] = fields[f"original_{name}"]
    return fields


def _value(name: str, cell: str) -> Any:
    try:
        number = float(cell.replace(",", ".")) * _TICKS.get(name, 1)
        return round(number) if name in _TICKS or number.is_integer() else number
    except (ValueError, OverflowError):
        pass
    try:
        return iso_time(cell)[0] - EPOCH
    except ValueError:
        return _ENUMS.get(name, {}).get(cell.lower(), cell)
