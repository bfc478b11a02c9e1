"""Expected heart rate: a network turns effort into demand, and the ODE turns that into a pulse.

Three copies of the reduced ODE add up: the main response, a fast one and a slow one. The rider's
embedding `z` sets the drive f, the fatigue h, the rates A and B, and the initial state.
"""

from collections import namedtuple
from typing import Any

import torch
from torch import Tensor, nn

from truebeat.model.effort import COLUMN, POWER_COLUMNS, PROXY_COLUMNS, SHARED_COLUMNS
from truebeat.model.ode import Ragged, integrate

COMPONENTS = 3
SHAPES = 5  # learned ways in which riders differ, beyond the named ones

# What one unit of each entry of z does: about the spread among riders.
_UNITS = {
    "scale": 0.25,  # log of how much one watt strains this rider
    "level": 10.0,  # bpm
    "gain": 0.12,
    "fatigue": 0.04,
    "rate_b": 0.25,  # log
    "rate_a": 0.25,  # log
    "initial": 10.0,  # bpm
    "fast": 0.4,
    "slow": 0.4,
    "warmth": 3.0,  # bpm for 10 °C
    "outdoors": 3.0,  # bpm
    **{f"shape_{index}": 1.0 for index in range(SHAPES)},
}
Z: Any = namedtuple("Z", _UNITS)(*range(len(_UNITS)))
Z_SIZE = len(_UNITS)

WARMTH = 3.0  # bpm for each 10 °C above 18; where fitting starts, and what format 1 assumed
_PIVOT = 135.0  # bpm; the gain turns about a typical heart rate, which leaves the level alone
_BLOCK = 4096  # rows through the network at once, so that they stay in the processor's cache


def in_units(entry: int, value: float) -> float:
    """A natural quantity, such as bpm or a log of scale, as a value of that entry of z."""
    return value / _UNITS[Z._fields[entry]]


class HeartRateModel(nn.Module):
    """Without power, and on a run, it is driven by the power that speed and grade imply."""

    units: Tensor

    def __init__(self, *, with_power: bool) -> None:
        super().__init__()
        self.with_power = with_power
        self.driver = POWER_COLUMNS if with_power else PROXY_COLUMNS
        driving = self.driver.stop - self.driver.start
        width = 48 if with_power else 24
        self.features = nn.Sequential(
            nn.Linear(driving + SHARED_COLUMNS.stop - SHARED_COLUMNS.start, width),
            nn.ReLU(inplace=True),
            nn.Linear(width, 32 if with_power else 24),
            nn.ReLU(inplace=True),
            nn.Linear(32 if with_power else 24, COMPONENTS + SHAPES + 1),
        )
        # A straight path beside the network, so that more power never saturates into no answer.
        self.straight = nn.Parameter(torch.tensor(0.5))
        self.fatigue = nn.Parameter(torch.tensor(0.05))
        self.warmth = nn.Parameter(torch.tensor(WARMTH))
        self.start = nn.Parameter(torch.tensor([-1.5, -2.0]))
        seconds = torch.tensor([[8.0, 25.0], [2.0, 6.0], [40.0, 200.0]])
        self.log_rates = nn.Parameter(-seconds.log())
        self.register_buffer("units", torch.tensor(list(_UNITS.values())), persistent=False)

    def demand(self, inputs: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        """Each component's demand f · h in bpm, and how far off it tends to be.

        `inputs` is [rows, columns] and `z` [rows or 1, entries]. The work is done transposed, which
        is fastest when they are stored that way.
        """
        inputs, z = inputs.T, z.T * self.units[:, None]
        driver = inputs[self.driver] * z[Z.scale].exp()
        learned = torch.cat([driver, inputs[SHARED_COLUMNS]]).sub_(0.5)
        for layer in self.features:
            if isinstance(layer, nn.Linear):
                learned = (layer.weight @ learned).add_(layer.bias[:, None])
            else:
                learned = layer(learned)
        drive, beside, shapes, log_wander = learned.split([1, COMPONENTS - 1, SHAPES, 1])  # type: ignore[no-untyped-call]
        strain = 20 * drive + 60 * self.straight * (driver[0] - 0.9)
        drive = (
            (_PIVOT + z[Z.level])
            + (1 + z[Z.gain]) * strain
            + 5 * (shapes * z[Z.shape_0 :]).sum(dim=0)
            + (self.warmth + z[Z.warmth]) * inputs[COLUMN.warmth]
            + z[Z.outdoors] * (inputs[COLUMN.outdoors] - 0.5)
        )
        fatigue = 1 + (self.fatigue + 2 * z[Z.fatigue]) * (driver[COLUMN.power_7200] - 0.3)
        beside = beside * (10 + 10 * z[Z.fast : Z.slow + 1])
        return torch.cat([drive * fatigue, beside]).T, 4 * log_wander[0].clamp(-1.5, 2.0).exp()

    def rates(self, z: Tensor) -> Tensor:
        """(B, A) in 1/s, as [rides, components, 2]."""
        shift = (z * self.units)[:, None, Z.rate_b : Z.rate_a + 1]
        return (self.log_rates + shift).exp()

    def initial(self, z: Tensor) -> Tensor:
        """(D, HR) at the start, as [rides, components, 2]."""
        z = z * self.units
        main = _PIVOT + 20 * self.start + (z[:, Z.level] + z[:, Z.initial])[:, None]
        return nn.functional.pad(main[:, None], (0, 0, 0, COMPONENTS - 1))

    def forward(
        self, inputs: Tensor, dt: Tensor, z: Tensor, rides: Ragged, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Expected heart rate and its wander for each row, and each ride's new state.

        A ride with no `state`, or one of NaN, is at its start.
        """
        for_rows = rides.spread(z.T.contiguous()).T
        if self.training or len(inputs) <= _BLOCK:
            demand, wander = self.demand(inputs, for_rows)
            demand = demand.T
        else:
            blocks = (slice(row, row + _BLOCK) for row in range(0, len(inputs), _BLOCK))
            parts = [
                self.demand(inputs[rows], for_rows[rows] if len(z) > 1 else z) for rows in blocks
            ]
            demand = torch.cat([part[0].T for part in parts], dim=1)
            wander = torch.cat([part[1] for part in parts])
        start = self.initial(z)
        if state is not None:
            start = torch.where(state.isnan(), start, state)
        heart_rate, state = integrate(start, demand, self.rates(z), dt, rides)
        return heart_rate.sum(dim=0), wander, state
