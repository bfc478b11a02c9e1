"""What Nazaret's and Kayange's models share: a rider vector z, encoded from earlier rides."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from truebeat.lab.networks import known_mean
from truebeat.lab.peers.peer import Case, NeuralPeer
from truebeat.lab.peers.tracks import EFFORT, MINUTE, POWER, Floats, Track, stack

RIDER_SIZE = 8  # length of z
HISTORY_CHANNELS = len(EFFORT) + 1  # and heart rate
_HISTORY = 480  # minutes of riding that the encoder reads
_CROP = 90  # ticks in a training example; the solver's cost is per tick, not per ride
_SETTLING = 18  # ticks left unscored in a crop that starts mid-ride, where HR(0) is wrong
_FROM_THE_START = 0.2  # share of crops that begin with the ride, to teach HR(0) and D(0)
# Ten riders cannot teach an encoder, so each example becomes a new rider: weaker or stronger,
# with a higher or lower heart rate, in the history and the ride alike.
_POWER_SPREAD = 0.2  # standard deviation of the logarithm
_HEART_RATE_SPREAD = 0.3  # standard deviation, in the networks' units
_HOUR = 3600  # s


class PersonalPeer(NeuralPeer):
    """Predicts a whole ride from effort and earlier rides, with none of its heart rate."""

    step = 10

    @abstractmethod
    def simulate(self, history: Tensor, effort: Tensor, hours: Tensor) -> Tensor:
        """Heart rate for each tick of `effort`; `hours` is each tick's time into the ride."""

    def forward(self, cases: Sequence[Case]) -> Tensor:
        effort, _ = stack([case.ride.every(self.step) for case in cases])
        starts = np.zeros(len(cases), np.int64)
        return self.simulate(_histories(cases), effort, self._hours(starts, effort.shape[1]))

    def loss(self, cases: Sequence[Case], rng: np.random.Generator) -> Tensor:
        rides = [case.ride.every(self.step) for case in cases]
        starts = rng.integers([max(len(ride) - _CROP, 1) for ride in rides])
        starts[rng.random(len(cases)) < _FROM_THE_START] = 0
        crops = [ride.cut(at, at + _CROP) for ride, at in zip(rides, starts, strict=True)]
        effort, heart_rate = stack(crops)
        heart_rate[torch.from_numpy(starts > 0), :_SETTLING] = torch.nan

        history = _histories(cases)
        strength = torch.exp(_POWER_SPREAD * torch.randn(len(cases), 1))
        offset = _HEART_RATE_SPREAD * torch.randn(len(cases), 1)
        effort[..., POWER] *= strength
        history[..., POWER] *= strength
        history[..., -1] += offset
        predicted = self.simulate(history, effort, self._hours(starts, effort.shape[1]))
        return known_mean(predicted - heart_rate - offset, power=2)

    def _hours(self, starts: np.ndarray, ticks: int) -> Tensor:
        return (torch.from_numpy(starts)[:, None] + torch.arange(ticks)) * self.step / _HOUR


def _histories(cases: Sequence[Case]) -> Tensor:
    return torch.from_numpy(np.stack([_recent_minutes(case.history) for case in cases]))


def _recent_minutes(history: Sequence[Track]) -> Floats:
    """The last minutes ridden, oldest first. A short history repeats, and none gives zeros."""
    minutes = np.empty((0, HISTORY_CHANNELS), np.float32)
    for ride in reversed(history):
        coarse = ride.every(MINUTE)
        rows = np.column_stack([coarse.effort, coarse.heart_rate])
        minutes = np.concatenate([rows[~np.isnan(coarse.heart_rate)], minutes])
        if len(minutes) >= _HISTORY:
            break
    return np.resize(minutes[-_HISTORY:], (_HISTORY, HISTORY_CHANNELS))
