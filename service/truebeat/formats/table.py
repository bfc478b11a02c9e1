"""From named columns, whether of CSV or of JSON, to recordings."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from truebeat.formats import elapsed, hints, numerals, times, units
from truebeat.formats.fit_clock import Clock
from truebeat.formats.headings import FIT_RECORD, UNITS, Heading, plain, recognise_all
from truebeat.formats.recording import (
    Column,
    FormatError,
    NotARide,
    Recording,
    Start,
    build,
    check_count,
    quote,
)

Cells: TypeAlias = Column | list[str]

# Names that give away an exporter which writes zeros for a sensor that was not there.
_ZERO_FILLERS = {"secs", "minutes", "hrheartrate", "pwrinstpwr"}
_NO_TEMPERATURE = -255  # GoldenCheetah's
_MOST_ACTIVITIES = 1000  # more changes than this are of something else
_ESSENTIAL = ("t", "heart_rate", "power")


class Table:
    """`lines` gives each row's line in the file, and `usual_mark` its likely decimal mark."""

    def __init__(
        self,
        columns: list[tuple[str, Cells]],
        warnings: list[str],
        lines: Sequence[int] | None = None,
        usual_mark: str = ".",
    ) -> None:
        self._warnings, self._lines, self._usual_mark = warnings, lines, usual_mark
        self._found: dict[str, list[tuple[Heading, Cells]]] = {}  # by quantity, best first
        self._extras: dict[str, Column] = {}
        self._marks: set[str] = set()
        self._unknown: list[str] = []  # the headings of other columns that hold numbers
        self._read: list[str] = []
        self._channels: dict[str, Column] = {}  # by quantity, as are the headings that they had
        self._headings: dict[str, Heading] = {}
        self._in_cells: dict[str, str] = {}  # the unit that a column's cells name, by its heading
        headings = recognise_all([text for text, _ in columns])
        for (text, cells), heading in zip(columns, headings, strict=True):
            check_count(len(cells))
            if heading:
                self._found.setdefault(heading.quantity, []).append((heading, cells))
            elif isinstance(cells, np.ndarray):
                self._extras[text] = cells
                self._unknown += [text] * bool(np.nan_to_num(cells).any())
            elif any(re.search("[1-9]", cell) for cell in cells):
                self._unknown.append(text)
        self._dates, self._sports = self._take_words("date"), self._take_words("sport")
        self._activities = [cells for _, cells in self._found.pop("activity", [])]
        for rivals in self._found.values():
            rivals.sort(key=lambda column: _preference(column[0]))
            for _, cells in rivals:
                if isinstance(cells, list):
                    found = filter(None, map(numerals.split, set(cells)))
                    self._marks |= numerals.decimal_marks(numeral for numeral, _ in found)
        names = {heading.name for rivals in self._found.values() for heading, _ in rivals}
        self._has_our_units = "t" in names
        self._fills_with_zeros = bool(names & _ZERO_FILLERS)

    def to_recordings(
        self, activity: str = "", start: Start | None = None, implied: str = ""
    ) -> list[Recording]:
        """One, unless a column of sports or of activity ids changes."""
        if "t" not in self._found and not self._dates:
            kind = FormatError if self._found.keys() & {"heart_rate", "power"} else NotARide
            raise kind("expected a column of times, such as 't', 'time' or 'timestamp'")
        for quantity, rivals in self._found.items():
            if quantity != "t" and (best := self._best(rivals)):
                self._headings[quantity], self._channels[quantity] = best
        columns = {"t": self._times(), **self._channels}
        columns = units.settle(columns, self._headings, self._warnings, ours=self._has_our_units)
        self._warnings += hints.unread(self._unknown, columns)
        implied = implied or hints.activity([*self._read, *self._unknown])
        recordings = []
        for rows in self._parts(len(columns["t"])):
            said = next(filter(None, self._sports[rows]), activity)
            part, extras = (
                {k: v[rows] for k, v in each.items()} for each in (columns, self._extras)
            )
            recordings.append(build(part, said, extras, start, implied=implied))
            hints.refuse_sparse(recordings[-1].samples)
        return recordings

    def _parts(self, count: int) -> list[slice]:
        edges = {0, count}
        for cells in (self._sports, *self._activities):
            given = [(row, cell) for row, cell in enumerate(cells) if cell and cell == cell]
            edges |= {row for (_, old), (row, new) in itertools.pairwise(given) if old != new}
        if len(edges) > _MOST_ACTIVITIES:
            edges = {0, count}
        return [slice(*pair) for pair in itertools.pairwise(sorted(edges))]

    def _take_words(self, quantity: str) -> list[str]:
        columns = self._found.pop(quantity, [])
        return next((cells for _, cells in columns if isinstance(cells, list)), [])

    def _times(self) -> Column:
        """The best column of times that can be read; or else the best one's error."""
        clocks = list(self._found.get("t", []))
        if self._dates:
            clocks.append((Heading("date", "t", "date", 0, ""), self._dates))
        errors = []
        for heading, cells in clocks:
            said = len(self._warnings)
            try:
                return self._time(heading, cells)
            except FormatError as error:
                del self._warnings[said:]
                errors.append(error)
        raise errors[0]

    def _time(self, heading: Heading, cells: Cells) -> Column:
        named = {
            quantity: values
            for quantity, values in self._channels.items()
            if self._headings[quantity].unit or quantity in ("latitude", "longitude")
        }
        if isinstance(cells, list) and times.is_text(cells):
            if self._dates and cells is not self._dates and not any(map(times.has_date, cells)):
                cells = [" ".join(pair).strip() for pair in zip(self._dates, cells, strict=True)]
            t = times.from_text(cells, self._warnings, heading.form)
            self._report(heading, cells, t, "a time")
            t = elapsed.from_clock(heading, t, self._channels, named, self._warnings)
        elif not heading.has_known_unit:
            raise FormatError(_unknown_unit(heading))
        elif heading.text.startswith(FIT_RECORD):
            t = self._numbers(heading, cells)
            t = Clock(t).seconds(t)
        else:
            t = self._numbers(heading, cells)
            heading = self._with_unit(heading)
            if not heading.unit:
                t = times.from_numbers(t)
            elif heading.scale(heading.unit)[1] > 1:  # 0.0167 minutes is meant as one second
                with np.errstate(over="ignore"):
                    t = np.round(t, 1)
            t = elapsed.from_numbers(heading, t, self._channels, named)
        times.check_detail(heading.text, t)
        return t

    def _best(self, rivals: list[tuple[Heading, Cells]]) -> tuple[Heading, Column] | None:
        """The first of a quantity's columns that holds readings."""
        for at, (heading, cells) in enumerate(rivals):
            values = self._channel(heading, cells)
            if values is None:
                continue
            for twin, twin_cells in rivals[at + 1 :]:
                if (twin.name, twin.unit) == (heading.name, heading.unit):
                    other = self._channel(twin, twin_cells)
                    if other is not None and not np.array_equal(values, other, equal_nan=True):
                        raise FormatError(
                            f"the columns {quote(heading.text)} and {quote(twin.text)} are "
                            "ambiguous: they share a name, and differ; remove or rename one"
                        )
            self._read += [heading.text] * bool(np.nan_to_num(values).any())
            return self._with_unit(heading), values
        return None

    def _with_unit(self, heading: Heading) -> Heading:
        """The heading of a column that has been read, with any unit that its cells name."""
        return replace(heading, unit=heading.unit or self._in_cells.get(heading.text, ""))

    def _channel(self, heading: Heading, cells: Cells) -> Column | None:
        if not heading.has_known_unit:
            self._warnings.append(f"{_unknown_unit(heading)}; left it out")
            return None
        values = self._numbers(heading, cells)
        if heading.unit == "hz":  # a whole number a minute, written to a few decimals
            values = np.round(values)
        if heading.quantity == "temperature":
            values = np.where(values == _NO_TEMPERATURE, np.nan, values)
        if np.isnan(values).all() or (self._fills_with_zeros and not np.nan_to_num(values).any()):
            return None
        return values

    def _numbers(self, heading: Heading, cells: Cells) -> Column:
        """A column's values in our unit. A cell may name its own, as in `28 km/h`."""
        if isinstance(cells, np.ndarray):
            return heading.converted(cells, heading.unit)
        readable, written, scales, units_in_cells = [], [], [], ""
        for cell in dict.fromkeys(cells):
            if part := numerals.split(cell):
                unit = plain(part[1])
                if not unit or unit in UNITS[heading.quantity]:
                    units_in_cells = units_in_cells or unit
                    readable.append(cell)
                    written.append(part[0])
                    scales.append(heading.scale(unit or heading.unit))
        mark = numerals.choose_mark(heading.text, written, self._marks, self._usual_mark)
        distinct = _convert(numerals.to_floats(written, mark), *np.reshape(scales, (-1, 2)).T)
        value_of = dict(zip(readable, distinct.tolist(), strict=True))
        values = np.array([value_of.get(cell, np.nan) for cell in cells], dtype=np.float64)
        self._report(heading, cells, values, "a number")
        if units_in_cells:
            self._in_cells[heading.text] = units_in_cells
        return values

    def _report(self, heading: Heading, cells: list[str], values: Column, wanted: str) -> None:
        """Name the cells that could not be read. A few are damage; most is another kind of file."""
        unread = np.flatnonzero(np.isnan(values)).tolist()
        bad = [row for row in unread if not numerals.is_missing(cells[row])]
        if not bad:
            return
        place = f"line {self._lines[bad[0]]:,}" if self._lines else f"sample {bad[0] + 1:,}"
        message = (
            f"{place}: expected {wanted} in the column {quote(heading.text)}, "
            f"got {quote(cells[bad[0]])}"
        )
        if heading.quantity in _ESSENTIAL and len(bad) > len(cells) - len(unread):
            raise FormatError(message)
        self._warnings.append(f"{message}; taken as missing ({len(bad):,} in all)")


def _preference(heading: Heading) -> tuple[bool, int]:
    """Lower is better. A speed that names its unit leaves nothing to work out."""
    return heading.quantity == "speed" and not heading.unit, heading.rank


def _unknown_unit(heading: Heading) -> str:
    known = ", ".join(UNITS[heading.quantity])
    return f"expected the column {quote(heading.text)} in one of the units {known}"


def _convert(values: Column, zero: float | Column, factor: float | Column) -> Column:
    with np.errstate(over="ignore"):
        return (values - zero) * factor
