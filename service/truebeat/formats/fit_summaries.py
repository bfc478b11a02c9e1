"""The figures of a FIT file's sessions, laps, segments, splits and zones, after a repair."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from truebeat.formats import zones
from truebeat.formats.fit_editing import Field, Key, Message
from truebeat.formats.fit_profile import FIELDS, SESSION, TIME_IN_ZONE
from truebeat.formats.fit_records import Description
from truebeat.formats.fit_spans import Summary
from truebeat.formats.headings import plain
from truebeat.formats.recording import Column
from truebeat.formats.totals import Figure, Series, revised

ZONE_MESSAGES = {8: "heart_rate", 9: "power"}  # `hr_zone` and `power_zone`, one for each zone
_FIGURES = {
    "avg_heart_rate": ("heart_rate", Figure.MEAN),
    "max_heart_rate": ("heart_rate", Figure.MAXIMUM),
    "min_heart_rate": ("heart_rate", Figure.MINIMUM),
    "avg_power": ("power", Figure.MEAN),
    "max_power": ("power", Figure.MAXIMUM),
    "max_power_position": ("power", Figure.PARTIAL_MAXIMUM),
    "normalized_power": ("power", Figure.NORMALISED),
    "total_work": ("power", Figure.WORK),
}
# Each is normalised power to this exponent, times what a repair leaves alone.
_FROM_NORMALISED = {"intensity_factor": 1, "training_stress_score": 2}
_DEVELOPERS_NAMES = {
    "avg_power": re.compile(r"(lap|(lap)?(avg|average))power|power(avg|average)"),
    "max_power": re.compile(r"(lap)?max(imum)?power|powermax"),
    "normalized_power": re.compile(r"(lap)?normali[sz]edpower"),
}
_MS = 1000  # in a second


class _Zoned(NamedTuple):
    times: str  # the name of that field
    boundaries: Key  # in a `time_in_zone` message


_ZONED = {
    "heart_rate": _Zoned("time_in_hr_zone", Key(6)),
    "power": _Zoned("time_in_power_zone", Key(9)),
}


def revised_figures(
    summary: Summary, channels: Mapping[str, Series], described: Mapping[Key, Description]
) -> Iterator[Field]:
    """All but the zones. `described` has the developer fields that follow the repair."""
    message, numbers = summary.message, FIELDS[summary.message.number]
    within = {name: series.within(summary.spans) for name, series in channels.items()}
    for name, (channel, figure) in _FIGURES.items():
        if name in numbers and channel in within:
            stated = message.numbers(key := Key(numbers[name]))
            if len(stated):
                yield message.holding(key, [revised(figure, x, within[channel]) for x in stated])
    for key in (field.key for field in message.fields if field.key in described):
        description, stated = described[key], message.numbers(key)
        named = _figure_named(description, numbers)
        if named and len(stated) == 1 and (channel := _FIGURES[named][0]) in within:
            value = revised(_FIGURES[named][1], description.value(stated[0]), within[channel])
            yield message.holding(key, [description.raw(value)])
    if message.number == SESSION and "power" in within and within["power"].is_repaired:
        yield from _from_normalised(message, within["power"])


def _figure_named(description: Description, numbers: Mapping[str, int]) -> str | None:
    by_number = (name for name in _FIGURES if numbers.get(name, -1) == description.native_field)
    words = plain(description.name)
    by_name = (name for name, pattern in _DEVELOPERS_NAMES.items() if pattern.fullmatch(words))
    return next(by_name, None) or next(by_number, None)


def _from_normalised(session: Message, power: Series) -> Iterator[Field]:
    before, after = power.normalised
    if (stated := session.value(FIELDS[SESSION]["normalized_power"])) > 0:
        before, after = stated, revised(Figure.NORMALISED, stated, power)
    for name, exponent in _FROM_NORMALISED.items():
        number = FIELDS[SESSION][name]
        if before > 0 and (stated := session.value(number)) > 0:
            yield session.holding(Key(number), [stated * (after / before) ** exponent])


class Zones:
    """One channel's times in zones. Most of the messages that hold them have no boundaries."""

    def __init__(
        self, channel: str, series: Series, summaries: list[Summary], listed: list[Message]
    ) -> None:
        """`listed` are the file's `ZONE_MESSAGES`."""
        self._fields, self._series = _ZONED[channel], series
        self._sessions = [each for each in summaries if each.of_session]
        given = [self._own_boundaries(each.message) for each in summaries]
        given += _listed_boundaries([m for m in listed if ZONE_MESSAGES[m.number] == channel])
        self._given = list({each.tobytes(): each for each in given if len(each)}.values())

    def revised(self, summary: Summary) -> Iterator[Field]:
        stated, series = self._stated(summary.message), self._series.within(summary.spans)
        if len(stated) < 2 or not series.is_repaired:
            return
        if (boundaries := self._boundaries(summary, stated, series)) is not None:
            key = Key(FIELDS[summary.message.number][self._fields.times])
            times = zones.revised_times(stated, boundaries, series)
            yield summary.message.holding(key, times * _MS)

    def _boundaries(self, summary: Summary, stated: Column, series: Series) -> Column | None:
        if len(own := self._own_boundaries(summary.message)):
            return zones.best_boundaries(stated, [own], series)
        best = zones.best_boundaries(stated, self._given, series)
        if best is not None and zones.fits(stated, best, series):
            return best
        for session in self._sessions:  # it has more readings to infer from than one of its laps
            whole = self._stated(session.message)
            covers = any(start <= series.t[0] < end for start, end in session.spans)
            if covers and len(whole) == len(stated):
                return zones.inferred_boundaries(whole, self._series.within(session.spans))
        return zones.inferred_boundaries(stated, series)

    def _stated(self, message: Message) -> Column:
        number = FIELDS[message.number].get(self._fields.times)
        return _leading(message.numbers(Key(number))) / _MS if number else np.empty(0)

    def _own_boundaries(self, message: Message) -> Column:
        has_them = message.number == TIME_IN_ZONE
        return _leading(message.numbers(self._fields.boundaries)) if has_them else np.empty(0)


def _leading(values: Column) -> Column:
    """A device pads an array with invalid values."""
    return values[np.logical_and.accumulate((values >= 0) & (values < math.inf))]


def _listed_boundaries(messages: list[Message]) -> list[Column]:
    """Each sport of a file has a list of its own, whose boundaries rise."""
    highs = np.array([high for message in messages if (high := message.value(1)) >= 0])
    return np.split(highs, np.flatnonzero(np.diff(highs) < 0) + 1)
