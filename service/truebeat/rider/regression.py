"""What one ride says about `z`: a weighted least-squares problem, linearised about a guess."""

from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Counts, Floats, compiled
from truebeat.effort.inputs import Effort, coarsen
from truebeat.heart.network import Z_SIZE, Network, predict

_STRIDE = 30  # s to a row of the regression
_MOST_ROWS = 1500  # over twelve hours; bounds the time and memory that one ride can take
_RUN_UP = 20  # rows before the first trusted one, for the ODE to settle
_NUDGE = 0.1  # of z, for finite differences; wide enough to step over the network's kinks
_NUDGES = _NUDGE * np.eye(Z_SIZE + 1, Z_SIZE, -1)
_RIDGE = 4 * np.eye(Z_SIZE)  # on the fit that tells how noisy a ride is
_INDEPENDENT = 120.0  # s of riding that count as one reading, since residuals wander slowly
_OUTLYING = 2.0  # wanders; a residual beyond this counts for less (Huber)
_LEAST_VARIANCE = 0.5  # wanders², added to a ride's own, so that a close fit is not trusted too far


@dataclass(frozen=True, slots=True)
class Regression:
    """Rows of `residual ≈ jacobian · (z - about)`, each for `seconds` of trusted riding."""

    about: Floats
    jacobian: Floats
    residual: Floats
    wander: Floats
    seconds: Floats


@dataclass(frozen=True, slots=True)
class Likelihood:
    """The log-likelihood of z is -½ z'·gram·z + moment'·z, up to a constant."""

    gram: Floats
    moment: Floats


def linearise(
    model: Network, inputs: Floats, dt: Floats, z: Floats
) -> tuple[Floats, Floats, Floats]:
    """Expected heart rate at `z`, its derivative in each entry of `z`, and its wander."""
    nudged, wander = predict(model, inputs, dt, z + _NUDGES)
    expected = nudged[0].astype(np.float64)
    return expected, (nudged[1:] - expected).T / _NUDGE, wander.astype(np.float64)


def regress(
    model: Network,
    effort: Effort,
    heart_rate: Floats,
    counts_for: Floats,
    z: Floats,
    expected: Floats | None = None,
) -> Regression:
    """`counts_for` is the seconds that each sample's `heart_rate` is worth: 0 where it is NaN.

    `expected` is the model's answer at `z` for each sample, where that is already known.
    """
    if expected is None:
        expected = predict(model, effort.inputs, effort.dt, z[None])[0][0, effort.sample_rows]
    inputs, dt, last = coarsen(effort, _STRIDE)
    residual = np.subtract(heart_rate, expected, dtype=np.float64)
    seconds, total = _sums(effort.sample_rows, last, counts_for.astype(np.float64), residual)
    kept = seconds > 0
    begin = max(int(kept.argmax()) - _RUN_UP, 0)
    modelled = slice(begin, begin + _MOST_ROWS)
    kept[modelled.stop :] = False
    mean = total[kept] / seconds[kept]
    _, ends, wander = linearise(model, inputs[modelled], dt[modelled], z)
    middles = (ends + np.concatenate([ends[:1], ends[:-1]])) / 2
    return Regression(z, middles[kept[modelled]], mean, wander[kept[modelled]], seconds[kept])


@compiled
def _sums(rows: Counts, last: Counts, weight: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """Of the weights and the weighted residuals, in each group of rows."""
    seconds, total, group = np.zeros(len(last)), np.zeros(len(last)), 0
    for sample, row in enumerate(rows):
        while last[group] < row:
            group += 1
        if weight[sample] > 0:
            seconds[group] += weight[sample]
            total[group] += weight[sample] * residual[sample]
    return seconds, total


def likelihood(rows: Regression) -> Likelihood:
    """Weigh the rows by how well this ride can be fitted at all, so a noisy ride teaches less."""
    jacobian, residual, wander, seconds = rows.jacobian, rows.residual, rows.wander, rows.seconds
    weighted = jacobian.T * (seconds / _INDEPENDENT / wander**2)  # J'·W
    # A first fit tells what is left of each row, in wanders, and that corrects W.
    fit = np.linalg.solve(weighted @ jacobian + _RIDGE, weighted @ residual)
    left = np.abs(residual - jacobian @ fit) / wander
    variance = (_INDEPENDENT + seconds @ left**2) / (_INDEPENDENT + seconds.sum())
    huber = _OUTLYING / np.maximum(left, _OUTLYING)
    weighted *= huber / (_LEAST_VARIANCE + variance)
    gram = weighted @ jacobian
    return Likelihood(gram, weighted @ residual + gram @ rows.about)
