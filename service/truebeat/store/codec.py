"""Lossless compression of record arrays, to a few bytes a row.

Readings change slowly and have few decimals. So each column becomes integers where that is exact,
then differences, then planes of bytes, which leaves zlib mostly zeros.

A table is a header and one zlib stream, with a second stream for any columns past the ninth.
Releases that knew only nine ignore the second, so they can run beside this one during an upgrade.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]

_FORMAT = 1
_HEADER = struct.Struct("<BI")  # format, rows
_FIRST_COLUMNS = 9  # besides `t`
_AS_BITS = 255  # in place of the decimals, for a column that is kept as its float32 bits
_MISSING = -1  # stands for NaN; the negative values move down by one to make room


def compress(table: NDArray[np.void]) -> bytes:
    """`table` has a float64 `t` first; its other fields hold float32 values or small integers."""
    names = (table.dtype.names or ())[1:]
    later = names[_FIRST_COLUMNS:]
    second = _stream(table, later) if any(table[name].any() for name in later) else b""
    return _HEADER.pack(_FORMAT, len(table)) + _stream(table, names[:_FIRST_COLUMNS]) + second


def _stream(table: NDArray[np.void], names: Sequence[str]) -> bytes:
    from truebeat.store.planes import to_planes

    values = np.empty((len(names), len(table)), np.float32)
    for column, name in zip(values, names, strict=True):
        column[:] = table[name]
    body = to_planes(table["t"].copy().view("<i8"), values, _AS_BITS, _MISSING).data
    # ISA-L writes zlib's format, in a half to a fifth of the time.
    return isal_zlib.compress(body, 1)


def expand(stored: bytes, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    return expand_all([stored], dtype)


def expand_all(tables: Sequence[bytes], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """One after another. For short tables this is quicker than expanding each."""
    if not tables:
        return np.zeros(0, dtype)
    names = (dtype.names or ())[1:]
    decimals, times, values = zip(*(_planes(each, len(names)) for each in tables), strict=True)
    rows = np.array([planes.shape[-1] for planes in times])
    table = np.zeros(rows.sum(), dtype)
    table["t"] = _from_planes(times, rows)[0].view("<f8")
    for name, places, integers in zip(
        names, np.transpose(decimals), _from_planes(values, rows), strict=True
    ):
        as_bits = places == _AS_BITS
        factors = (10.0 ** (places * ~as_bits)).repeat(rows)
        column = ((integers + (integers < 0)) / factors).astype("<f4")
        column[integers == _MISSING] = np.nan
        np.copyto(column, integers.view("<f4"), where=as_bits.repeat(rows))
        table[name] = column
    return table


def _planes(stored: bytes, columns: int) -> tuple[_Bytes, _Bytes, _Bytes]:
    """Each column's decimals, and the planes of the times and the values: [byte, column, row]."""
    version, rows = _HEADER.unpack_from(stored)
    if version != _FORMAT:
        raise ValueError(f"expected table format {_FORMAT}, got {version}")
    decimals, times, values, rest = _read_stream(stored[_HEADER.size :], rows)
    if (later := columns - len(decimals)) > 0:
        # Without a second stream, the later columns are 0.
        places, more = np.zeros(later, np.uint8), np.zeros((4, later, rows), np.uint8)
        if rest:
            places, _, more, _ = _read_stream(rest, rows)
        decimals, values = np.concatenate([decimals, places]), np.concatenate([values, more], 1)
    return decimals, times, values


def _read_stream(stored: bytes, rows: int) -> tuple[_Bytes, _Bytes, _Bytes, bytes]:
    """As `_planes`, and the bytes that follow the stream."""
    reader = zlib.decompressobj()
    body = np.frombuffer(reader.decompress(stored), np.uint8)
    if not reader.eof:
        raise ValueError("expected a whole table, got one that is cut short")
    held = (len(body) - 8 * rows) // (1 + 4 * rows)
    decimals, times = body[:held], body[held : held + 8 * rows].reshape(8, 1, rows)
    return decimals, times, body[held + 8 * rows :].reshape(4, held, rows), reader.unused_data


def _from_planes(tables: Sequence[_Bytes], rows: NDArray[np.int64]) -> NDArray[np.signedinteger]:
    """[column, row]. The sums of the steps start again with each table."""
    planes = np.concatenate(tables, axis=2)
    codes = np.stack(list(planes), axis=-1).view(f"<u{len(planes)}")[..., 0]
    steps = ((codes >> 1) ^ -(codes & 1)).view(f"<i{len(planes)}")
    sums = np.cumulative_sum(steps, axis=1, dtype=steps.dtype, include_initial=True)
    integers: NDArray[np.signedinteger] = sums[:, 1:]
    integers -= sums[:, rows.cumsum() - rows].repeat(rows, axis=1)
    return integers
