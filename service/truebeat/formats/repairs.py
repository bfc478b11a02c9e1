"""From the rides' final views to a file's own rows: which readings change, and to what."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import Results, Status, pack
from truebeat.formats.recording import Column

Mask: TypeAlias = NDArray[np.bool_]

_WRITABLE = {"heart_rate": (1, 254), "power": (0, 65534)}  # beyond these, a value means missing
_SAME_TIME = 1e-4  # s; dating a ride and taking the date off again can move the last bits


class Repair(NamedTuple):
    """One channel, with a row for each record or track point. NaN is no reading."""

    before: Column
    after: Column
    changed: Mask
    in_ride: Mask  # the rows of the rides in which this channel is repaired


def repairs_of(
    t: Column, readings: Mapping[str, Column], rides: Iterable[Results]
) -> dict[str, Repair]:
    """The channels that change. A sensor that a ride never had is not made up."""
    found, rides = {}, list(rides)
    for name, raw in readings.items():
        before = pack(t, **{name: raw})[name].astype(np.float64)
        after, in_ride = before.copy(), np.zeros(len(t), np.bool_)
        for ride in rides:
            if not (ride[f"{name}_status"] != Status.MISSING).any():
                continue
            at = np.searchsorted(ride["t"], t - _SAME_TIME).clip(max=len(ride) - 1)
            inside = np.abs(ride["t"][at] - t) <= _SAME_TIME
            clean, (lowest, highest) = ride[f"{name}_clean"][at].round(), _WRITABLE[name]
            rows = inside & (ride[f"{name}_status"][at] != Status.OK)
            rows &= (clean >= lowest) & (clean <= highest)
            after[rows] = clean[rows]
            in_ride |= inside & rows.any()
        changed = np.isfinite(after) & (after != before)
        if changed.any():
            found[name] = Repair(before, after, changed, in_ride)
    return found


def count_changed(repairs: Mapping[str, Repair]) -> int:
    return sum(int(repair.changed.sum()) for repair in repairs.values())
