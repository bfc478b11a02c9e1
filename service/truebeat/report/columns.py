"""Results as columns, ready for JSON or CSV."""

import csv
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import Results, Status
from truebeat.events.report import EXACT_INTEGERS

RESULT_FIELDS = (
    "t",
    "heart_rate",
    "heart_rate_clean",
    "heart_rate_status",
    "heart_rate_expected",
    "heart_rate_expected_no_power",
    "heart_rate_sd",
    "power",
    "power_clean",
    "power_status",
    "power_sd",
)
_STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)
_EXACT_TENTHS = 1e6  # about where a float32 stops telling tenths apart


def columns(results: Results, vo2: NDArray[np.float32] | None = None) -> dict[str, list[Any]]:
    """Results as equal-length lists that are ready for JSON, named as in a sample event.

    `power_sd` is last, so that a program that reads the CSV by position finds `vo2` where it was.
    """
    table = {
        name: _STATUS_NAMES[results[name]].tolist()
        if name.endswith("_status")
        else numbers(results[name])
        for name in RESULT_FIELDS
        if name != "power_sd"
    }
    if vo2 is not None:
        table["vo2"] = numbers(vo2)
    table["power_sd"] = [watts or None for watts in results["power_sd"].tolist()]
    return table


def as_csv(table: dict[str, list[Any]]) -> bytes:
    """Columns of numbers and statuses. An unknown value is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*table.values(), strict=True))
    return text.getvalue().encode()


def numbers(values: NDArray[np.floating]) -> list[float | None]:
    """Floats as a person would write them: 88 and 151.2, not 88.0 and 151.19999694824219."""
    wide = values.astype(np.float64)
    known = np.isfinite(wide)
    wide[~known] = 0.0
    if values.dtype == np.float32:
        wide = np.round(wide, 1)
        # Tenths cover nearly every value. NumPy finds the shortest digits of the others, slowly.
        finer = known & ((wide.astype(np.float32) != values) | (np.abs(wide) > _EXACT_TENTHS))
        wide[finer] = values[finer].astype(str).astype(np.float64)
    integral = (wide == np.floor(wide)) & (np.abs(wide) < EXACT_INTEGERS)
    written = wide.astype(object)
    written[integral] = wide[integral].astype(np.int64)
    written[~known] = None
    listed: list[float | None] = written.tolist()
    return listed
