"""The report as it is printed. Everything goes through `Text`, so no name is read as markup."""

from collections.abc import Sequence
from typing import NamedTuple

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from truebeat.checking.words import Found, Words

_STYLES = {"good": "green", "repaired": "yellow", "unreliable": "bold red", "absent": "dim"}
_MOST_IDS = 3  # of one finding
_WIDEST = 1000  # characters; a pipe gets whole lines, and a narrow terminal wraps them itself


class Shown(NamedTuple):
    label: str
    name: str
    words: Words


def show_all(console: Console, rides: Sequence[Shown]) -> None:
    """Several rides get a line each, and their details only where those are worth reading."""
    if len(rides) > 1:
        _season(console, rides)
    for ride in rides:
        if len(rides) == 1 or ride.words.needs_a_look:
            _show(console, ride.label, ride.words)
    warned: dict[str, list[str]] = {}
    for ride in rides if len(rides) > 1 else ():
        for warning in () if ride.words.needs_a_look else ride.words.warnings:
            warned.setdefault(warning, []).append(ride.name)
    for warning, (first, *others) in warned.items():
        more = f" and {len(others):,} more" if others else ""
        console.print(Text(f"Warning for {first}{more}: {warning}.", "yellow"), soft_wrap=True)
    if len(rides) > 1:
        faulty = sum(any(found.repaired for found in ride.words.findings) for ride in rides)
        noted = sum(any(not found.repaired for found in ride.words.findings) for ride in rides)
        also = f", {noted:,} with notes" if noted else ""
        console.print(Text(f"{len(rides):,} rides, {faulty:,} with anomalies{also}."))


def _season(console: Console, rides: Sequence[Shown]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in ("Start, UTC", "Sport", "Length", "Heart rate", "Power", "File"):
        table.add_column(heading, justify="right" if heading == "Length" else "left", no_wrap=True)
    for _, name, words in rides:
        sensors = (Text(line.brief, _STYLES[line.status]) for line in words.quality)
        table.add_row(*map(Text, (words.date, words.sport, words.length)), *sensors, Text(name))
    for line in console.render_lines(table, console.options.update_width(_WIDEST), pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text, soft_wrap=True)
    console.print()


def _show(console: Console, label: str, words: Words) -> None:
    console.print(Text(label, "bold"), soft_wrap=True)
    for line in words.quality:
        _line(console, f"{line.text}. {line.advice}".rstrip(), _STYLES[line.status])
    _line(console, words.facts, "dim")
    for warning in words.warnings:
        _line(console, f"Warning: {warning}.", "yellow")
    if words.verdict:
        _line(console, words.verdict, "")
    rows = [finding.row for finding in words.findings]
    _table(console, ("At", "Anomaly", "Confidence" * any(row[2] for row in rows)), rows, "rlr")
    if words.findings or words.corrections:
        console.print()
    if words.findings:
        _line(
            console,
            "To correct an episode, run again with --reject ID, or --accept ID for a note:",
            "dim",
        )
    for text in (*map(_ids, words.findings), *words.corrections):
        _line(console, text, "dim")
    _table(console, ("", "Measured", "Clean"), words.figures, "lrr")
    if words.footnotes:
        console.print()
    for footnote in words.footnotes:
        _line(console, footnote, "dim")
    console.print()


def _ids(found: Found) -> str:
    ids = ", ".join(f"{name} at {row.when}" for name, row in found.episodes[:_MOST_IDS])
    more = len(found.episodes) - _MOST_IDS
    return f"  {ids}, and {more:,} more in --json" if more > 0 else f"  {ids}"


def _line(console: Console, text: str, style: str) -> None:
    console.print(Text(f"  {text}", style), soft_wrap=True)


def _table(
    console: Console, headings: Sequence[str], rows: Sequence[Sequence[str]], sides: str
) -> None:
    if not rows:
        return
    table = Table(box=None, pad_edge=False)
    for heading, side in zip(headings, sides, strict=True):
        table.add_column(heading, justify="right" if side == "r" else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(Padding(table, (1, 0, 0, 2), expand=False))
