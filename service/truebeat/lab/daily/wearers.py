"""Days of heart rate alone."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from truebeat.lab.dataset import load_riders
from truebeat.samples import RESULT, Results, Samples, Status

Wearers: TypeAlias = dict[str, list[Results]]

_DAY = 86400  # s
_WORN = 60.0  # s; the device was off the wrist in a longer gap


def load_wearers(directory: Path) -> Wearers:
    """One folder a wearer and one file a day."""
    return {
        name: [as_results(day.samples) for day in days]
        for name, days in load_riders(directory).items()
    }


def as_results(samples: Samples) -> Results:
    """Every reading taken as trusted, so that the windows are scored with no help."""
    results = np.zeros(len(samples), RESULT)
    results["t"], results["heart_rate"] = samples["t"], samples["heart_rate"]
    results["heart_rate_status"][np.isnan(samples["heart_rate"])] = Status.MISSING
    return results


def days_worn(days: Iterable[Results]) -> float:
    """In units of 24 hours on the wrist."""
    gaps = np.concatenate([np.diff(day["t"]) for day in days])
    return float(gaps[gaps <= _WORN].sum() / _DAY)
