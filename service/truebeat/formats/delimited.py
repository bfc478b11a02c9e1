"""CSV as people have it: any separator, with titles, notes and gaps around the table."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from itertools import islice, zip_longest

import numpy as np

from truebeat.formats import hints, preamble
from truebeat.formats.headings import UNITS, plain, recognise, recognise_all
from truebeat.formats.recording import (
    MAX_SAMPLES,
    FormatError,
    NotARide,
    Recording,
    check_count,
    quote,
)
from truebeat.formats.table import Cells, Table

_SEPARATORS = (",", ";", "\t", "|", " ")
_MAX_PREAMBLE = 500  # lines above the header; Wahoo lists every lap there
_MAX_LINE = 10_000  # characters
_GLANCE = 200  # rows
_MAX_NOTE = 10  # lines in one quoted cell
_MAX_CELLS = 20 * MAX_SAMPLES
_DIGIT = re.compile(r"\d")
_LABEL = re.compile(r"[^\W\d]")
_TOTAL = re.compile(r"total|gesamt|summ|average|(?<![a-z])(avg|mean|max|min)", re.IGNORECASE)
_PLAIN_HEADER = re.compile(r"\w+(,\w+)+\n", re.ASCII)
_PLAIN_BODY = b"0123456789.,-\n"


def read(text: str, warnings: list[str]) -> list[Recording]:
    check_count(text.count("\n") - _MAX_PREAMBLE)
    if sum(map(text.count, _SEPARATORS[:-1])) > _MAX_CELLS:
        raise FormatError(f"the file holds more than {_MAX_CELLS:,} cells", too_large=True)
    if columns := _plain_numbers(text):
        hints.refuse_summaries(name for name, _ in columns)
        return Table(columns, warnings).to_recordings()
    lines = text.split("\n")
    at, separator = _find_header(lines)
    header = _cells(lines[at], separator)
    hints.refuse_summaries(header)
    units = _cells("".join(lines[at + 1 : at + 2])[:_MAX_LINE], separator)
    if _is_units(units, header):
        pairs = zip_longest(header, units[: len(header)], fillvalue="")
        header = [
            f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name
            for name, unit in pairs
        ]
        lines[at + 1] = ""
    rows, numbers = _rows(lines, at, separator, warnings)
    hints.refuse_days(zip(*rows[:_GLANCE], strict=True))
    # Of a column that is not known, a glance tells whether it may have held readings.
    columns = [
        (header[i], [row[i] for row in (rows if known else rows[:: len(rows) // _GLANCE + 1])])
        for i, known in enumerate(recognise_all(header))
    ]
    above = [_cells(line[:_MAX_LINE], separator) for line in lines[:at]]
    table = Table(columns, warnings, numbers, "." if separator == "," else "")
    return table.to_recordings(*preamble.read(above, warnings))


def _plain_numbers(text: str) -> list[tuple[str, Cells]] | None:
    """The fast path, for a header and then nothing but numbers and commas."""
    header = _PLAIN_HEADER.match(text, 0, _MAX_LINE)
    if header is None or not text.isascii():
        return None
    names = header[0].rstrip().split(",")
    body = text[header.end() :].encode()
    if _worth(names) == 0 or body.translate(None, _PLAIN_BODY) or not body.strip(b",\n"):
        return None
    body = body.removesuffix(b"\n") + b"\n"
    # Twice, because neighbouring empty cells share a comma.
    body = body.replace(b",,", b",nan,").replace(b",,", b",nan,").replace(b",\n", b",nan\n")
    try:
        table = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2)
    except ValueError:
        return None
    return list(zip(names, table.T, strict=True)) if table.shape[1] == len(names) else None


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    # Spreadsheets keep a cell as text with ="..." or a leading apostrophe.
    return [cell.strip().strip("=\"'\u200b\ufeff").strip() for cell in cells]


def _worth(names: list[str]) -> int:
    """How much a row names, if it could be the header; else 0. A summary has no readings."""
    found = {heading.quantity for heading in recognise_all(names) if heading}
    if not (found & {"t", "date"} and found - {"t", "date", "sport", "activity"}):
        return 0
    return len(found) + len(UNITS) * bool(found & {"heart_rate", "power"})


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The line and the separator that name the most, since a summary may stand above the table."""
    head = [line[:_MAX_LINE] for line in lines[:_MAX_PREAMBLE]]
    best, place = 0, None
    for at, line in enumerate(head):
        if re.search("[a-zA-Z]", line) and len(line) < _MAX_LINE:
            for separator in _SEPARATORS:
                # A title is words with spaces between them, so spaces need rows to match.
                if separator == " " and not _has_spaced_rows(line, head[at + 1 : at + 2]):
                    continue
                if separator in line and (worth := _worth(_cells(line, separator))) > best:
                    best, place = worth, (at, separator)
    if place is None:
        raise _no_header(head)
    return place


