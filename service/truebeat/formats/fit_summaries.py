"""The heart-rate and power figures of a FIT lap or session, taken anew from the clean values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from truebeat.formats.recording import Column
from truebeat.report.summary import durations, normalised_power

SESSION, LAP = 18, 19  # message numbers
_BYTE, _SHORT, _LONG = (1, 0x02), (2, 0x84), (4, 0x86)  # size and base type
# name: its number in a session and in a lap, and its type
_FIELDS = {
    "avg_heart_rate": (16, 15, _BYTE),
    "max_heart_rate": (17, 16, _BYTE),
    "min_heart_rate": (64, 63, _BYTE),
    "avg_power": (20, 19, _SHORT),
    "max_power": (21, 20, _SHORT),
    "normalized_power": (34, 33, _SHORT),
    "total_work": (48, 41, _LONG),
    "training_stress_score": (35, None, _SHORT),
    "intensity_factor": (36, None, _SHORT),
}
_TIMES = {2, 7, 253}  # start_time, total_elapsed_time and timestamp
USED = {
    SESSION: _TIMES | {field[0] for field in _FIELDS.values()},
    LAP: _TIMES | {field[1] for field in _FIELDS.values() if field[1]},
}


def revised(
    message: int, old: Mapping[str, Any], clean: Mapping[str, tuple[Column, Column]]
) -> dict[bytes, int]:
    """New values, by each field as a definition lists it. `clean` has times and values by channel.

    The mean and the maximum are always given, and the rest where the device gave them.
    """
    start, elapsed, end = (
        old.get(key) for key in ("start_time", "total_elapsed_time", "timestamp")
    )
    if not isinstance(start, int) or not isinstance(elapsed or end, int | float):
        return {}
    figures: dict[str, float] = {}
    for channel, (t, values) in clean.items():
        # A lap ends on the second that the next begins on.
        inside = (t >= start) & (t < (start + elapsed if elapsed else (end or 0) + 1))
        if inside.any():
            figures |= _figures(channel, durations(t)[inside], values[inside], old)
    changes = {}
    for name, value in figures.items():
        *numbers, (size, base_type) = _FIELDS[name]
        number = numbers[message == LAP]
        if number and (name in old or name[:3] in ("avg", "max")):
            changes[bytes((number, size, base_type))] = min(round(value), 256**size - 2)
    return changes


def _figures(
    channel: str, seconds: Column, values: Column, old: Mapping[str, Any]
) -> dict[str, float]:
    figures = {f"avg_{channel}": seconds @ values / seconds.sum(), f"max_{channel}": values.max()}
    if channel == "heart_rate":
        return figures | {"min_heart_rate": values.min()}
    normalised = normalised_power(seconds, values.astype(np.float32)) or figures["avg_power"]
    figures |= {"normalized_power": normalised, "total_work": seconds @ values}
    if isinstance(before := old.get("normalized_power"), int) and before:
        # Both follow from normalised power, by a threshold that the file may not hold.
        for name, unit, power in (("intensity_factor", 1000, 1), ("training_stress_score", 10, 2)):
            if isinstance(old.get(name), int | float):
                figures[name] = unit * old[name] * (normalised / before) ** power
    return figures
