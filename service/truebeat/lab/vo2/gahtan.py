"""Gahtan's VO2 model (section 5): a bidirectional GRU, a neural Kalman filter and a direct head.

    trend = v[t-1] + f_trend (v[t-1] - v[t-2])
    kalman = trend + f_gain clip(f_obs - trend, -f_down, f_up)
    v[t] = f_blend f_direct + (1 - f_blend) kalman

The paper defines the trend and never uses it; here it is the filter's prediction step. The paper
also starts from one second of measured VO2. No rider has that, so the direct head gives the start.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import softplus

from truebeat.lab.networks import known_mean, mlp, optimise, seeded
from truebeat.lab.peers.tracks import POWER, Track, last_known
from truebeat.lab.vo2.subjects import Subject

STEPS = 500
_STEP = 5  # s
_TICKS = 12  # in a 60 s window
_WINDOWS = 3  # in a training example, chained as they are when scoring
_BATCH = 32
_WIDTH = 32
_LEARNING_RATE = 4e-3
_LITRE = 1000.0  # ml
_MASS_UNIT = 70.0  # kg
_TIME_UNIT = 3600.0  # s
_INPUTS = 4  # heart rate, power, mass, elapsed time


class KalmanVo2(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encoder = mlp(_INPUTS, _WIDTH, _WIDTH)
        self.gru = nn.GRU(_WIDTH, _WIDTH, batch_first=True, bidirectional=True)
        self.heads = mlp(2 * _WIDTH, 2 * _WIDTH, 7)

    def forward(self, inputs: Tensor) -> Tensor:
        """Litres a minute for [recordings, ticks, inputs], in whole windows."""
        states, _ = self.gru(self.encoder(inputs.reshape(-1, _TICKS, _INPUTS)))
        heads = self.heads(states).reshape(*inputs.shape[:2], -1).transpose(0, 1)
        direct, observed, down, up = softplus(heads[..., :4]).unbind(2)
        gain, momentum, blend = heads[..., 4:].sigmoid().unbind(2)
        v = [direct[0], direct[0]]
        for tick in zip(direct, observed, -down, up, gain, momentum, blend, strict=True):
            v.append(_advance(v[-2], v[-1], *tick))
        return torch.stack(v[2:], dim=1)

    def estimate(self, subject: Subject) -> NDArray[np.float64]:
        inputs = _inputs(subject)
        padded = np.pad(inputs, ((0, -len(inputs) % _TICKS), (0, 0)), mode="edge")
        with torch.no_grad():
            litres = self(torch.from_numpy(padded)[None])[0].numpy()
        seconds = subject.samples["t"] - subject.samples["t"][0]
        return np.asarray(np.interp(seconds, _STEP * np.arange(len(litres)), _LITRE * litres))


def _advance(
    before: Tensor,
    last: Tensor,
    direct: Tensor,
    observed: Tensor,
    lowest: Tensor,
    highest: Tensor,
    gain: Tensor,
    momentum: Tensor,
    blend: Tensor,
) -> Tensor:
    trend = last + momentum * (last - before)
    return torch.lerp(trend + gain * (observed - trend).clamp(lowest, highest), direct, blend)


def fit(subjects: Sequence[Subject], steps: int = STEPS) -> KalmanVo2:
    ticks = _WINDOWS * _TICKS
    tables = [torch.from_numpy(np.c_[_inputs(s), _litres(s)]).float() for s in subjects]
    examples = torch.cat([table.unfold(0, ticks, 1) for table in tables]).transpose(1, 2)
    with seeded(0) as rng:
        network = KalmanVo2()

        def loss(done: float) -> Tensor:
            batch = examples[rng.integers(len(examples), size=_BATCH)]
            return _curriculum(network(batch[..., :-1]), batch[..., -1], done)

        optimise(network, loss, steps=steps, learning_rate=_LEARNING_RATE)
    return network


def _curriculum(v: Tensor, truth: Tensor, done: float) -> Tensor:
    """The paper's loss: the weight of the slopes grows to 0.7, that of the moments to 0.3."""
    error = v - truth
    slopes = (known_mean(error.diff()) + known_mean(error.diff(n=2))) / 2
    moments = known_mean(_moments(v) - _moments(truth))
    return known_mean(error) + 0.7 * done * slopes + (0.1 + 0.2 * done) * moments


def _moments(v: Tensor) -> Tensor:
    return torch.stack([v.mean(dim=1), v.std(dim=1), v.diff().abs().quantile(0.95, dim=1)])


def _inputs(subject: Subject) -> NDArray[np.float32]:
    track = Track.of(subject.samples).every(_STEP)
    mass = np.full(len(track), subject.mass / _MASS_UNIT - 1)
    elapsed = np.arange(len(track)) * _STEP / _TIME_UNIT
    columns = [last_known(track.heart_rate), track.effort[:, POWER], mass, elapsed]
    return np.column_stack(columns).astype(np.float32)


def _litres(subject: Subject) -> NDArray[np.float64]:
    seconds = subject.samples["t"] - subject.samples["t"][0]
    return np.interp(np.arange(0, seconds[-1] + _STEP, _STEP), seconds, subject.vo2) / _LITRE