def _no_header(lines: list[str]) -> FormatError:
    """Says which half of a header is lacking, where some line has the other."""
    time = "a time column ('t', 'time', 'timestamp' or 'secs')"
    readings = "readings ('heart_rate', 'hr', 'power' or 'watts')"
    for line, separator in itertools.product(lines, _SEPARATORS[:-1]):
        names = _cells(line, separator) if separator in line and not _DIGIT.match(line) else []
        found = {heading.quantity for name in names if (heading := recognise(name))}
        if found & {"heart_rate", "power"}:
            return FormatError(f"expected {time} in the header {quote(line)}")
        if line is lines[0]:
            hints.refuse_summaries(names)
        if "t" in found and (missed := hints.unread(names, ())):
            return FormatError(f"expected {readings} in the header; {missed[0]}")
    first = next((line for line in lines if line.strip()), "")
    return NotARide(
        f"expected a FIT, TCX, GPX or JSON file, or a CSV header with {time} and {readings}; "
        f"the file starts {quote(first)}"
    )


def _has_spaced_rows(header: str, following: list[str]) -> bool:
    return any(
        len(row.split()) == len(header.split()) and row.strip()[:1].isdigit() for row in following
    )


def _rows(
    lines: list[str], at: int, separator: str, warnings: list[str]
) -> tuple[list[list[str]], list[int]]:
    """The rows under the header at its width, and their line numbers."""
    header = _cells(lines[at], separator)
    width, is_total = len(header), _totals(header, lines[at + 1 : at + _GLANCE], separator)
    rows: list[list[str]] = []
    numbers: list[int] = []
    misfits: list[int] = []
    short = 0
    numbered = enumerate(islice(lines, at + 1, None), at + 2)
    for number, line in numbered:
        if line.count('"') % 2 and line.rpartition('"')[0].endswith(separator):
            line = _join_quoted(line, lines, number, numbered)
        if len(line) > _MAX_LINE:
            misfits.append(number)
            continue
        row = _cells(line, separator)
        if (
            row == header
            or not _DIGIT.search(line)
            or line.startswith(("# ", "//"))
            or is_total(row)
        ):
            continue
        # A short last line is a cut one, unless short lines are this file's habit.
        cut = len(row) < width and number == len(lines) and rows and not short
        if any(row[width:]) or cut:
            misfits.append(number)
            continue
        short += len(row) < width
        rows.append(row[:width] + [""] * (width - len(row)))
        numbers.append(number)
        if len(rows) * width > _MAX_CELLS:
            raise FormatError(f"the file holds more than {_MAX_CELLS:,} cells", too_large=True)
    if misfits:
        message = f"line {misfits[0]:,} does not have the header's {width} cells"
        if len(misfits) > 1 + len(rows) / 20:
            raise FormatError(
                f"{message}, so its columns are ambiguous; with decimal commas, separate the "
                "cells with semicolons"
            )
        warnings.append(f"{message}; left out ({len(misfits):,} in all)")
    return rows, numbers


def _totals(header: list[str], first: list[str], separator: str) -> Callable[[list[str]], bool]:
    """Tells a row of totals, among the samples or after them, by a label in place of a time."""
    headings = enumerate(recognise_all(header))
    clock = next((i for i, h in headings if h and h.quantity in ("t", "date")), 0)
    starts = [_cells(line[:_MAX_LINE], separator)[:1] for line in first if _DIGIT.search(line)]
    starts_with_words = 2 * sum(bool(_LABEL.match("".join(x))) for x in starts) > len(starts)

    def is_total(row: list[str]) -> bool:
        if not row or not _LABEL.match(row[0]) or (clock and any(row[clock : clock + 1])):
            return False
        sparse = 2 * sum(map(bool, row)) <= len(header) and not starts_with_words
        return sparse or bool(_TOTAL.search(row[0]))

    return is_total


def _join_quoted(line: str, lines: list[str], number: int, rest: Iterator[tuple[int, str]]) -> str:
    """A row whose note has line breaks in it. A stray quote must not swallow the ride."""
    for count, later in enumerate(lines[number : number + _MAX_NOTE], 1):
        if later.count('"') % 2:
            return " ".join([line, *(text for _, text in islice(rest, count))])
    return line


def _is_units(row: list[str], header: list[str]) -> bool:
    """Some exporters put the units on a second line."""
    pairs = [
        (h, plain(cell)) for name, cell in zip(header, row, strict=False) if (h := recognise(name))
    ]
    named = any(cell in UNITS[heading.quantity] for heading, cell in pairs)
    return named and not any(cell.isdigit() for _, cell in pairs)
