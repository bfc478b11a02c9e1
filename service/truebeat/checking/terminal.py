"""The report as it is printed. Everything goes through `Text`, so no name is read as markup."""

from collections.abc import Sequence

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from truebeat.checking.words import Words

_MOST_ANOMALIES = 20  # rows; JSON and HTML have them all


def show(console: Console, label: str, words: Words) -> None:
    console.print(Text(label, "bold"), soft_wrap=True)
    _line(console, words.facts, "dim")
    for warning in words.warnings:
        _line(console, f"Warning: {warning}.", "yellow")
    _line(console, words.finding, "green" if words.is_clean else "bold red")
    _table(console, ("Anomaly at", "", "Confidence"), words.anomalies[:_MOST_ANOMALIES], "rlr")
    if (more := len(words.anomalies) - _MOST_ANOMALIES) > 0:
        _line(console, f"{more:,} more are in the JSON and HTML reports.", "dim")
    _table(console, ("", "Measured", "Clean"), words.figures, "lrr")
    if words.notes:
        console.print()
    for note in words.notes:
        _line(console, note, "dim")
    console.print()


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
