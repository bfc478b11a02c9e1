"""The scorer: a small LSTM that reads the evidence and says how likely each fault is.

It is trained in torch and run here as a compiled loop, which needs no batching to be fast and
gives the same bits however a ride is cut.
"""

from typing import NamedTuple

import numpy as np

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
    row = 0
    for ride in range(len(counts)):
        for unit in range(HIDDEN):
            seen[FEATURES + unit], cell[unit] = memory[ride, 0, unit], memory[ride, 1, unit]
        for _ in range(counts[ride]):
            _affine(evidence[row], features, features_bias, seen)
            for unit in range(FEATURES):
                seen[unit] = max(seen[unit], np.float32(0))
            _affine(seen, gates, gates_bias, opened)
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
def _affine(x: Floats, w: Floats, bias: Floats, out: Floats) -> None:
    """Eight inputs at a time, so that `out` is loaded and stored an eighth as often."""
    for j in range(len(bias)):
        out[j] = bias[j]
    for block in range(len(w) // 8):
        i = 8 * block
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        x4, x5, x6, x7 = x[i + 4], x[i + 5], x[i + 6], x[i + 7]
        for j in range(len(bias)):
            low = x0 * w[i, j] + x1 * w[i + 1, j] + x2 * w[i + 2, j] + x3 * w[i + 3, j]
            high = x4 * w[i + 4, j] + x5 * w[i + 5, j] + x6 * w[i + 6, j] + x7 * w[i + 7, j]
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
