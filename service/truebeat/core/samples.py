"""Samples as they arrive and results as they leave: two packed record types.

Python objects cost more than the model does, so samples are packed into arrays at the door
and stay so. NaN means missing, or unknown, in every float field.
"""

import hashlib
import time
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from truebeat.core.records import with_attributes
from truebeat.core.sports import Sport


class Status(IntEnum):
    """What is known of one reading. The wire name is the member's name in lower case."""

    OK = 0
    MISSING = 1
    ANOMALOUS = 2


DATED_FROM = 631_152_000.0  # Unix seconds of 1990; a clock below this counts from the start
_AHEAD = 86400.0  # s that a sound clock may be ahead of ours, as when local time is taken for UTC
FEWEST_READINGS = 10  # of heart rate, for a ride to teach at all
CHANNELS = ("heart_rate", "power", "cadence", "speed", "altitude", "grade", "temperature")
SAMPLE = with_attributes(np.dtype([("t", "<f8"), *((name, "<f4") for name in CHANNELS)]))

# Readings are passed on as they came. Every value the engine computes is a multiple of 0.1.
RESULT = with_attributes(
    np.dtype(
        [
            ("t", "<f8"),
            ("heart_rate", "<f4"),
            ("heart_rate_clean", "<f4"),
            ("heart_rate_expected", "<f4"),
            ("heart_rate_expected_no_power", "<f4"),
            ("heart_rate_sd", "<f4"),
            ("power", "<f4"),
            ("power_clean", "<f4"),
            ("heart_rate_status", "u1"),
            ("power_status", "u1"),
            ("power_sd", "<u2"),  # whole W, and 0 for unknown. Earlier releases had padding here
        ],
        align=True,
    )
)

Samples: TypeAlias = NDArray[np.void]
Results: TypeAlias = NDArray[np.void]

# What devices send in place of a reading they do not have.
_SENTINELS = {"heart_rate": (0, 255), "power": (65535,), "cadence": (255,)}
_IDLE_AFTER = 30  # readings of 0; fewer may be a rider who has yet to set off
_FINGERPRINTED = 600  # readings
_LARGEST = float(np.finfo(np.float32).max)


def pack(t: ArrayLike, **channels: ArrayLike | None) -> Samples:
    """Build samples from columns, turning `None` and the devices' sentinels into NaN."""
    times = np.asarray(t, dtype=np.float64)
    samples = np.empty(times.shape, dtype=SAMPLE)
    samples["t"] = times
    for name in CHANNELS:
        column = channels.pop(name, None)
        if column is None:
            samples[name] = np.nan
            continue
        values = np.clip(np.asarray(column, dtype=np.float64), -_LARGEST, _LARGEST)
        if name == "heart_rate":  # such as -1, for no strap
            values = np.where(values < 0, np.nan, values)
        for sentinel in _SENTINELS.get(name, ()):
            values = np.where(values == sentinel, np.nan, values)
        samples[name] = values
    if channels:
        raise TypeError(f"expected channels among {CHANNELS}, got {sorted(channels)}")
    return samples


def without_idle_channels(samples: Samples) -> Samples:
    """One whole ride, less any channel that was 0 throughout: a sensor that it never had."""
    idle = [
        name
        for name in ("power", "cadence", "speed")
        if not (abs(samples[name]) > 0).any() and np.sum(samples[name] == 0) >= _IDLE_AFTER
    ]
    samples = samples.copy() if idle else samples
    for name in idle:
        samples[name] = np.nan
    return samples


def is_in_future(t: float) -> bool:
    return t > time.time() + _AHEAD


def is_dated(t: float) -> bool:
    """False for the time of a clock that was never set, or was set far ahead."""
    return t >= DATED_FROM and not is_in_future(t)


def fingerprint_of(sport: Sport, samples: Samples) -> str:
    """The same for every copy of one recording, whatever else each copy holds.

    Empty for one with too little heart rate to teach.
    """
    samples = merge(samples)
    read = samples.compress(~np.isnan(samples["heart_rate"]))[:_FINGERPRINTED]
    if len(read) < FEWEST_READINGS:
        return ""
    content = np.round([read["t"], read["heart_rate"]]).tobytes()
    return f"#{sport.value}:{hashlib.blake2b(content, digest_size=8).hexdigest()}"


mark_of = fingerprint_of  # its name in earlier releases


def digest_of_samples(samples: Samples) -> str:
    """The same for two rides only if all their readings are, in whatever order they came."""
    merged = merge(samples)
    table = np.array([merged[name] for name in ("t", *CHANNELS)]) + 0.0  # which makes -0.0 a 0.0
    table[np.isnan(table)] = np.inf
    return hashlib.blake2b(table.tobytes(), digest_size=8).hexdigest()


def merge(samples: Samples) -> Samples:
    """Sort one ride's samples by time and fold those that share a `t` into one.

    The first reading of each channel wins, so a re-sent sample changes nothing.
    """
    if np.all(samples["t"][1:] > samples["t"][:-1]):
        return samples
    ordered = samples[np.argsort(samples["t"], kind="stable")]
    first = np.r_[True, ordered["t"][1:] != ordered["t"][:-1]]
    group = np.cumsum(first) - 1
    merged = ordered[first]
    for name in CHANNELS:
        present = np.flatnonzero(~np.isnan(ordered[name]))
        groups, earliest = np.unique(group[present], return_index=True)
        merged[name][groups] = ordered[name][present[earliest]]
    return merged
