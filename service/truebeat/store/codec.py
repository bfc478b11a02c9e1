"""Lossless compression of record arrays, to a few bytes a row.

Readings change slowly and have few decimals. So each column becomes integers where that is exact,
then differences, then planes of bytes, which leaves zlib mostly zeros.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_FORMAT = 1
_HEADER = struct.Struct("<BI")  # format, rows
_DECIMALS = (0, 1, 2, 3)
_AS_BITS = 255  # in place of the decimals, for a column that is kept as its float32 bits
_MISSING = -1.0  # stands for NaN; the negative values move down by one to make room
_LARGEST = 2.0**30


def compress(table: NDArray[np.void]) -> bytes:
    """`table` has a float64 `t` first; its other fields hold float32 values or small integers."""
    names = (table.dtype.names or ())[1:]
    values = np.empty((len(names), len(table)), np.float32)
    for column, name in zip(values, names, strict=True):
        column[:] = table[name]
    decimals, integers = _to_integers(values)
    times = np.ascontiguousarray(table["t"]).view("<i8")[None]
    body = decimals.tobytes() + _to_planes(times) + _to_planes(integers)
    return _HEADER.pack(_FORMAT, len(table)) + zlib.compress(body, 1)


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


def _to_integers(values: NDArray[np.float32]) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """Each column times the least power of ten that loses nothing, or else its bits."""
    decimals = np.full(len(values), _AS_BITS, np.uint8)
    integers = values.view("<i4").copy()
    left = np.arange(len(values))
    for places in _DECIMALS:
        columns = values[left]
        missing = np.isnan(columns)
        scaled = np.rint(columns.astype(np.float64) * 10.0**places).clip(-_LARGEST, _LARGEST)
        exact = (missing | ((scaled / 10.0**places).astype(np.float32) == columns)).all(axis=1)
        integers[left[exact]] = np.where(missing, _MISSING, scaled - (scaled < 0))[exact]
        decimals[left[exact]] = places
        left = left[~exact]
        if not len(left):
            break
    return decimals, integers


def _to_planes(integers: NDArray[np.signedinteger]) -> bytes:
    steps = integers.copy()
    steps[:, 1:] -= integers[:, :-1]
    # Zigzag: small steps of either sign get small codes, so the high bytes are all zero.
    codes = (steps << 1) ^ (steps >> (8 * steps.itemsize - 1))
    return codes.reshape(-1, 1).view(np.uint8).T.tobytes()


def _from_planes(
    planes: NDArray[np.uint8], columns: int, rows: int, size: int
) -> NDArray[np.signedinteger]:
    codes = np.frombuffer(planes.reshape(size, columns * rows).T.tobytes(), f"<u{size}")
    steps = ((codes >> 1) ^ -(codes & 1)).view(f"<i{size}").reshape(columns, rows)
    integers: NDArray[np.signedinteger] = steps.cumsum(axis=1, dtype=steps.dtype)
    return integers
