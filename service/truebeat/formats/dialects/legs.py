"""What each dialect makes of its document."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]
Rows: TypeAlias = list[dict[str, Any]]


@dataclass(frozen=True, slots=True)
class Leg:
    """One activity, as rows whose keys are a CSV's headings."""

    rows: Rows
    activity: str = ""
    start: str = ""  # as the document writes it
    warnings: list[str] = field(default_factory=list)
    implied: str = ""  # the sport of the machine that recorded it
