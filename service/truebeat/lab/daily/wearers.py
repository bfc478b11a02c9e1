"""Days of heart rate alone. Wearers are loaded and split as riders are, and a day is a ride."""

from collections.abc import Container, Iterable

import numpy as np

from truebeat.core.samples import RESULT, Results, Samples, Status
from truebeat.lab.dataset import Riders

_DAY = 86400  # s
_WORN = 60.0  # s; the device was off the wrist in a longer gap


def days_of(wearers: Riders, *, without: Container[str] = ()) -> list[Samples]:
    return [day.samples for name, days in wearers.items() if name not in without for day in days]


def as_results(day: Samples) -> Results:
    """Every reading taken as trusted, so that the windows are judged with no help."""
    results = np.zeros(len(day), RESULT)
    results["t"], results["heart_rate"] = day["t"], day["heart_rate"]
    results["heart_rate_status"][np.isnan(day["heart_rate"])] = Status.MISSING
    return results


def days_worn(days: Iterable[Samples]) -> float:
    """In units of 24 hours on the wrist."""
    gaps = np.concatenate([np.diff(day["t"]) for day in days])
    return float(gaps[gaps <= _WORN].sum() / _DAY)
