"""A FIT file again, with clean heart rate and power and their summaries. All else is as it was."""

import itertools
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from truebeat.core.samples import Results, Status
from truebeat.formats import fit, fit_fields, fit_summaries
from truebeat.formats.fit_activity import EPOCH, Activity
from truebeat.formats.fit_frames import TIMESTAMP, Definition, Header, checksum, frames
from truebeat.formats.packing import unpack
from truebeat.formats.recording import Column, FormatError


@dataclass(frozen=True, slots=True)
class _Channel:
    name: str
    field: bytes  # as a definition lists it: number, size and base type
    lowest: int
    highest: int  # the next value up means missing


_CHANNELS = (
    _Channel("heart_rate", bytes((3, 1, 0x02)), 1, 254),
    _Channel("power", bytes((7, 2, 0x84)), 0, 65534),
)


def repair(data: bytes, rides: Iterable[Results]) -> bytes:
    """Put the clean value in each record whose reading is anomalous or missing, and sum up anew.

    A sensor that a ride never had is not made up. A damaged file is closed properly where the
    damage starts.
    """
    data, _ = unpack(data)
    if not fit.is_fit(data):
        raise FormatError("only a FIT file can be written back as FIT")
    activity, rides = fit.activity(data, []), list(rides)
    changes: dict[int, dict[bytes, int]] = {}  # new values by field, for each record by its number
    clean = {}
    for channel in _CHANNELS:
        if (found := _repaired(activity, rides, channel)) is not None:
            clean[channel.name], rows, values = found
            for row, value in zip(rows, values, strict=True):
                changes.setdefault(row, {})[channel.field] = value
    return b"".join(_close(header, body) for header, body in _parts(data, changes, clean))


def _repaired(
    activity: Activity, rides: list[Results], channel: _Channel
) -> tuple[tuple[Column, Column], list[int], list[int]] | None:
    """One channel's clean values by FIT time, the records to change, and their new values."""
    status, clean = f"{channel.name}_status", f"{channel.name}_clean"
    had = [ride for ride in rides if (ride[status] != Status.MISSING).any()]
    if not any((ride[status] != Status.OK).any() for ride in had):
        return None
    results = np.concatenate(had)
    values = results[clean].round().astype(np.float64)
    usable = (values >= channel.lowest) & (values <= channel.highest)
    t, first = np.unique(results["t"][usable], return_index=True)
    values, ok = values[usable][first], results[status][usable][first] == Status.OK
    rows = np.flatnonzero(np.isin(activity.t, t))
    at = np.searchsorted(t, activity.t[rows])
    # A reading that came from elsewhere in the file is written too, so that the records are whole.
    written = activity.in_records[channel.name][rows] == values[at]
    changed = ~ok[at] | ~np.isin(at, at[written])
    return (t - EPOCH, values), rows[changed].tolist(), values[at[changed]].astype(int).tolist()


def _parts(
    data: bytes, changes: dict[int, dict[bytes, int]], clean: dict[str, tuple[Column, Column]]
) -> Iterator[tuple[bytes, bytearray]]:
    """The header and the new body of each file in the chain; there is usually one."""
    header, body = b"", bytearray()
    written: dict[int, Definition] = {}  # by local message number, as the output has them so far
    records = itertools.count()
    for frame in frames(data, []):
        if isinstance(frame, Header):
            if header:
                yield header, body
            header, body = frame.raw, bytearray()
        elif isinstance(frame, Definition):
            written[frame.local] = frame
            body += frame.to_bytes()
        else:
            definition = frame.definition
            raw = data[frame.at : frame.at + definition.offsets[-1]]
            if frame.packed_time is not None:
                # Old devices put the time in the first byte, which Garmin's Python SDK refuses.
                raw = bytes([definition.local]) + raw[1:]
                if not any(field[0] == TIMESTAMP[0] for field in definition.fields):
                    definition, raw = _put(definition, raw, TIMESTAMP, frame.packed_time % 2**32)
            new, number = {}, definition.number
            if number == fit.RECORD:
                new = changes.get(next(records), {})
            elif number in fit_summaries.USED:
                old = fit_fields.values(data, frame, fit_summaries.USED[number])
                new = fit_summaries.revised(number, old, clean)
            for field, value in new.items():
                definition, raw = _put(definition, raw, field, value)
            if definition != written[definition.local]:
                written[definition.local] = definition
                body += definition.to_bytes()
            body += raw
    yield header, body


def _put(definition: Definition, raw: bytes, new: bytes, value: int) -> tuple[Definition, bytes]:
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
        new += checksum(new)
    return new + body + checksum(new + body)
