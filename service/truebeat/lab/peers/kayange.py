"""Kayange's dynamic Bayesian network with an LSTM (Segers, equations 3.9 and 3.10).

    x_t ~ N(f_trans(x_t-1, effort_t, z), sigma^2)        heart rate_t = f_em(x_t) + noise

An LSTM over earlier rides gives z. The authors' code differs from their paper, and Segers does
not say what the networks are, so this is a reading of the two equations and no more.
"""

import torch
from torch import Tensor, nn

from truebeat.lab.networks import mlp
from truebeat.lab.peers.personal import HISTORY_CHANNELS, RIDER_SIZE, PersonalPeer
from truebeat.lab.peers.tracks import EFFORT

_WIDTH = 32
_STATE_SIZE = 8
_RATE = 0.3  # how far the state moves towards the network's output in a tick
_FIRST_LOG_SIGMA = -3.0


class DbnLstm(PersonalPeer):
    steps = 1200
    learning_rate = 1e-2

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.LSTM(HISTORY_CHANNELS, _WIDTH // 2, batch_first=True)
        self.rider = mlp(_WIDTH // 2, _WIDTH, RIDER_SIZE)
        self.first_state = nn.Linear(RIDER_SIZE, _STATE_SIZE)
        self.from_inputs = mlp(RIDER_SIZE + len(EFFORT) + 1, _WIDTH, _WIDTH)
        self.from_state = nn.Linear(_STATE_SIZE, _WIDTH, bias=False)
        self.to_state = nn.Linear(_WIDTH, _STATE_SIZE)
        self.log_sigma = nn.Parameter(torch.tensor(_FIRST_LOG_SIGMA))
        self.emission = mlp(_STATE_SIZE, _WIDTH, 1)

    def simulate(self, history: Tensor, effort: Tensor, hours: Tensor) -> Tensor:
        z = self.rider(self.encoder(history)[0].mean(dim=1))
        rides, ticks, _ = effort.shape
        inputs = torch.cat([z[:, None].expand(-1, ticks, -1), effort, hours[..., None]], dim=2)
        # Training samples the transitions; a prediction follows their means.
        noise = torch.zeros(ticks, rides, _STATE_SIZE)
        if self.training:
            noise = self.log_sigma.exp() * torch.randn_like(noise)
        states = [self.first_state(z)]
        for push, jolt in zip(self.from_inputs(inputs).unbind(1), noise.unbind(), strict=True):
            target = self.to_state(torch.tanh(push + self.from_state(states[-1])))
            states.append(torch.lerp(states[-1], target, _RATE) + jolt)
        heart_rate: Tensor = self.emission(torch.stack(states[1:], dim=1))
        return heart_rate[..., 0]
