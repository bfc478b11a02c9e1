"""One ride as a measurement of `z`: a weighted least-squares problem, linearised about a guess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import msgspec
import numpy as np

from truebeat.compiled import Counts, Floats, compiled
from truebeat.core.samples import Samples, digest_of_samples, fingerprint_of
from truebeat.core.season import Fit, Outlier, RideRecord, Statistics
from truebeat.core.sensors import Sensors
from truebeat.effort.habits import HABIT, HABITS, METER_HABITS, meter_readings
from truebeat.effort.inputs import Effort, coarsen
from truebeat.heart.network import Z_SIZE, Network, predict

ENOUGH = 300.0  # trusted seconds, for a ride to say anything of habits or to count as an outlier
_STRIDE = 30  # s to a row of the regression
_MOST_ROWS = 1500  # over twelve hours; bounds the time and memory that one ride can take
_RUN_UP = 20  # rows before the first trusted one, for the ODE to settle
_NUDGE = 0.1  # of z, for finite differences; wide enough to step over the network's kinks
_NUDGES = _NUDGE * np.eye(Z_SIZE + 1, Z_SIZE, -1)
_RIDGE = 4 * np.eye(Z_SIZE)  # on the fit that tells how noisy a ride is
_INDEPENDENT = 120.0  # s of riding that count as one reading, since residuals wander slowly
_OUTLYING = 2.0  # wanders; a residual beyond this counts for less (Huber)
_LEAST_VARIANCE = 0.5  # wanders², added to a ride's own, so that a close fit is not trusted too far
_LEVEL_VARIANCE = 2.0  # bpm², of a ride's mean residual about what its z gives
_PEAK = 0.995  # share of a ride's readings that are under its peak
_UPPER = np.triu_indices(Z_SIZE)


@dataclass(frozen=True, slots=True)
class Measurement:
    """One finished ride, as far as it can be trusted."""

    ride: RideRecord
    effort: Effort
    heart_rate: Floats  # for each sample; NaN where it is missing
    seconds: Floats  # that each reading counts for: its time, by the chance that it is good
    outlier: Outlier = Outlier.NONE
    # For each model, the z that the ride was judged with, and the bpm that it gave for each sample.
    predictions: tuple[tuple[Floats, Floats] | None, ...] = (None, None)

    def named(self, ride_id: str, samples: Samples, sensors: Sensors, *, learn: bool) -> Self:
        """With all that a season records of the ride. `samples` are as they came."""
        names = {
            "fingerprint": fingerprint_of(self.ride.sport, samples),
            "digest": digest_of_samples(samples),
        }
        ride = msgspec.structs.replace(
            self.ride, ride_id=ride_id, sensors=sensors, learn=learn, **names
        )
        return replace(self, ride=ride)


@dataclass(frozen=True, slots=True)
class Regression:
    """Rows of `residual ≈ jacobian · (z - about)`, each for `seconds` of trusted riding."""

    about: Floats
    jacobian: Floats
    residual: Floats
    wander: Floats
    seconds: Floats


class Likelihood(NamedTuple):
    """The log-likelihood of z is -½ z'·gram·z + moment'·z, up to a constant."""

    gram: Floats
    moment: Floats
    level: float  # bpm; the ride's mean residual is `level - slope · z`
    slope: Floats

    def surprise(self, z: Floats, covariance: Floats) -> float:
        """The normalised innovation squared of the ride's level."""
        variance = self.slope @ covariance @ self.slope + _LEVEL_VARIANCE
        return float((self.level - self.slope @ z) ** 2 / variance)

    def packed(self, seconds: float) -> Fit:
        values = np.concatenate([[self.level], self.slope, self.moment, self.gram[_UPPER]])
        return Fit(seconds, values.astype("<f4").tobytes())

    @classmethod
    def of(cls, fit: Fit) -> Self:
        values, gram = np.frombuffer(fit.packed, "<f4").astype(float), np.empty((Z_SIZE, Z_SIZE))
        slope, moment = values[1 : 1 + 2 * Z_SIZE].reshape(2, Z_SIZE)
        gram[_UPPER] = gram.T[_UPPER] = values[1 + 2 * Z_SIZE :]
        return cls(gram, moment, values[0], slope)


def moved(seen: Statistics, offsets: Sequence[Floats], model_version: str) -> Statistics:
    """The same likelihoods, of each model's z plus its offset."""

    def move(fit: Fit, by: Floats) -> Fit:
        gram, moment, level, slope = Likelihood.of(fit)
        return Likelihood(gram, moment + gram @ by, level + float(slope @ by), slope).packed(
            fit.seconds
        )

    first, second = (fit and move(fit, by) for fit, by in zip(seen.fits, offsets, strict=True))
    return Statistics(model_version, (first, second), seen.habits, seen.outlier)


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
    gram, share = weighted @ jacobian, seconds / seconds.sum()
    slope = share @ jacobian
    level = share @ residual + slope @ rows.about
    return Likelihood(gram, weighted @ residual + gram @ rows.about, level, slope)


def fit_of(rows: Regression) -> Fit:
    return likelihood(rows).packed(float(rows.seconds.sum()))


def habits_seen(measured: Measurement, rows: Regression) -> tuple[float, ...]:
    """All but the surprise, which depends on what was expected."""
    share, readings = rows.seconds / rows.seconds.sum(), measured.heart_rate[measured.seconds > 0]
    rank = _PEAK * (len(readings) - 1)  # by hand, since `np.quantile` takes ten times as long
    below, above = np.sort(readings)[int(rank) :][:2].tolist()
    wandered = np.abs(rows.residual - share @ rows.residual) / rows.wander
    seen = np.full(HABITS, np.nan)
    seen[METER_HABITS] = meter_readings(measured.effort, measured.seconds)
    seen[HABIT.peak] = below + rank % 1 * (above - below)
    seen[HABIT.repeats] = np.count_nonzero(readings[1:] == readings[:-1]) / (len(readings) - 1)
    seen[HABIT.noise] = np.log(share @ wandered + 0.1)
    return tuple(seen.tolist())
