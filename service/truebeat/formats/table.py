"""From named columns, whether of CSV or of JSON, to a recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from truebeat.formats import numerals, times
from truebeat.formats.headings import UNITS, Heading, plain, recognise
from truebeat.formats.recording import Column, FormatError, Recording, build, check_count, quote

Cells: TypeAlias = Column | list[str]

# These exporters write a column of zeros for a sensor that was not there.
_ZERO_FILLERS = {"secs", "minutes", "hrheartrate", "pwrinstpwr"}
_NO_TEMPERATURE = -255  # GoldenCheetah's
_FASTEST = 14.0  # m/s; nobody's usual speed is 50 km/h, so a column above this is in another unit
_MOST_SHARING = 8  # rows to a time; a device that writes partial records writes about four


@dataclass(slots=True)
class Table:
    columns: list[tuple[str, Cells]]
    warnings: list[str]
    lines: Sequence[int] | None = None  # of each row, in the file
    usual_mark: str = "."  # the decimal mark that the kind of file implies, if any
    _marks: set[str] = field(default_factory=set)

    def to_recording(self, activity: str = "") -> Recording:
        """Raises FormatError without a column of times."""
        known: list[tuple[Heading, Cells]] = []
        extras: dict[str, Column] = {}
        for text, cells in self.columns:
            check_count(len(cells))
            if heading := recognise(text):
                known.append((heading, cells))
            elif isinstance(cells, np.ndarray):
                extras[text] = cells
        known.sort(key=lambda column: column[0].rank)
        words = {h.quantity: cells for h, cells in known if h.quantity in ("date", "sport")}
        known = [(h, cells) for h, cells in known if h.quantity not in words]
        for _, cells in known:
            if isinstance(cells, list):
                found = filter(None, map(numerals.split, set(cells)))
                self._marks |= numerals.decimal_marks(numeral for numeral, _ in found)

        clocks = [column for column in known if column[0].quantity == "t"]
        columns = {"t": self._times(clocks, words.get("date"))}
        names = {heading.name for heading, _ in known}
        chosen: dict[str, Heading] = {}
        for heading, cells in known:
            rival = chosen.get(heading.quantity)
            if heading.quantity == "t" or (
                rival and (rival.name, rival.unit) != (heading.name, heading.unit)
            ):
                continue
            values = self._channel(heading, cells, ours="t" in names)
            if np.isnan(values).all() or (
                names & _ZERO_FILLERS and not np.nan_to_num(values).any()
            ):
                continue
            if rival and not np.array_equal(values, columns[heading.quantity], equal_nan=True):
                raise FormatError(
                    f"the columns {quote(rival.text)} and {quote(heading.text)} are ambiguous: "
                    "they differ, and share a name; remove or rename one"
                )
            chosen[heading.quantity], columns[heading.quantity] = heading, values
        if isinstance(sports := words.get("sport"), list) and any(sports):
            activity = Counter(filter(None, sports)).most_common(1)[0][0]
        return build(columns, activity, extras)

    def _times(self, clocks: list[tuple[Heading, Cells]], dates: Cells | None) -> Column:
        """The first column of times that is filled in and fine enough to tell samples apart."""
        if isinstance(dates, list):
            clocks = [*clocks, (Heading("date", "t", "date", 0, ""), dates)]
        problem = FormatError("expected a column of times, such as 't', 'time' or 'timestamp'")
        for heading, cells in clocks:
            notes = len(self.warnings)
            try:
                return self._time(heading, cells, None if cells is dates else dates)
            except FormatError as error:
                del self.warnings[notes:]
                problem = error if cells is clocks[0][1] else problem
        raise problem

    def _time(self, heading: Heading, cells: Cells, dates: Cells | None) -> Column:
        if isinstance(cells, list) and 2 * sum(":" in cell or "T" in cell for cell in cells) > sum(
            map(bool, cells)
        ):
            if isinstance(dates, list) and not any(map(times.has_date, cells)):
                cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
            t = times.from_text(cells, self.warnings)
            self._report(heading, cells, t, "a time")
        elif heading.has_known_unit:
            t = self._numbers(heading, cells)
            if not heading.unit:
                t = times.from_numbers(t)
            elif heading.scale(heading.unit)[1] > 1:  # 0.0167 minutes is meant as one second
                with np.errstate(over="ignore"):
                    t = np.round(t, 1)
        else:
            raise FormatError(f"the column {quote(heading.text)} is in a unit that is not known")
        known = t[np.isfinite(t)]
        if len(t) and not len(known):
            raise FormatError(f"the column {quote(heading.text)} holds no times")
        if not np.all(known[1:] > known[:-1]):
            distinct = np.unique(known)
            coarse = len(distinct) == 1 or np.diff(distinct).min() >= 60
            if coarse and len(known) > _MOST_SHARING * len(distinct):
                raise FormatError(
                    f"the column {quote(heading.text)} is too coarse: {len(known):,} rows share "
                    f"{len(distinct):,} times; export it again with seconds and all its digits"
                )
        return t

    def _channel(self, heading: Heading, cells: Cells, *, ours: bool) -> Column:
        if not heading.has_known_unit:
            units = ", ".join(UNITS[heading.quantity])
            self.warnings.append(f"left out the column {quote(heading.text)}: expected {units}")
            return np.full(len(cells), np.nan)
        values = self._numbers(heading, cells)
        if heading.quantity == "temperature":
            values = np.where(values == _NO_TEMPERATURE, np.nan, values)
        bare = heading.quantity == "speed" and not heading.unit and not ours
        if bare and np.sum(values > _FASTEST) > np.sum(values > 0) / 2:
            self.warnings.append(
                f"left out the column {quote(heading.text)}: its unit is ambiguous, since it is "
                "too fast for m/s; name it 'speed (km/h)' or 'speed (mph)'"
            )
            return np.full(len(cells), np.nan)
        return values

    def _numbers(self, heading: Heading, cells: Cells) -> Column:
        """A column's values in our unit. A cell may name its own, as in `28 km/h`."""
        if isinstance(cells, np.ndarray):
            return _convert(cells, *heading.scale(heading.unit))
        parts = {cell: part for cell in dict.fromkeys(cells) if (part := numerals.split(cell))}
        parts = {cell: (numeral, plain(unit)) for cell, (numeral, unit) in parts.items()}
        parts = {
            cell: part
            for cell, part in parts.items()
            if not part[1] or part[1] in UNITS[heading.quantity]
        }
        written = [numeral for numeral, _ in parts.values()]
        mark = numerals.choose_mark(heading.text, written, self._marks, self.usual_mark)
        scales = np.array([heading.scale(unit or heading.unit) for _, unit in parts.values()])
        distinct = _convert(numerals.to_floats(written, mark), *scales.reshape(-1, 2).T)
        value_of = dict(zip(parts, distinct.tolist(), strict=True))
        values = np.array([value_of.get(cell, np.nan) for cell in cells], dtype=np.float64)
        self._report(heading, cells, values, "a number")
        return values

    def _report(self, heading: Heading, cells: list[str], values: Column, wanted: str) -> None:
        """Name the cells that could not be read. A few are damage; most is another kind of file."""
        unread = np.flatnonzero(np.isnan(values)).tolist()
        bad = [row for row in unread if cells[row].lower() not in numerals.MISSING]
        if not bad:
            return
        place = f"line {self.lines[bad[0]]:,}" if self.lines else f"sample {bad[0] + 1:,}"
        message = (
            f"{place}: expected {wanted} in the column {quote(heading.text)}, "
            f"got {quote(cells[bad[0]])}"
        )
        if heading.quantity in ("t", "heart_rate", "power") and len(bad) > len(cells) - len(unread):
            raise FormatError(message)
        self.warnings.append(f"{message}; taken as missing ({len(bad):,} in all)")


def _convert(values: Column, zero: float | Column, factor: float | Column) -> Column:
    with np.errstate(over="ignore"):
        return (values - zero) * factor
