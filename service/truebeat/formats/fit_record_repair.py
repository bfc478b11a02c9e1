"""The fields of a FIT file's records that must change with a repair, a column at a time."""

from collections.abc import Mapping

import numpy as np

from truebeat.formats.fit_activity import Activity
from truebeat.formats.fit_editing import Key
from truebeat.formats.fit_profile import FIELDS, RECORD
from truebeat.formats.fit_records import Description, Records
from truebeat.formats.recording import Column
from truebeat.formats.repairs import Mask, Repair
from truebeat.formats.totals import Series

_NUMBERS = FIELDS[RECORD]
_ALIKE = 0.9  # share of the readings that a field has in common with the channel that it repeats
_WRAP = 2**16  # J, of `compressed_accumulated_power`


class RecordChanges:
    """`values` has each field's new raw values, a row for each record, with NaN for no change."""

    def __init__(
        self,
        data: bytes,
        records: Records,
        activity: Activity,
        repairs: Mapping[str, Repair],
        channels: Mapping[str, Series],
    ) -> None:
        self.values: dict[Key, Column] = {}
        self.other_sensors: set[Description] = set()  # fields that are a second meter's or strap's
        for name, repair in repairs.items():
            self._change(Key(_NUMBERS[name]), repair.after, _native(activity, name, repair))
        for description, values in records.developer_columns(data).items():
            if (channel := description.channel) in repairs:
                self._follow(description, values, repairs[channel])
        if "power" in channels:
            self._accumulate(data, records, activity.t, channels["power"])

    def _change(self, key: Key, values: Column, rows: Mask) -> None:
        if rows.any():
            self.values[key] = np.where(rows, values, self.values.get(key, np.nan))

    def _follow(self, description: Description, values: Column, repair: Repair) -> None:
        rows = repair.changed
        if not _repeats(values, repair):
            self.other_sensors.add(description)
            rows = rows & (values == repair.before) & (values > 0)  # where it stood in
        self._change(Key(*description.key), description.raw(repair.after), rows)

    def _accumulate(self, data: bytes, records: Records, t: Column, power: Series) -> None:
        added = np.r_[0.0, np.cumsum(power.added)][np.searchsorted(power.t, t, side="right")]
        for name in ("accumulated_power", "compressed_accumulated_power"):
            old = records.native_column(data, _NUMBERS[name])
            new, rows = old.copy(), np.flatnonzero(np.isfinite(old) & np.isfinite(t))
            if name == "accumulated_power":
                new[rows] = _moved_counter(old[rows], added[rows])
            else:
                unwrapped = np.cumsum(np.diff(old[rows], prepend=0) % _WRAP)
                new[rows] = _moved_counter(unwrapped, added[rows]) % _WRAP
            self._change(Key(_NUMBERS[name]), new, np.isfinite(old) & (new != old))


def _native(activity: Activity, name: str, repair: Repair) -> Mask:
    """A reading that lies elsewhere in the file is written too. Or a program that reads only the
    profile's own field would see the repaired seconds, and no others."""
    own = activity.in_records[name]
    elsewhere: Mask = ~(own > 0) & np.isfinite(repair.after) & (repair.after != own)
    return repair.changed | (repair.in_ride & elsewhere)


def _repeats(values: Column, repair: Repair) -> bool:
    """Whether a developer field holds the judged sensor's readings. An app may be a second late."""
    for late in (0, 1, -1):
        shifted = np.roll(values, -late)
        both = repair.in_ride & (shifted > 0) & (repair.before > 0)
        for rows in (both, both & ~repair.changed):
            if rows.any() and np.mean(np.abs(shifted - repair.before)[rows] < 1) >= _ALIKE:
                return True
    return False


def _moved_counter(counter: Column, added: Column) -> Column:
    """The work so far, with what the repair has added so far. It never falls, but for where the
    device starts it again, as at each leg of a multi-sport file."""
    moved = np.empty_like(counter)
    for rows in np.split(np.arange(len(counter)), np.flatnonzero(np.diff(counter) < 0) + 1):
        earlier = added[rows[0] - 1] if len(rows) and rows[0] else 0.0
        moved[rows] = np.maximum.accumulate(counter[rows] + added[rows] - earlier)
    return moved.clip(min=0).round()
