"""FIT's `record` messages, nearly all of a file, read a column at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from truebeat.formats import fit_fields
from truebeat.formats.fit_activity import DEVELOPER, READINGS, RECORD_COLUMNS
from truebeat.formats.fit_fields import Slot
from truebeat.formats.fit_frames import Data, Definition
from truebeat.formats.headings import plain, recognise
from truebeat.formats.recording import Column

# Field numbers. Of two that give one column, the first with a value wins: the wide `enhanced_`
# altitude and speed, which are all that newer devices write, come before the narrow ones.
_FIELDS = ((73, 78), (2, 3, 4, 5, 6, 7, 9, 13, 253))
_PACKED_SPEED = 8  # `compressed_speed_distance`, whose low 12 bits are cm/s
_NATIVE = {3: "heart_rate", 7: "power"}
_DEVICES_OWN = {"powermeterpower": "power", "trainerpower": "power", "rppower": "power"}


DESCRIPTION_FIELDS = {0, 1, 2, 3, 6, 7, 15}  # the numbers of those that `Records.describe` reads
_Numbers = TypeVar("_Numbers", float, Column)


class Description(NamedTuple):
    """What a developer field says of itself."""

    key: tuple[int, int]  # its number, and its developer's index
    base_type: int
    name: str
    native_field: int | None  # the number of the profile's field that it stands for
    channel: str  # that it holds in a record, if any
    scale: float
    offset: float

    def value(self, raw: _Numbers) -> _Numbers:
        return raw / self.scale - self.offset

    def raw(self, value: _Numbers) -> _Numbers:
        return (value + self.offset) * self.scale


class _Layout(NamedTuple):
    definition: Definition
    developer_slots: tuple[tuple[Description, Slot], ...]  # those that hold a reading


class Records:
    """Notes where each record lies as the file is walked, and then reads them all at once."""

    def __init__(self) -> None:
        self._starts: list[int] = []  # of each record
        self._packed_times: dict[int, int] = {}  # by row
        self._rows: dict[_Layout, list[int]] = {}
        self._rows_by_local: dict[int, list[int]] = {}  # of the layouts in force
        self._declared: dict[tuple[int, int], Description] = {}

    def __len__(self) -> int:
        return len(self._starts)

    def forget_descriptions(self) -> None:
        self._declared.clear()

    def describe(self, description: Mapping[str, Any]) -> Description:
        """Note the channel that a developer field says it is, by its native number or its name."""
        name = str(description.get("field_name", ""))
        heading = recognise(name)
        named = heading.quantity if heading else _DEVICES_OWN.get(plain(name))
        numbers = {key: value for key, value in description.items() if isinstance(value, int)}
        key = numbers.get("field_definition_number", -1), numbers.get("developer_data_index", -1)
        self._declared[key] = Description(
            key,
            numbers.get("fit_base_type_id", -1),
            name,
            numbers.get("native_field_num"),
            _NATIVE.get(numbers.get("native_field_num", -1), named or ""),
            numbers.get("scale") or 1,
            numbers.get("offset", 0),
        )
        return self._declared[key]

    def define(self, definition: Definition) -> None:
        found, offsets = [], definition.offsets[len(definition.fields) :]
        for (number, size, developer), offset in zip(
            definition.developer_fields, offsets, strict=False
        ):
            declared = self._declared.get((number, developer))
            if declared and declared.channel in READINGS:
                found.append((declared, fit_fields.slot(offset, size, declared.base_type)))
        layout = _Layout(definition, tuple(found))
        self._rows_by_local[definition.local] = self._rows.setdefault(layout, [])

    def add(self, record: Data) -> None:
        row = len(self._starts)
        self._rows_by_local[record.definition.local].append(row)
        self._starts.append(record.at)
        if record.packed_time is not None:
            self._packed_times[row] = record.packed_time

    def columns(self, data: bytes) -> dict[str, Column]:
        """A row for each record in the order written, with NaN where it has no such reading."""
        table = {name: np.full(len(self), np.nan) for name in RECORD_COLUMNS}
        table["timestamp"][list(self._packed_times)] = list(self._packed_times.values())
        for layout, rows, starts in self._by_layout():
            # The best comes last, to be written over the others.
            for name, values in reversed(list(_read(data, starts, layout))):
                valid = ~np.isnan(values)
                table[name][rows[valid]] = values[valid]
        return table

    def native_column(self, data: bytes, number: int) -> Column:
        """Any one field of the profile, unscaled."""
        column = np.full(len(self), np.nan)
        for (definition, _), rows, starts in self._by_layout():
            for _, slot in fit_fields.slots(definition, [number]):
                if slot.is_number:
                    column[rows] = fit_fields.column(data, starts, slot, definition.endian)
        return column

    def developer_columns(self, data: bytes) -> dict[Description, Column]:
        """Each developer field that holds heart rate or power."""
        table: dict[Description, Column] = defaultdict(lambda: np.full(len(self), np.nan))
        for layout, rows, starts in self._by_layout():
            for description, values in _read_developers(data, starts, layout):
                table[description][rows] = values
        return table

    def _by_layout(self) -> Iterator[tuple[_Layout, NDArray[np.intp], NDArray[np.intp]]]:
        """With its records' rows, and their places in the file."""
        starts = np.array(self._starts, np.intp)
        for layout, listed in self._rows.items():
            rows = np.array(listed, np.intp)
            yield layout, rows, starts[rows]


def _read(data: bytes, starts: NDArray[np.intp], layout: _Layout) -> Iterator[tuple[str, Column]]:
    """The fields of the records of one layout, each with its column's name, and the best first."""
    definition = layout.definition
    for numbers in _FIELDS:
        for field, slot in fit_fields.slots(definition, numbers):
            if slot.is_number:
                raw = fit_fields.column(data, starts, slot, definition.endian)
                yield field.name.removeprefix("enhanced_"), fit_fields.scaled(field, raw)
    for _, slot in fit_fields.slots(definition, [_PACKED_SPEED]):
        if slot.size == 3:
            packed = fit_fields.gather(data, starts, slot).astype(np.int64)
            speed = (packed[:, 0] | (packed[:, 1] & 0x0F) << 8) / 100
            yield "speed", np.where((packed == 0xFF).all(axis=1), np.nan, speed)
    for description, values in _read_developers(data, starts, layout):
        yield DEVELOPER + description.channel, values


def _read_developers(
    data: bytes, starts: NDArray[np.intp], layout: _Layout
) -> Iterator[tuple[Description, Column]]:
    for description, slot in layout.developer_slots:
        if slot.is_number:
            raw = fit_fields.column(data, starts, slot, layout.definition.endian)
            yield description, description.value(raw)
