"""A FIT file again, with clean heart rate and power in its records and all else byte for byte."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import fitdecode
from fitdecode.utils import compute_crc

from truebeat.formats import fit
from truebeat.formats.packing import unpack
from truebeat.formats.recording import FormatError
from truebeat.samples import Results, Status

_HAS_DEVELOPER_FIELDS = 0x20  # a bit of a definition's first byte
_FIELDS_AT = 6  # bytes into a definition; the one before them is their count


@dataclass(frozen=True, slots=True)
class _Channel:
    name: str
    field: bytes  # as a definition lists it: number, size and base type
    lowest: int
    highest: int  # the next value up means missing


_TIMESTAMP = bytes((253, 4, 0x86))
_CHANNELS = (
    _Channel("heart_rate", bytes((3, 1, 0x02)), 1, 254),
    _Channel("power", bytes((7, 2, 0x84)), 0, 65534),
)


@dataclass(frozen=True, slots=True)
class _Definition:
    """How the messages that follow are laid out."""

    head: bytes
    fields: tuple[bytes, ...]
    developer_fields: tuple[bytes, ...]

    @classmethod
    def parse(cls, raw: bytes) -> Self:
        end = _FIELDS_AT + 3 * raw[_FIELDS_AT - 1]
        return cls(raw[: _FIELDS_AT - 1], _triples(raw[_FIELDS_AT:end]), _triples(raw[end + 1 :]))

    def to_bytes(self) -> bytes:
        raw = self.head + bytes([len(self.fields)]) + b"".join(self.fields)
        if self.head[0] & _HAS_DEVELOPER_FIELDS:
            raw += bytes([len(self.developer_fields)]) + b"".join(self.developer_fields)
        return raw


def _triples(raw: bytes) -> tuple[bytes, ...]:
    """Without fields of no bytes, which hold nothing and stop Garmin's own SDK."""
    return tuple(raw[at : at + 3] for at in range(0, len(raw), 3) if raw[at + 1])


def repair(data: bytes, rides: Iterable[Results]) -> bytes:
    """Put the clean value in each record whose reading is anomalous or missing.

    A sensor that a ride never had is not made up. A damaged file is closed properly where the
    damage starts.
    """
    data, _ = unpack(data)
    if not fit.is_fit(data):
        raise FormatError("only a FIT file can be written back as FIT")
    clean = _clean_values(rides)
    return b"".join(_close(header, body) for header, body in _parts(data, clean))


def _clean_values(rides: Iterable[Results]) -> dict[float, dict[_Channel, int]]:
    """What to write, by FIT timestamp."""
    clean: dict[float, dict[_Channel, int]] = {}
    for results in rides:
        for channel in _CHANNELS:
            status = results[f"{channel.name}_status"]
            if (status == Status.MISSING).all():
                continue
            rows = results[status != Status.OK]
            values = rows[f"{channel.name}_clean"].round().tolist()
            for t, value in zip(rows["t"].tolist(), values, strict=True):
                if channel.lowest <= value <= channel.highest:
                    clean.setdefault(t - fit.EPOCH, {})[channel] = int(value)
    return clean


def _parts(
    data: bytes, clean: dict[float, dict[_Channel, int]]
) -> Iterator[tuple[bytes, bytearray]]:
    """The header and the new body of each file in the chain; there is usually one."""
    header, body = b"", bytearray()
    declared: dict[int, _Definition] = {}  # by local message number, as the input has them
    written: dict[int, _Definition] = {}  # and as the output has them so far
    for frame in fit.frames(data, []):
        raw = frame.chunk.bytes
        if isinstance(frame, fitdecode.FitHeader):
            if header:
                yield header, body
            header, body = raw, bytearray()
        elif isinstance(frame, fitdecode.FitDefinitionMessage):
            declared[frame.local_mesg_num] = written[frame.local_mesg_num] = _Definition.parse(raw)
            body += written[frame.local_mesg_num].to_bytes()
        elif isinstance(frame, fitdecode.FitDataMessage):
            definition = declared[frame.local_mesg_num]
            if frame.time_offset is not None:
                # Old devices put the time in the first byte, which Garmin's Python SDK refuses.
                raw = bytes([frame.local_mesg_num]) + raw[1:]
                if not any(field[0] == _TIMESTAMP[0] for field in definition.fields):
                    timestamp = frame.fields[-1].raw_value % 2**32
                    definition, raw = _put(definition, raw, _TIMESTAMP, timestamp)
            for channel, value in _changes(frame, clean):
                definition, raw = _put(definition, raw, channel.field, value)
            if definition != written[frame.local_mesg_num]:
                written[frame.local_mesg_num] = definition
                body += definition.to_bytes()
            body += raw
    yield header, body


def _changes(
    message: Any, clean: dict[float, dict[_Channel, int]]
) -> Iterable[tuple[_Channel, int]]:
    if message.global_mesg_num != fit.RECORD:
        return ()
    return clean.get(fit.values(message).get("timestamp", -1), {}).items()


def _put(definition: _Definition, raw: bytes, new: bytes, value: int) -> tuple[_Definition, bytes]:
    """Some devices leave a field out while its sensor is silent, so it may have to be added."""
    fields = list(definition.fields)
    numbers = [field[0] for field in fields]
    index = numbers.index(new[0]) if new[0] in numbers else len(fields)
    if index == 255:  # no room in the definition's one-byte count
        return definition, raw
    at = 1 + sum(field[1] for field in fields[:index])
    old_size = fields[index][1] if index < len(fields) else 0
    fields[index : index + 1] = [new]
    encoded = value.to_bytes(new[1], "big" if definition.head[2] else "little")
    return replace(definition, fields=tuple(fields)), raw[:at] + encoded + raw[at + old_size :]


def _close(header: bytes, body: bytearray) -> bytes:
    """Give a file its length and its checksums."""
    new = header[:4] + struct.pack("<I", len(body)) + header[8:12]
    if len(header) > len(new):
        new += struct.pack("<H", compute_crc(new))
    return new + body + struct.pack("<H", compute_crc(new + body))
