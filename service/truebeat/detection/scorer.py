"""The scorer: a small network that turns one reading's features into the model's potentials.

It is trained in torch and run here as a compiled loop, which needs no batching to be fast and
gives the same bits however a ride is cut. It has no memory: that is the filter's job.
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, vectorised
from truebeat.detection.features import WIDTH
from truebeat.detection.hmm import SCORES

HIDDEN = 64
_BLOCK = 32  # rows through one layer at a time, so that its weights stay in the nearest cache
SHAPES = ((WIDTH, HIDDEN), (HIDDEN,), (HIDDEN, HIDDEN), (HIDDEN,), (HIDDEN, SCORES), (SCORES,))


class Scorer(NamedTuple):
    """Three layers with ReLU between, in the `SHAPES`. Each has a multiple of 8 inputs."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats
    head: Floats
    head_bias: Floats


def score(scorer: Scorer, features: Floats) -> Floats:
    """[samples, SCORES]."""
    scores = np.empty((len(features), SCORES), np.float32)
    _score(Scorer(*(array.ravel() for array in scorer)), features.ravel(), scores.ravel())
    return scores


@vectorised
def _score(flat: Scorer, features: Floats, scores: Floats) -> None:
    """Flat arrays and constant sizes let the compiler unroll every loop but that over rows."""
    lower, upper = np.empty(_BLOCK * HIDDEN, np.float32), np.empty(_BLOCK * HIDDEN, np.float32)
    rows = len(scores) // SCORES
    for start in range(0, rows, _BLOCK):
        size = min(_BLOCK, rows - start)
        given, out = features[start * WIDTH :], scores[start * SCORES :]
        _layer(given, flat.first, flat.first_bias, size, WIDTH, HIDDEN, lower, 0.0)
        _layer(lower, flat.second, flat.second_bias, size, HIDDEN, HIDDEN, upper, 0.0)
        _layer(upper, flat.head, flat.head_bias, size, HIDDEN, SCORES, out, -1e9)


@vectorised
def _layer(
    x: Floats, w: Floats, bias: Floats, rows: int, inputs: int, n: int, out: Floats, least: float
) -> None:
    """`n` outputs a row, none under `least`. Eight inputs go at a time, to spare loads of `out`.
    Unsigned indices need no test for a negative one, which would stop the loop vectorising."""
    u = np.uint64
    for row in range(rows):
        for j in range(n):
            out[u(row * n + j)] = bias[j]
        for eighth in range(inputs // 8):
            at = row * inputs + 8 * eighth
            a, b, c, d = x[u(at)], x[u(at + 1)], x[u(at + 2)], x[u(at + 3)]
            e, f, g, h = x[u(at + 4)], x[u(at + 5)], x[u(at + 6)], x[u(at + 7)]
            for j in range(n):
                k = 8 * eighth * n + j
                low = a * w[u(k)] + b * w[u(k + n)] + c * w[u(k + 2 * n)] + d * w[u(k + 3 * n)]
                k += 4 * n
                high = e * w[u(k)] + f * w[u(k + n)] + g * w[u(k + 2 * n)] + h * w[u(k + 3 * n)]
                out[u(row * n + j)] += low + high
        for j in range(n):
            out[u(row * n + j)] = max(out[u(row * n + j)], np.float32(least))
