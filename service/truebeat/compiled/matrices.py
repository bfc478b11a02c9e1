"""Products and solutions of small matrices, in compiled code.

numba's own need SciPy, and for a 16 by 16 matrix a call from Python costs more than its arithmetic.
No bounds are checked, so what comes from outside goes through `doubles`.
"""

import numpy as np

from truebeat.compiled import Floats, compiled


def doubles(array: Floats, *shape: int) -> Floats:
    """A copy that compiled code can take, or a ValueError if its size is another."""
    return np.array(array, np.float64, order="C").reshape(shape)


@compiled
def product(left: Floats, right: Floats) -> Floats:
    out = np.zeros((len(left), right.shape[1]))
    for row in range(len(left)):
        for index in range(len(right)):
            _add_row(out, row, left[row, index], right, index)
    return out


@compiled
def transposed(matrix: Floats) -> Floats:
    out = np.empty((matrix.shape[1], len(matrix)))
    for row in range(len(out)):
        for column in range(len(matrix)):
            out[row, column] = matrix[column, row]
    return out


@compiled
def plus(left: Floats, factor: float, right: Floats) -> Floats:
    """left + factor · right"""
    out = left.copy()
    for row in range(len(out)):
        _add_row(out, row, factor, right, row)
    return out


@compiled
def solve(system: Floats, sides: Floats) -> Floats:
    """Gauss-Jordan elimination. Each column is cleared by the unused row that is largest there."""
    system, sides, size = system.copy(), sides.copy(), len(system)
    out, pivots = np.zeros(sides.shape), np.full(size, -1)  # the column that each row clears
    for column in range(size):
        best = -1
        for row in range(size):
            if pivots[row] < 0 and (
                best < 0 or abs(system[row, column]) > abs(system[best, column])
            ):
                best = row
        pivots[best] = column
        for row in range(size):
            if row != best:
                factor = -system[row, column] / system[best, column]
                _add_row(system, row, factor, system, best)
                _add_row(sides, row, factor, sides, best)
    for row, column in enumerate(pivots):
        _add_row(out, column, 1 / system[row, column], sides, row)
    return out


@compiled
def _add_row(target: Floats, row: int, factor: float, source: Floats, index: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] += factor * source[index, column]
