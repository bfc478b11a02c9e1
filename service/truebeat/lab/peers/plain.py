"""The two baselines: a straight line through effort, and holding the last reading."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from truebeat.lab.peers.peer import Case, Peer, Riders
from truebeat.lab.peers.tracks import CADENCE, GRADE, POWER, Floats, Track, last_known, to_bpm

_SPAN = 180  # s
_THINNING = 10  # neighbouring 3-minute means are nearly equal, so one in ten is enough to fit


class LinearRegression(Peer):
    """Segers 4.2.1: heart rate is linear in 3-minute means of power, cadence and grade.

    It has one line for everybody, so it knows nothing of a rider's fitness.
    """

    coefficients: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.coefficients = nn.Buffer(torch.zeros(4))

    def fit(self, riders: Riders, rng: np.random.Generator, budget: float = 1.0) -> None:
        rides = [ride for rides in riders for ride in rides]
        means = np.concatenate([_means(ride)[::_THINNING] for ride in rides])
        heart_rate = np.concatenate([ride.heart_rate[::_THINNING] for ride in rides])
        known = ~np.isnan(heart_rate)
        self.coefficients[:] = torch.from_numpy(np.linalg.lstsq(means[known], heart_rate[known])[0])

    def predict(self, cases: Sequence[Case]) -> list[Floats]:
        line = self.coefficients.numpy()
        return [to_bpm(_means(case.ride) @ line, 1, len(case.ride)) for case in cases]


class LastValue(Peer):
    """The last reading, held. A model that is given readings has to beat this to be of use."""

    def fit(self, riders: Riders, rng: np.random.Generator, budget: float = 1.0) -> None:
        """There is nothing to learn."""

    def predict(self, cases: Sequence[Case]) -> list[Floats]:
        return [to_bpm(last_known(case.ride.heart_rate), 1, len(case.ride)) for case in cases]


def _means(ride: Track) -> Floats:
    """Trailing means, with rest before the ride's start, and a column of ones."""
    totals = np.cumsum(ride.effort[:, [POWER, CADENCE, GRADE]], axis=0, dtype=np.float64)
    earlier = np.pad(totals, ((_SPAN, 0), (0, 0)))[:-_SPAN]
    return np.column_stack([(totals - earlier) / _SPAN, np.ones(len(ride))]).astype(np.float32)
