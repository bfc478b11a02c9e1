"""A ride's samples and live results, in order of arrival, and how they are stored.

New samples and results are fixed-size rows in the ride's tail. Every few minutes of riding, the
tail is sealed into a compressed chunk of the ride's log.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import CHANNELS, RESULT, SAMPLE, Results, Samples
from truebeat.store import codec

# A sample, and a result of the same batch. A row with no result has NaN for the result's `t`.
ROW = np.dtype([("sample", SAMPLE), ("result", RESULT)])
_OPAQUE_ROW = np.dtype([("sample", f"V{SAMPLE.itemsize}"), ("result", f"V{RESULT.itemsize}")])
_SPLIT = struct.Struct("<I")  # bytes of a chunk that hold its samples


class Sealed(NamedTuple):
    samples: int
    chunk: bytes


class History(NamedTuple):
    samples: Samples
    results: Results

    @classmethod
    def from_tail(cls, tail: bytes) -> Self:
        rows = np.frombuffer(tail, _OPAQUE_ROW)
        results = rows["result"].copy().view(RESULT)
        return cls(rows["sample"].copy().view(SAMPLE), results.compress(~np.isnan(results["t"])))

    @classmethod
    def from_chunks(cls, chunks: Iterable[bytes]) -> Self:
        samples, results = [], []
        for chunk in chunks:
            split = _SPLIT.size + _SPLIT.unpack_from(chunk)[0]
            samples.append(chunk[_SPLIT.size : split])
            results.append(chunk[split:])
        return cls(codec.expand_all(samples, SAMPLE), codec.expand_all(results, RESULT))

    @classmethod
    def join(cls, parts: Iterable["History"]) -> Self:
        parts = list(parts)
        samples = joined((part.samples for part in parts), SAMPLE)
        return cls(samples, joined((part.results for part in parts), RESULT))

    def sealed(self) -> Sealed:
        if not len(self.samples) and not len(self.results):
            return Sealed(0, b"")
        samples = codec.compress(self.samples)
        chunk = _SPLIT.pack(len(samples)) + samples + codec.compress(self.results)
        return Sealed(len(self.samples), chunk)

    def live_view(self) -> Results:
        """What was first said of each time, in order of `t`."""
        _, first = np.unique(self.results["t"], return_index=True)
        return self.results.take(first)


def joined(tables: Iterable[NDArray[np.void]], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """Like `np.concatenate`, which is slow on records and drops their padding."""
    return np.frombuffer(bytearray().join(table.tobytes() for table in tables), dtype)


def tail_rows(
    samples: Samples, sent: NDArray[np.int64], results: Results, judged: NDArray[np.int64]
) -> bytes:
    """A batch's rows, ride after ride. Ride `i` has `sent[i]` rows, `judged[i]` with results."""
    rows = np.zeros(len(samples), _OPAQUE_ROW)
    rows["sample"] = samples.view(_OPAQUE_ROW["sample"])
    rows.view(ROW)["result"]["t"] = np.nan
    unjudged = sent - judged
    at = np.arange(len(results)) + np.repeat(np.cumsum(unjudged) - unjudged, judged)
    rows["result"][at] = results.view(_OPAQUE_ROW["result"])
    return rows.tobytes()


def news(known: Samples, samples: Samples) -> Samples:
    """Those `samples` that bring a time or a reading that no earlier sample had."""
    every = joined([known, samples], SAMPLE)
    adds = np.zeros(len(every), bool)
    adds[np.unique(every["t"], return_index=True)[1]] = True
    if not adds.all():
        for name in CHANNELS:
            present = np.flatnonzero(~np.isnan(every[name]))
            adds[present[np.unique(every["t"][present], return_index=True)[1]]] = True
    return samples.compress(adds[len(known) :])
