"""Garmin's FIT format, read with fitdecode."""

import math
import struct
from collections.abc import Iterator
from typing import Any

import fitdecode
import numpy as np
from fitdecode.types import BASE_TYPE_BYTE, FieldDefinition

from truebeat.formats.recording import MAX_SAMPLES, FormatError, Recording, build

EPOCH = 631_065_600  # Unix seconds at FIT's time zero, the last day of 1989
RECORD, _SESSION, _SPORT = 20, 18, 12  # message numbers
_TIMESTAMP = 253  # its field number in every message
_USED = {  # field numbers
    RECORD: {2, 3, 4, 5, 6, 7, 8, 9, 13, 73, 78},
    _SESSION: {2, 5, 6},
    _SPORT: {0, 1},
}
_DEVELOPER_MESSAGES = (206, 207)  # fitdecode needs these whole
_COLUMNS = (
    "heart_rate",
    "power",
    "cadence",
    "speed",
    "altitude",
    "grade",
    "temperature",
    "distance",
)
_MAX_FRAMES = 2 * MAX_SAMPLES


def is_fit(data: bytes) -> bool:
    return data[8:12] == b".FIT" and data[0] in (12, 14)


def frames(data: bytes, warnings: list[str]) -> Iterator[Any]:
    """Every frame before any damage, with its bytes and with only the fields that we use."""
    if data[4:8] == bytes(4):  # the device died before it went back to write the length
        data = data[:4] + struct.pack("<I", max(len(data) - data[0], 0)) + data[8:]
    reader = fitdecode.FitReader(
        data,
        processor=None,
        check_crc=fitdecode.CrcCheck.READONLY,
        error_handling=fitdecode.ErrorHandling.IGNORE,
        keep_raw_chunks=True,
    )
    source, read_to = iter(reader), 0
    for _ in range(_MAX_FRAMES):
        try:
            frame = next(source, None)
        except Exception:  # on damage fitdecode raises anything from KeyError to AssertionError
            warnings.append(
                f"the FIT file is damaged or cut short at byte {read_to:,} of {len(data):,}; "
                "read as far as that"
            )
            return
        if frame is None:
            return
        read_to += len(frame.chunk.bytes)
        if isinstance(frame, fitdecode.FitDefinitionMessage):
            _narrow(frame)
        elif isinstance(frame, fitdecode.FitCRC) and not frame.matched:
            warnings.append("the FIT file's checksum is wrong, so some values may be damaged")
        yield frame
    raise FormatError(f"the file holds more than {_MAX_FRAMES:,} messages", too_large=True)


def _narrow(definition: Any) -> None:
    """Have fitdecode step over the fields that we do not use.

    That is two to three times faster, and gets past the empty and misaligned fields that some
    apps write, on which it would stop.
    """
    number = definition.global_mesg_num
    used = _USED.get(number, set()) | {_TIMESTAMP}
    kept: list[Any] = []
    for field in definition.all_field_defs:
        if field.size == 0:
            continue
        if not field.is_dev and (field.def_num in used or number in _DEVELOPER_MESSAGES):
            kept.append(field)
        elif kept and kept[-1].def_num is None:
            kept[-1].size += field.size
        else:
            kept.append(FieldDefinition(None, None, BASE_TYPE_BYTE, field.size))
    definition.field_defs, definition.dev_field_defs = kept, []


def values(message: Any) -> dict[str, Any]:
    """A message's valid fields. Newer devices write only the wide `enhanced_` form of some."""
    found = {}
    for field in message.fields:
        if field.field and isinstance(field.value, int | float | str):
            name = field.field.name
            if name.startswith("enhanced_") or name not in found:
                found[name.removeprefix("enhanced_")] = field.value
    return found


def read(data: bytes, warnings: list[str]) -> list[Recording]:
    rows: list[list[float]] = []
    sessions: dict[float, str] = {}  # activity by start; written at a leg's start or at the end
    announced: dict[float, str] = {}  # the same from `sport` messages, which survive a crash
    for frame in frames(data, warnings):
        if not isinstance(frame, fitdecode.FitDataMessage) or frame.global_mesg_num not in _USED:
            continue
        fields = values(frame)
        if frame.global_mesg_num == RECORD:
            rows.append([_number(fields.get(name)) for name in ("timestamp", *_COLUMNS)])
        elif frame.global_mesg_num == _SESSION:
            start = fields.get("start_time")
            sessions[start if isinstance(start, int) else -math.inf] = _activity(fields)
        else:
            after = rows[-1][0] + 1 if rows else math.nan
            announced[-math.inf if math.isnan(after) else after] = _activity(fields)
    table = np.array(rows, dtype=np.float64).reshape(-1, 1 + len(_COLUMNS))
    # A crash takes the last sessions with it.
    lost_sessions = not sessions or (warnings and len(announced) > len(sessions))
    legs = sorted((announced if lost_sessions else sessions).items())
    # A new leg starts only where the sport changes, and the first one takes any early records.
    legs = [leg for i, leg in enumerate(legs) if i == 0 or leg[1] != legs[i - 1][1]] or [(0, "")]
    leg_of = np.searchsorted([start for start, _ in legs[1:]], table[:, 0], side="right")
    table[:, 0] += EPOCH
    order = np.argsort(leg_of, kind="stable")
    parts = np.split(table[order], np.searchsorted(leg_of[order], np.arange(1, len(legs))))
    return [
        build(dict(zip(("t", *_COLUMNS), part.T, strict=True)), activity)
        for part, (_, activity) in zip(parts, legs, strict=True)
        if len(part)
    ]


def _number(value: object) -> float:
    return value if isinstance(value, int | float) else math.nan


def _activity(fields: dict[str, Any]) -> str:
    sport = fields.get("sport")
    if sport in ("fitness_equipment", "training", "generic"):
        sport = fields.get("sub_sport")
    return sport if isinstance(sport, str) else ""
