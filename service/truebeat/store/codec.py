"""Lossless compression of record arrays, to a few bytes a row.

Readings change slowly and have few decimals. So each column becomes integers where that is exact,
then differences, then planes of bytes, which leaves zlib mostly zeros.
"""

import struct
import zlib

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

_FORMAT = 1
_HEADER = struct.Struct("<BI")  # format, rows
_AS_BITS = 255  # in place of the decimals, for a column that is kept as its float32 bits
_MISSING = -1  # stands for NaN; the negative values move down by one to make room


def compress(table: NDArray[np.void]) -> bytes:
    """`table` has a float64 `t` first; its other fields hold float32 values or small integers."""
    from truebeat.store.planes import to_planes

    names = (table.dtype.names or ())[1:]
    values = np.empty((len(names), len(table)), np.float32)
    for column, name in zip(values, names, strict=True):
        column[:] = table[name]
    body = to_planes(table["t"].copy().view("<i8"), values, _AS_BITS, _MISSING).data
    # ISA-L writes zlib's format, in a half to a fifth of the time.
    return _HEADER.pack(_FORMAT, len(table)) + isal_zlib.compress(body, 1)


def expand(stored: bytes, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    version, rows = _HEADER.unpack_from(stored)
    if version != _FORMAT:
        raise ValueError(f"expected table format {_FORMAT}, got {version}")
    table = np.zeros(rows, dtype)
    names = (dtype.names or ())[1:]
    body = np.frombuffer(zlib.decompress(stored[_HEADER.size :]), np.uint8)
    times_end = len(names) + 8 * rows
    decimals = body[: len(names), None]
    table["t"] = _from_planes(body[len(names) : times_end], 1, rows, 8)[0].view("<f8")
    integers = _from_planes(body[times_end:], len(names), rows, 4)
    as_bits = decimals == _AS_BITS
    scaled = ((integers + (integers < 0)) / 10.0 ** np.where(as_bits, 0, decimals)).astype("<f4")
    scaled[integers == _MISSING] = np.nan
    for name, column in zip(names, np.where(as_bits, integers.view("<f4"), scaled), strict=True):
        table[name] = column
    return table


def _from_planes(
    planes: NDArray[np.uint8], columns: int, rows: int, size: int
) -> NDArray[np.signedinteger]:
    codes = np.frombuffer(planes.reshape(size, columns * rows).T.tobytes(), f"<u{size}")
    steps = ((codes >> 1) ^ -(codes & 1)).view(f"<i{size}").reshape(columns, rows)
    integers: NDArray[np.signedinteger] = steps.cumsum(axis=1, dtype=steps.dtype)
    return integers
