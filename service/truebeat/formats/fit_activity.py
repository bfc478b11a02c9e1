"""From FIT's messages, as a FIT file or FitCSVTool gives them, to recordings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from fitdecode.profile import FIELD_TYPES
from numpy.typing import NDArray

from truebeat.formats import clocks, hints, sports
from truebeat.formats.fit_beats import Beats
from truebeat.formats.fit_clock import Clock
from truebeat.formats.fit_devices import sensors_of
from truebeat.formats.recording import Column, NotARide, Recording, build

READINGS = ("heart_rate", "power")
COLUMNS = (*READINGS, "cadence", "speed", "altitude", "grade", "temperature", "distance")
DEVELOPER = "developer_"  # before a channel's name, for a developer field that declares itself so
RECORD_COLUMNS = ("timestamp", *COLUMNS, *(DEVELOPER + name for name in READINGS))
_SAME_RIDE = 10.0  # s between two sessions of one sport; some apps write one for each lap
_NO_ACTIVITY = {2, 3, 5, 6, 7, 9, 10, 11, 14, 15, 20, 28, 32, 34, 35, 44, 49}  # types of file
_GENERIC, _BY_SUB_SPORT = 0, (0, 4, 10)  # and fitness equipment, and training
_ANY_SPORT = {0, 2, 3, 4, 7, 8, 9, 10, 13, 46, 48, 49, 50, 51, 52, 58, 254}  # such as road or map
_NEWER_SUB_SPORTS = {127: "e_bike_enduro"}  # than fitdecode's profile


class Message(NamedTuple):
    """Any message but a record."""

    name: str
    fields: Mapping[str, Any]  # the valid ones; an enum is its number
    row: int  # how many records came before it


class Activity:
    """All of a file's records in the order written, and what its other messages say of them.

    `records` has each of `RECORD_COLUMNS`, with NaN where a record has no such field.
    """

    def __init__(
        self, records: Mapping[str, Column], messages: Iterable[Message], warnings: list[str]
    ) -> None:
        self._warnings = warnings
        self._sessions: dict[float, str] = {}  # by start; written at a leg's start or at the end
        self._announced: dict[float, str] = {}  # from `sport` messages, which survive a crash
        self._devices: list[Mapping[str, Any]] = []
        self._hidden: list[str] = []  # the names of what may be a channel that was not read
        self._other_type: int | None = None
        self._correlations: dict[float, float] = {}  # the date of a system time
        self._beats = Beats()
        passed = self._gather(messages, records["timestamp"])
        columns = {name: np.where(passed, np.nan, values) for name, values in records.items()}
        self.timestamps: Column = columns["timestamp"]
        self._clock = Clock(self.timestamps, self._correlations)
        self.in_records = {name: columns[name] for name in READINGS}
        self._columns = {name: columns[name] for name in COLUMNS}
        for name in READINGS:
            self._fill(name, columns[DEVELOPER + name])
        strap = self._beats.at(self.timestamps)  # it wins over the records, as in Garmin's SDK
        self._columns["heart_rate"] = np.where(np.isnan(strap), self._columns["heart_rate"], strap)
        self.readings = {name: self._columns[name] for name in READINGS}
        readings = list(self.readings.values())
        self.t = clocks.unwound(self._clock.seconds(self.timestamps), readings, warnings)

    def _gather(self, messages: Iterable[Message], timestamps: Column) -> NDArray[np.bool_]:
        """Gives the records that are passed over, as those of a file that is no activity."""
        passed = np.zeros(len(timestamps), np.bool_)
        passing = False
        for name, fields, row in messages:
            if name == "file_id":
                if passing != holds_no_activity(fields):
                    passed[row:] = passing = not passing
                if passing:
                    self._other_type = fields["type"]
            elif name == "hr":
                self._beats.add(fields)
            elif name == "device_info":
                self._devices.append(fields)
            elif name == "timestamp_correlation":
                system, date = (as_number(fields.get(k)) for k in ("system_timestamp", "timestamp"))
                self._correlations[system] = date
            elif name == "field_description":
                self._hidden.append(str(fields.get("field_name", "")))
            elif name == "session":
                start = as_number(fields.get("start_time"))
                self._sessions[-math.inf if math.isnan(start) else start] = _activity(fields)
                self._hidden += [k for k in ("avg_heart_rate", "avg_power") if fields.get(k)]
            elif name == "sport" and not passing:
                after = timestamps[row - 1] + 1 if row and not passed[row - 1] else math.nan
                self._announced[-math.inf if math.isnan(after) else after] = _activity(fields)
        return passed

    def _fill(self, name: str, other: Column) -> None:
        """A device writes zeros for a sensor that only an app on it listens to."""
        own = self._columns[name]
        lacking = ~(own > 0) if name == "heart_rate" or not (own > 0).any() else np.isnan(own)
        self._columns[name] = np.where(lacking & ~np.isnan(other), other, own)

    def recordings(self) -> list[Recording]:
        if self._other_type is not None and np.isnan(self.t).all():
            raise not_an_activity(self._other_type)
        present = [name for name, values in self._columns.items() if (values > 0).any()]
        self._warnings += hints.unread(self._hidden, [*present, "cadence"], "field")
        # A crash takes the last sessions with it.
        lost = not self._sessions or (self._warnings and len(self._announced) > len(self._sessions))
        starts = self._announced if lost else self._sessions
        moments = self._clock.seconds(np.array(list(starts), np.float64)).tolist()
        legs = self._legs(sorted(zip(moments, starts.values(), strict=True)), bool(lost))
        # The first leg takes any early records.
        leg_of = np.searchsorted([start for start, _ in legs[1:]], self.t, side="right")
        order = np.argsort(leg_of, kind="stable")
        parts = np.split(order, np.searchsorted(leg_of[order], np.arange(1, len(legs))))
        columns, sensors = {"t": self.t, **self._columns}, sensors_of(self._devices)
        implied = hints.activity(self._hidden)
        return [
            replace(
                build({k: v[rows] for k, v in columns.items()}, activity, implied=implied),
                sensors=sensors,
            )
            for rows, (_, activity) in zip(parts, legs, strict=True)
            if len(rows)
        ]

    def _legs(self, starts: list[tuple[float, str]], announced: bool) -> list[tuple[float, str]]:
        """One begins where the sport changes, and where a session follows a break."""
        t, legs = np.sort(self.t[np.isfinite(self.t)]), starts[:1]
        for start, activity in starts[1:]:
            row = int(np.searchsorted(t, start))
            apart = 0 < row < len(t) and t[row] - t[row - 1] > _SAME_RIDE
            if activity != legs[-1][1] or (apart and not announced):
                legs.append((start, activity))
        return legs or [(0, "")]


def not_an_activity(file_type: int) -> NotARide:
    kind = FIELD_TYPES["file"].enum.get(file_type, str(file_type))
    return NotARide(f"nothing to judge: this FIT file is of the type {kind!r}, and no activity")


def holds_no_activity(fields: Mapping[str, Any]) -> bool:
    return fields.get("type") in _NO_ACTIVITY


def as_number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _activity(fields: Mapping[str, Any]) -> str:
    number, sub_number = fields.get("sport", _GENERIC), fields.get("sub_sport", _GENERIC)
    sport: str = FIELD_TYPES["sport"].enum.get(number, f"FIT's sport {number}")
    if sub_number in _ANY_SPORT:
        return sport
    sub_sports = FIELD_TYPES["sub_sport"].enum | _NEWER_SUB_SPORTS
    sub_sport: str = sub_sports.get(sub_number, "" if number else f"FIT's sub-sport {sub_number}")
    if number in _BY_SUB_SPORT:
        return sub_sport or sport
    unlike = sports.named(sport) and not sports.named(sports.in_words(f"{sport} {sub_sport}"))
    return sub_sport if unlike else sport
