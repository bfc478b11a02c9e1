"""The scorer: a small LSTM that reads the evidence and says how likely each fault is.

It is trained in torch and run here as a compiled loop, which needs no batching to be fast and
gives the same bits however a ride is cut.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Counts, Floats, Records, vectorised
from truebeat.detection.causes import SCORED_CAUSES

FEATURES = 64
HIDDEN = 32
# A score is a logit for each cause of a heart-rate fault, then these two about the meter.
SCALE_LOGIT, LOG_SCALE = SCORED_CAUSES, SCORED_CAUSES + 1
SCORES = SCORED_CAUSES + 2

RECALL = np.dtype([("hidden", "f4", HIDDEN), ("cell", "f4", HIDDEN)])


class Scorer(NamedTuple):
    """The first two matrices are [inputs, outputs], with a multiple of 8 inputs."""

    features: Floats
    features_bias: Floats
    gates: Floats  # from features and hidden state; input, forget, cell and output gates in turn
    gates_bias: Floats
    head: Floats  # [SCORES, features and hidden state]
    head_bias: Floats


def score(scorer: Scorer, recalls: Records, evidence: Floats, counts: Counts) -> Floats:
    """[seconds, SCORES]; `recalls` is advanced."""
    scores = np.empty((len(evidence), SCORES), np.float32)
    memory = recalls.view(np.float32).reshape(len(recalls), 2, HIDDEN)
    _score(*scorer, memory, evidence, counts, scores)
    return scores


@vectorised
def _score(
    features: Floats,
    features_bias: Floats,
    gates: Floats,
    gates_bias: Floats,
    head: Floats,
    head_bias: Floats,
    memory: Floats,
    evidence: Floats,
    counts: Counts,
    scores: Floats,
) -> None:
    seen = np.empty(FEATURES + HIDDEN, np.float32)
    opened = np.empty(4 * HIDDEN, np.float32)
    cell = np.empty(HIDDEN, np.float32)
    live = np.empty(max(len(features), len(gates)) + 8, np.uint64)
    row = 0
    for ride in range(len(counts)):
        for unit in range(HIDDEN):
            seen[FEATURES + unit], cell[unit] = memory[ride, 0, unit], memory[ride, 1, unit]
        for _ in range(counts[ride]):
            _affine(evidence[row], features, features_bias, live, seen)
            for unit in range(FEATURES):
                seen[unit] = max(seen[unit], np.float32(0))
            _affine(seen, gates, gates_bias, live, opened)
            for unit in range(HIDDEN):
                kept = _sigmoid(opened[HIDDEN + unit]) * cell[unit]
                cell[unit] = kept + _sigmoid(opened[unit]) * _tanh(opened[2 * HIDDEN + unit])
                seen[FEATURES + unit] = _sigmoid(opened[3 * HIDDEN + unit]) * _tanh(cell[unit])
            for output in range(SCORES):
                total = head_bias[output]
                for unit in range(FEATURES + HIDDEN):
                    total += head[output, unit] * seen[unit]
                scores[row, output] = total
            row += 1
        for unit in range(HIDDEN):
            memory[ride, 0, unit], memory[ride, 1, unit] = seen[FEATURES + unit], cell[unit]


@vectorised
def _affine(x: Floats, w: Floats, bias: Floats, live: NDArray[np.uint64], out: Floats) -> None:
    """Inputs of 0, as most features are, are skipped. The rest are taken eight at a time, so that
    `out` is loaded and stored an eighth as often."""
    count = idle = 0
    for i in range(len(w)):
        live[count] = i
        count += x[i] != 0
        idle = i if x[i] == 0 else idle
    for i in range(count, count + 8):
        live[i] = idle
    for j in range(len(bias)):
        out[j] = bias[j]
    for first in range(0, count, 8):
        a, b, c, d = live[first], live[first + 1], live[first + 2], live[first + 3]
        e, f, g, h = live[first + 4], live[first + 5], live[first + 6], live[first + 7]
        xa, xb, xc, xd, xe, xf, xg, xh = x[a], x[b], x[c], x[d], x[e], x[f], x[g], x[h]
        for j in range(len(bias)):
            low = xa * w[a, j] + xb * w[b, j] + xc * w[c, j] + xd * w[d, j]
            high = xe * w[e, j] + xf * w[f, j] + xg * w[g, j] + xh * w[h, j]
            out[j] += low + high


@vectorised
def _tanh(x: np.float32) -> np.float32:
    """A Padé approximant, good to 1e-4. Unlike the library's tanh, it vectorises."""
    f = np.float32
    x = min(max(x, f(-4.97)), f(4.97))
    s = x * x
    return (
        x
        * (f(135135) + s * (f(17325) + s * (f(378) + s)))
        / (f(135135) + s * (f(62370) + s * (f(3150) + s * f(28))))
    )


@vectorised
def _sigmoid(x: np.float32) -> np.float32:
    half = np.float32(0.5)
    return half + half * _tanh(half * x)
