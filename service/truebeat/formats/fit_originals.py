"""What a repair replaced in a FIT file, kept in developer fields, and the way back.

A changed field `x` gets `original_x` beside it, with the bytes that it had. If it had no reading
it also gets `filled_x`, since other programs drop invalid fields, or add them, as they like.
No description names a native field: readers would take that as a value that overrides it.
"""

import itertools
import re
import struct
import uuid
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from truebeat.formats import fit_fields
from truebeat.formats.fit_editing import Field, Key, Message, Part, Writer, bytes_of, parts_of
from truebeat.formats.fit_frames import Data, Definition
from truebeat.formats.fit_profile import (
    BYTE,
    DEVELOPER_DATA_ID,
    FIELD_DESCRIPTION,
    FIELDS,
    STRING,
    UINT8,
    UINT16,
    UINT32,
)
from truebeat.formats.recording import FormatError

APPLICATION_ID = uuid.UUID("7b1d5a0e-63c4-4f8b-9a57-d2e80c41b6f3").bytes
_FORMAT = 1  # the application's version is this times 256, plus the original's protocol version
_WITH_DEVELOPER_FIELDS = 0x20  # the first protocol version that has them
_NAME = re.compile(r"(original|filled)_(?:developer_(\d{1,3})_(\d{1,3})|(\w+))")
_UNITS = {"heart_rate": "bpm", "filtered_bpm": "bpm", "power": "watts"}
_NO_INDEX = 255


class KeepingWriter(Writer):
    """Writes a file's own definitions and messages, and changed ones with their originals.

    After a changed message, the file's own definition is always given again before any other
    takes its local number. So `restore` can tell which definitions were added.
    """

    def __init__(self, part: Part, data: bytes) -> None:
        super().__init__(part.header)
        self._index = _free_index(part, data)
        self._numbers: dict[tuple[int, str, int], int] = {}  # by message, name and base type
        self._displaced: dict[int, Definition] = {}  # the file's own, by local number

    def keep_definition(self, definition: Definition) -> None:
        if displaced := self._displaced.pop(definition.local, None):
            self.define(displaced)
        self.define(definition)

    def keep(self, definition: Definition, raw: bytes) -> None:
        self._displaced.pop(definition.local, None)
        self.write(definition, raw)

    def change(self, definition: Definition, message: Message, new: Iterable[Field]) -> None:
        for field in new:
            old, name = message.get(field.key), _name_of(message.number, field.key)
            if old is not None:
                self._add(message, f"original_{name}", old.type.identifier, old.raw)
            if old is None or not np.isfinite(message.numbers(field.key)).any():
                self._add(message, f"filled_{name}", UINT8, b"\x01")
            message.put(field)
        self._displaced[definition.local] = definition
        self.write(*message.encode())

    def _add(self, message: Message, name: str, base_type: int, raw: bytes) -> None:
        described = message.number, name, base_type
        if described not in self._numbers:
            if _NO_INDEX in (self._index, len(self._numbers)):
                raise FormatError("this FIT file has no room for another developer field")
            if not self._numbers:
                self._introduce(message.local)
            self._numbers[described] = len(self._numbers)
            self._describe(message, name, base_type)
        message.put(Field(Key(self._numbers[described], self._index), base_type, raw))

    def _introduce(self, local: int) -> None:
        fields = [
            Field(Key(1), BYTE, APPLICATION_ID),
            Field(Key(3), UINT8, bytes([self._index])),
            Field(Key(4), UINT32, struct.pack("<I", _FORMAT << 8 | self.protocol)),
        ]
        self.write(*Message(local, DEVELOPER_DATA_ID, "<", fields).encode())
        self.protocol = max(self.protocol, _WITH_DEVELOPER_FIELDS)

    def _describe(self, message: Message, name: str, base_type: int) -> None:
        units = _UNITS.get(name.removeprefix("original_"), "raw")
        fields = [
            Field(Key(0), UINT8, bytes([self._index])),
            Field(Key(1), UINT8, bytes([len(self._numbers) - 1])),
            Field(Key(2), UINT8, bytes([base_type])),
            Field(Key(3), STRING, name.encode() + b"\0"),
            Field(Key(8), STRING, units.encode() + b"\0"),
            Field(Key(14), UINT16, struct.pack("<H", message.number)),
        ]
        self.write(*Message(message.local, FIELD_DESCRIPTION, "<", fields).encode())


