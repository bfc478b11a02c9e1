"""Figures as the cells of the report's tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from truebeat.lab import tables
from truebeat.lab.evaluation.views import VIEWS

SHARE, WHOLE = ".0%", ".0f"
SHORT = "*"  # marks a figure that misses its target


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        yield tables.markdown(header, rows)


def cell(figure: Any, style: str) -> str:
    return "" if figure is None else format(figure, style)


def both(views: dict[str, Any], name: str, style: str) -> str:
    cells = [cell(views[view][name], style) for view in VIEWS]
    return " / ".join(each or "-" for each in cells) if any(cells) else ""
