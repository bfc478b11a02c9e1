"""A FIT file again, with clean heart rate and power wherever it holds them or sums them up."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from truebeat.core.samples import Results
from truebeat.formats import fit, fit_fields, fit_spans
from truebeat.formats.fit_activity import Activity
from truebeat.formats.fit_beats import BEAT_FIELDS, Beats, repaired_rates
from truebeat.formats.fit_editing import Field, Key, Message, Part, Writer, bytes_of, parts_of
from truebeat.formats.fit_frames import Data, Definition
from truebeat.formats.fit_originals import KeepingWriter, is_copy, restore
from truebeat.formats.fit_profile import (
    FIELD_DESCRIPTION,
    FIELDS,
    HR,
    RECORD,
    SUMMARIES,
    UINT8,
    UINT16,
    UINT32,
)
from truebeat.formats.fit_record_repair import RecordChanges
from truebeat.formats.fit_records import DESCRIPTION_FIELDS, Description, Records
from truebeat.formats.fit_spans import Summary
from truebeat.formats.fit_summaries import ZONE_MESSAGES, Zones, revised_figures
from truebeat.formats.packing import unpack
from truebeat.formats.recording import FormatError
from truebeat.formats.repairs import Repair, count_changed, repairs_of
from truebeat.formats.totals import Series

_READINGS = {  # as the profile has them: base type and struct code
    Key(FIELDS[RECORD]["heart_rate"]): (UINT8, "B"),
    Key(FIELDS[RECORD]["power"]): (UINT16, "H"),
}
_TIMESTAMP, _RATES = Key(253), Key(FIELDS[HR]["filtered_bpm"])


def repaired(data: bytes, rides: Iterable[Results]) -> tuple[bytes, int]:
    """The copy, and how many readings it changes.

    A damaged file is closed properly where the damage starts.
    """
    activity, parts = fit.activity(data, []), parts_of(data, [])
    repairs = repairs_of(activity.t, activity.readings, rides)
    if not repairs and b"".join(_as_read(data, part) for part in parts) == data:
        return data, 0
    changes = _Changes(data, parts, activity, repairs)
    return b"".join(_written(data, part, changes) for part in parts), count_changed(repairs)


def repair(data: bytes, rides: Iterable[Results]) -> bytes:
    """The copy alone, of a file that may be compressed. Earlier releases have this name."""
    data, _ = unpack(data)
    if not fit.is_fit(data):
        raise FormatError("only a FIT file can be written back as FIT")
    return repaired(restore(data, []) if is_copy(data) else data, rides)[0]


class _Changes:
    """The new fields of each message, by its place in the file."""

    def __init__(
        self, data: bytes, parts: list[Part], activity: Activity, repairs: Mapping[str, Repair]
    ) -> None:
        self._data, self._records = data, Records()
        self._rows: dict[int, int] = {}  # of the records
        self._described: dict[int, Mapping[Key, Description]] = {}  # where there are any
        self._summaries: list[Summary] = []
        self._fields: dict[int, list[Field]] = defaultdict(list)  # of all but the records
        for part in parts:
            self._walk(part)
        channels = {name: Series.of(activity.t, each) for name, each in repairs.items()}
        self._in_records = RecordChanges(data, self._records, activity, repairs, channels)
        self._changed_rows = np.zeros(len(self._records), np.bool_)
        for values in self._in_records.values.values():
            self._changed_rows |= np.isfinite(values)
        if repairs:
            fit_spans.place(self._summaries, activity)
            self._sum_up(channels, [f for part in parts for f in part.messages(*ZONE_MESSAGES)])
        if "heart_rate" in repairs:
            frames = [frame for part in parts for frame in part.messages(HR)]
            self._repair_beats(frames, activity, repairs["heart_rate"])

    def touches(self, frame: Data) -> bool:
        row = self._rows.get(frame.at)
        return frame.at in self._fields if row is None else bool(self._changed_rows[row])

    def message(self, frame: Data) -> Message:
        described = self._described.get(frame.at, {})
        return Message.parse(self._data, frame, {k: d.base_type for k, d in described.items()})

    def new_fields(self, frame: Data, message: Message) -> list[Field]:
        row = self._rows.get(frame.at)
        fields = self._fields.get(frame.at, []) if row is None else self._of_record(row, message)
        return [field for field in fields if field != message.get(field.key)]

    def _walk(self, part: Part) -> None:
        self._records.forget_descriptions()
        described: dict[Key, Description] = {}
        for frame in part.frames:
            if isinstance(frame, Definition):
                if frame.number == RECORD:
                    self._records.define(frame)
                continue
            if frame.definition.developer_fields:
                self._described[frame.at] = described
            if (number := frame.definition.number) == RECORD:
                self._rows[frame.at] = len(self._records)
                self._records.add(frame)
            elif number == FIELD_DESCRIPTION:
                new = self._records.describe(
                    fit_fields.values(self._data, frame, DESCRIPTION_FIELDS)
                )
                described = described | {Key(*new.key): new}
            elif number in SUMMARIES:
                self._summaries.append(Summary(self.message(frame), frame.at, len(self._records)))

    def _of_record(self, row: int, record: Message) -> Iterator[Field]:
        for key, values in self._in_records.values.items():
            if np.isnan(value := float(values[row])):
                continue
            if key in _READINGS:  # some devices leave the field out while its sensor is silent
                base_type, code = _READINGS[key]
                whole = min(max(round(value), 0), 256 ** struct.calcsize(code) - 2)
                yield Field(key, base_type, struct.pack(record.endian + code, whole))
            elif len(record.numbers(key)) == 1:
                yield record.holding(key, [value])

    def _sum_up(self, channels: Mapping[str, Series], zone_frames: list[Data]) -> None:
        listed = [self.message(frame) for frame in zone_frames]
        zoned = [Zones(name, each, self._summaries, listed) for name, each in channels.items()]
        apart = {description.key[1] for description in self._in_records.other_sensors}
        for summary in self._summaries:
            described = self._described.get(summary.at, {})
            following = {key: each for key, each in described.items() if key.developer not in apart}
            self._fields[summary.at] += revised_figures(summary, channels, following)
            for zones in zoned:
                self._fields[summary.at] += zones.revised(summary)

    def _repair_beats(self, frames: list[Data], activity: Activity, repair: Repair) -> None:
        beats = Beats()
        times = [beats.add(fit_fields.values(self._data, f, BEAT_FIELDS, raw=True)) for f in frames]
        clean = np.where(repair.changed, repair.after, np.nan)
        rates = repaired_rates(times, activity.timestamps, clean)
        for frame, new in zip(frames, rates, strict=False):
            if np.isfinite(new).any():
                message = self.message(frame)
                if len(message.numbers(_RATES)) >= len(new):
                    self._fields[frame.at].append(message.holding(_RATES, new))


def _as_read(data: bytes, part: Part) -> bytes:
    """The very same bytes, unless they are damaged or malformed."""
    writer = Writer(part.header)
    for frame in part.frames:
        if isinstance(frame, Definition):
            writer.define(frame)
        else:
            writer.write(frame.definition, bytes_of(data, frame))
    return writer.close()


def _written(data: bytes, part: Part, changes: _Changes) -> bytes:
    writer = KeepingWriter(part, data)
    for frame in part.frames:
        if isinstance(frame, Definition):
            writer.keep_definition(frame)
        elif frame.packed_time is None and not changes.touches(frame):
            writer.keep(frame.definition, bytes_of(data, frame))
        else:
            message = changes.message(frame)
            if frame.packed_time is not None and message.get(_TIMESTAMP) is None:
                # Old devices put the time in the first byte, which Garmin's Python SDK refuses.
                raw = struct.pack(f"{message.endian}I", frame.packed_time % 2**32)
                message.put(Field(_TIMESTAMP, UINT32, raw))
            if new := changes.new_fields(frame, message):
                writer.change(frame.definition, message, new)
            else:
                writer.keep(*message.encode())
    return writer.close()
