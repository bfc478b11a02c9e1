"""La Mela's gap repair (section 2.5), in the thesis's best form, HR LAST.

An LSTM reads the heart rate, held at its last good value through the gap, and the effort, which
is zero outside the gap. So it never sees what effort the last good value belonged to.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from truebeat.lab.networks import known_mean
from truebeat.lab.peers.peer import Case, NeuralPeer
from truebeat.lab.peers.tracks import EFFORT, MINUTE, Track, last_known, stack

GAPS = tuple(minutes * MINUTE for minutes in (5, 10, 20, 30, 40))  # s
_LEAD_IN = 10 * MINUTE  # s of good readings before the gap in a training example
_WIDTH = 32
_DROPOUT = 0.45


class GapLstm(NeuralPeer):
    step = 10
    steps = 1200
    learning_rate = 1e-2
    weight_decay = 5e-3

    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(len(EFFORT) + 1, _WIDTH, batch_first=True)
        self.output = nn.Sequential(nn.Dropout(_DROPOUT), nn.Linear(_WIDTH, 1))

    def forward(self, cases: Sequence[Case]) -> Tensor:
        return self._repair([self._inputs(case.ride) for case in cases])

    def loss(self, cases: Sequence[Case], rng: np.random.Generator) -> Tensor:
        inputs, truths = [], []
        for case in cases:
            ride = case.ride.every(self.step)
            length = rng.choice(GAPS) // self.step
            start = int(rng.integers(1, max(len(ride) - length, 2)))
            first = max(start - _LEAD_IN // self.step, 0)
            truth = ride.cut(first, start + length)
            shown = truth.heart_rate.copy()
            shown[start - first :] = np.nan
            inputs.append(Track(truth.effort * np.isnan(shown)[:, None], last_known(shown)))
            truths.append(truth)
        return known_mean(self._repair(inputs) - stack(truths)[1], power=2) / 2

    def _inputs(self, ride: Track) -> Track:
        coarse = ride.every(self.step)
        # The held value is taken at 1 Hz, so it is the very last reading before the gap.
        held = Track(ride.effort, last_known(ride.heart_rate)).every(self.step).heart_rate
        return Track(coarse.effort * np.isnan(coarse.heart_rate)[:, None], held)

    def _repair(self, inputs: Sequence[Track]) -> Tensor:
        effort, held = stack(inputs)
        states, _ = self.lstm(torch.cat([effort, held.nan_to_num()[..., None]], dim=2))
        heart_rate: Tensor = self.output(states)
        return heart_rate[..., 0]
