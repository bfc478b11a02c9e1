"""A FIT message taken apart so that its fields can change, and a file put together again."""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from truebeat.formats.fit_fields import slot
from truebeat.formats.fit_frames import Data, Definition, Header, checksum, frames
from truebeat.formats.recording import Column, FormatError

_DEFINITION, _DEVELOPER = 0x40, 0x20  # bits of a definition's first byte
_MOST_FIELDS = 255  # of each kind, since a definition counts them in one byte
_FLOAT32 = float(np.finfo(np.float32).max)


class Key(NamedTuple):
    number: int
    developer: int | None = None  # a developer's index, or None for a field of the profile


class Field(NamedTuple):
    key: Key
    base_type: int | None  # a developer field's is in its description, and may be unknown
    raw: bytes

    @property
    def type(self) -> Any:
        """fitdecode's. Plain bytes, if the size does not suit the base type."""
        return slot(0, len(self.raw), self.base_type).base_type


@dataclass(slots=True)
class Message:
    local: int
    number: int
    endian: str
    fields: list[Field]

    @classmethod
    def parse(cls, data: bytes, frame: Data, base_types: dict[Key, int] | None = None) -> Self:
        """`base_types` are those of the developer fields."""
        definition, fields = frame.definition, []
        listed = definition.fields + definition.developer_fields
        for index, (number, size, last) in enumerate(listed):
            at, is_native = frame.at + definition.offsets[index], index < len(definition.fields)
            key = Key(number, None if is_native else last)
            base_type = last if is_native else (base_types or {}).get(key)
            fields.append(Field(key, base_type, data[at : at + size]))
        return cls(definition.local, definition.number, definition.endian, fields)

    def get(self, key: Key) -> Field | None:
        return next((field for field in self.fields if field.key == key), None)

    def put(self, new: Field) -> None:
        """In the place of the field that has its key, or else at the end."""
        keys = [field.key for field in self.fields]
        index = keys.index(new.key) if new.key in keys else len(keys)
        self.fields[index : index + 1] = [new]

    def remove(self, key: Key) -> None:
        self.fields = [field for field in self.fields if field.key != key]

    def numbers(self, key: Key) -> Column:
        """Unscaled, with NaN where one is marked invalid. Empty if there is no such field."""
        field = self.get(key)
        if field is None or field.type.name in ("string", "byte"):
            return np.empty(0)
        parts = struct.iter_unpack(self.endian + field.type.fmt, field.raw)
        return np.array([field.type.parse(part) for (part,) in parts], np.float64)

    def value(self, number: int) -> float:
        """Of a field of the profile, or NaN."""
        values = self.numbers(Key(number))
        return float(values[0]) if len(values) == 1 else math.nan

    def holding(self, key: Key, values: Iterable[float]) -> Field:
        """The field with other values, as near as its type allows. NaN keeps the old one."""
        field = self.get(key)
        assert field
        layout, size = self.endian + field.type.fmt, field.type.size
        raw = bytearray(field.raw)
        for index, value in enumerate(values):
            if math.isfinite(value):
                struct.pack_into(layout, raw, index * size, _fitted(value, field.type))
        return field._replace(raw=bytes(raw))

    def encode(self) -> tuple[Definition, bytes]:
        own = [field for field in self.fields if field.key.developer is None]
        added = [field for field in self.fields if field.key.developer is not None]
        if max(len(own), len(added)) > _MOST_FIELDS:
            raise FormatError("a message of this FIT file has no room for another field")
        first = _DEFINITION | _DEVELOPER * bool(added) | self.local
        definition = Definition(
            struct.pack(f"{self.endian}BxBH", first, self.endian == ">", self.number),
            tuple(bytes((f.key.number, len(f.raw), f.base_type or 0)) for f in own),
            tuple(bytes((f.key.number, len(f.raw), f.key.developer or 0)) for f in added),
        )
        return definition, bytes([self.local]) + b"".join(field.raw for field in own + added)


def _fitted(value: float, base_type: Any) -> float:
    if base_type.fmt in "fd":
        return min(max(value, -_FLOAT32), _FLOAT32)
    limits = np.iinfo(base_type.fmt)
    return min(max(round(value), int(limits.min)), int(limits.max) - 1)  # the last means invalid


class Part(NamedTuple):
    """One file of a chain. There is usually just one."""

    header: bytes
    frames: list[Definition | Data]

    def messages(self, *numbers: int) -> Iterator[Data]:
        return (f for f in self.frames if isinstance(f, Data) and f.definition.number in numbers)


def parts_of(data: bytes, warnings: list[str]) -> list[Part]:
    parts: list[Part] = []
    for frame in frames(data, warnings):
        if isinstance(frame, Header):
            parts.append(Part(frame.raw, []))
        else:
            parts[-1].frames.append(frame)
    return parts


def bytes_of(data: bytes, frame: Data) -> bytes:
    return data[frame.at : frame.at + frame.definition.offsets[-1]]


class Writer:
    """One file of a chain. A message gets a new definition only if the last does not fit it."""

    def __init__(self, header: bytes) -> None:
        self.protocol = header[1]
        self._header, self._body = header, bytearray()
        self._in_force: dict[int, tuple[object, ...]] = {}  # layouts, by local number

    def define(self, definition: Definition) -> None:
        self._in_force[definition.local] = _layout(definition)
        self._body += definition.to_bytes()

    def write(self, definition: Definition, raw: bytes) -> None:
        if self._in_force.get(definition.local) != _layout(definition):
            self.define(definition)
        self._body += raw

    def close(self) -> bytes:
        """With its length and its checksums. The header's own is optional, and 0 stays 0."""
        old = self._header
        header = old[:1] + bytes([self.protocol]) + old[2:4]
        header += struct.pack("<I", len(self._body)) + old[8:12]
        header += checksum(header) if any(old[12:]) else old[12:]
        return header + self._body + checksum(header + self._body)


def _layout(definition: Definition) -> tuple[object, ...]:
    return definition.number, definition.endian, definition.fields, definition.developer_fields
