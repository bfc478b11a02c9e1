"""The compiled half of `codec.compress`. Only workers compress, so only they import numba."""

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import compiled

_MOST_DECIMALS = 3  # a FIT file gives speed in mm/s
_LARGEST = 2.0**30  # of a scaled value, so that it fits 32 bits with room to spare
_GLANCE = 16  # rows, which mostly show that a number of decimals is too few


@compiled
def to_planes(
    times: NDArray[np.int64], values: NDArray[np.float32], as_bits: int, missing: int
) -> NDArray[np.uint8]:
    """Each column's decimals, then eight planes for the times' bits, then four for the values.

    `times` is overwritten.
    """
    columns, rows = values.shape
    body = np.empty(columns + (8 + 4 * columns) * rows, np.uint8)
    time_planes = body[columns : columns + 8 * rows].reshape(8, rows)
    value_planes = body[columns + 8 * rows :].reshape(4, columns * rows)
    _put_steps(times, time_planes, 0)
    integers = np.empty(rows, np.int64)
    for column in range(columns):
        body[column] = _to_integers(values[column], integers, as_bits, missing)
        _put_steps(integers, value_planes, column * rows)
    return body


@compiled
def _to_integers(
    values: NDArray[np.float32], integers: NDArray[np.int64], as_bits: int, missing: int
) -> int:
    """The values times the least power of ten that loses nothing, or else their bits."""
    for decimals in range(_MOST_DECIMALS + 1):
        given = 10.0**decimals, integers, missing
        if _scale(values[:_GLANCE], *given) and _scale(values, *given):
            return decimals
    for row, bits in enumerate(values.view(np.int32)):
        integers[row] = bits
    return as_bits


@compiled
def _scale(
    values: NDArray[np.float32], factor: float, integers: NDArray[np.int64], missing: int
) -> bool:
    """Whether nothing was lost. The loop has no way out, so that it takes many rows at once."""
    lost = 0
    for row in range(len(values)):
        value = values[row]
        scaled = np.rint(np.float64(value) * factor)
        exact = (abs(scaled) < _LARGEST) & (np.float32(scaled / factor) == value)
        integers[row] = np.int32((scaled - (scaled < 0)) if exact else missing)
        lost += not exact and not np.isnan(value)
    return lost == 0


@compiled
def _put_steps(integers: NDArray[np.int64], planes: NDArray[np.uint8], at: int) -> None:
    """Differences wrap at the width of the planes, and so do the sums that undo them."""
    spare, before = 64 - 8 * len(planes), 0
    for row in range(len(integers)):
        # With the operator, plain NumPy would warn of the wrapping.
        step = np.subtract(integers[row], before) << spare >> spare
        # Zigzag: small steps of either sign get small codes, so the high bytes are all zero.
        before, integers[row] = integers[row], (step << 1) ^ (step >> 63)
    for plane in range(len(planes)):
        its = planes[plane, at:]
        for row in range(len(integers)):
            its[row] = (integers[row] >> 8 * plane) & 0xFF