def _name_of(message: int, key: Key) -> str:
    if key.developer is not None:
        return f"developer_{key.developer}_{key.number}"
    return next(name for name, number in FIELDS[message].items() if number == key.number)


def _free_index(part: Part, data: bytes) -> int:
    definitions = {frame for frame in part.frames if isinstance(frame, Definition)}
    used = {field[2] for definition in definitions for field in definition.developer_fields}
    for frame in part.messages(DEVELOPER_DATA_ID, FIELD_DESCRIPTION):
        used.add(fit_fields.values(data, frame, {0, 3}).get("developer_data_index", _NO_INDEX))
    return next(index for index in range(256) if index not in used or index == _NO_INDEX)


def is_copy(data: bytes) -> bool:
    return APPLICATION_ID in data


def restore(data: bytes, warnings: list[str]) -> bytes:
    """The file that a repaired copy was made from."""
    return b"".join(_Restorer(part, data).restored() for part in parts_of(data, warnings))


class _Kept(NamedTuple):
    """What one of our developer fields stands for."""

    is_original: bool  # or else it says that the field was filled
    name: str  # of a field of the profile
    key: Key | None  # of another developer's field


class _Restorer:
    def __init__(self, part: Part, data: bytes) -> None:
        self._part, self._data, self._writer = part, data, Writer(part.header)
        self._index: int | None = None
        self._kept: dict[Key, _Kept] = {}
        self._base_types: dict[Key, int] = {}

    def restored(self) -> bytes:
        displaced: set[int] = set()  # local numbers
        for frame, following in itertools.pairwise([*self._part.frames, None]):
            if isinstance(frame, Data):
                self._take(frame)
            elif frame is not None:
                if self._has_originals(frame) or self._is_our_description(following):
                    displaced.add(frame.local)
                elif frame.local in displaced:
                    displaced.remove(frame.local)
                else:
                    self._writer.define(frame)
        return self._writer.close()

    def _has_originals(self, definition: Definition) -> bool:
        return any(field[2] == self._index for field in definition.developer_fields)

    def _is_our_description(self, frame: Definition | Data | None) -> bool:
        if not isinstance(frame, Data):
            return False
        if frame.definition.number == DEVELOPER_DATA_ID:
            return APPLICATION_ID in bytes_of(self._data, frame)
        if frame.definition.number == FIELD_DESCRIPTION:
            return Message.parse(self._data, frame).value(0) == self._index
        return False

    def _take(self, frame: Data) -> None:
        if self._is_our_description(frame):
            self._note(frame)
        elif self._has_originals(frame.definition):
            message = Message.parse(self._data, frame, self._base_types)
            self._turn_back(message)
            definition, raw = message.encode()
            self._writer.write(definition, self._data[frame.at : frame.at + 1] + raw[1:])
        else:
            self._writer.write(frame.definition, bytes_of(self._data, frame))

    def _note(self, frame: Data) -> None:
        fields = fit_fields.values(self._data, frame, {0, 1, 2, 3, 4})
        if frame.definition.number == DEVELOPER_DATA_ID:
            version = fields.get("application_version")
            if not isinstance(version, int) or version >> 8 != _FORMAT:
                raise FormatError("this repaired copy keeps its originals in an unknown format")
            self._index, self._writer.protocol = fields.get("developer_data_index"), version & 0xFF
        elif found := _NAME.fullmatch(str(fields.get("field_name"))):
            ours = Key(fields.get("field_definition_number", _NO_INDEX), self._index)
            theirs = Key(int(found[3]), int(found[2])) if found[2] else None
            self._kept[ours] = _Kept(found[1] == "original", found[4], theirs)
            self._base_types[ours] = fields.get("fit_base_type_id", BYTE)

    def _turn_back(self, message: Message) -> None:
        originals: dict[Key, Field] = {}
        changed = set()
        for field in [field for field in message.fields if field.key.developer == self._index]:
            kept, values = self._kept.get(field.key), message.numbers(field.key)
            message.remove(field.key)
            key = kept and (kept.key or Key(FIELDS.get(message.number, {}).get(kept.name, -1)))
            if kept is None or key is None or message.get(key) is None:
                continue
            if kept.is_original:
                originals[key] = Field(key, field.type.identifier, field.raw)
            if np.isfinite(values).any():
                changed.add(key)
        for key in changed:
            if key in originals:
                message.put(originals[key])
            else:
                message.remove(key)
