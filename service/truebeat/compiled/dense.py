"""Three dense layers in single precision, with the same bits for a row whatever rows are beside it.

A BLAS picks its kernel, and with it the order of its sums, by the shape of the batch. Here every
row goes through one kernel, which adds the inputs in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from truebeat.compiled import Floats, compiled, fused

_BLOCK = 256  # rows through the layers at a time, so that their values stay in the cache


class Layers(NamedTuple):
    """With ReLU between them. Weights are [inputs, outputs]."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats
    head: Floats
    head_bias: Floats

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        return cls(*(np.ascontiguousarray(array, np.float32) for array in arrays))


@compiled
def forward(layers: Layers, inputs: Floats) -> Floats:
    """[rows, outputs]. `inputs` is float32, and its width is not checked."""
    out = np.empty((len(inputs), len(layers.head_bias)), np.float32)
    for start in range(0, len(inputs), _BLOCK):
        block = slice(start, start + _BLOCK)
        x = np.empty((len(layers.first), len(inputs[block])), np.float32)
        _transpose(inputs[block], x)
        x = _layer(x, layers.first, layers.first_bias, 0.0)
        x = _layer(x, layers.second, layers.second_bias, 0.0)
        _transpose(_layer(x, layers.head, layers.head_bias, -np.inf), out[block])
    return out


@compiled
def _transpose(source: Floats, out: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[j, i]


@fused
def _layer(x: Floats, weights: Floats, bias: Floats, least: float) -> Floats:
    """max(weights' · x + bias, least), from [inputs, rows] to [outputs, rows].

    The inner loops run along the rows, which the processor takes several at once whatever the
    layer's width. Eight inputs are added at a time, which saves loading and storing their sum.
    """
    inputs, rows = len(weights), x.shape[1]
    out = np.empty((len(bias), rows), np.float32)
    for j in range(len(bias)):
        for row in range(rows):
            out[j, row] = bias[j]
    for group in range(inputs // 8):
        i = 8 * group
        for j in range(len(bias)):
            a, b, c, d = weights[i, j], weights[i + 1, j], weights[i + 2, j], weights[i + 3, j]
            e, f, g, h = weights[i + 4, j], weights[i + 5, j], weights[i + 6, j], weights[i + 7, j]
            for row in range(rows):
                y = out[j, row]
                y = y + a * x[i, row] + b * x[i + 1, row] + c * x[i + 2, row] + d * x[i + 3, row]
                y = y + e * x[i + 4, row] + f * x[i + 5, row] + g * x[i + 6, row]
                out[j, row] = y + h * x[i + 7, row]
    for j in range(len(bias)):
        for i in range(inputs - inputs % 8, inputs):
            for row in range(rows):
                out[j, row] += weights[i, j] * x[i, row]
        for row in range(rows):
            out[j, row] = max(out[j, row], np.float32(least))
    return out
