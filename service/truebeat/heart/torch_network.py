"""The heart-rate model in torch, for training and for a GPU. `network` describes it."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from truebeat.compiled import Counts, Floats
from truebeat.effort.inputs import COLUMN, POWER_COLUMNS, PROXY_COLUMNS, SHARED_COLUMNS
from truebeat.heart.network import COMPONENTS, PIVOT, SHAPES, UNITS, WARMTH, Z, widths
from truebeat.heart.ode import Ragged, integrate


class HeartRateModel(nn.Module):
    units: Tensor

    def __init__(self, *, with_power: bool) -> None:
        super().__init__()
        self.with_power = with_power
        self.driver = POWER_COLUMNS if with_power else PROXY_COLUMNS
        inputs, first, second, outputs = widths(with_power=with_power)
        self.features = nn.Sequential(
            nn.Linear(inputs, first),
            nn.ReLU(inplace=True),
            nn.Linear(first, second),
            nn.ReLU(inplace=True),
            nn.Linear(second, outputs),
        )
        self.straight = nn.Parameter(torch.tensor(0.5))
        self.fatigue = nn.Parameter(torch.tensor(0.05))
        self.warmth = nn.Parameter(torch.tensor(WARMTH))
        self.start = nn.Parameter(torch.tensor([-1.5, -2.0]))
        seconds = torch.tensor([[8.0, 25.0], [2.0, 6.0], [40.0, 200.0]])
        self.log_rates = nn.Parameter(-seconds.log())
        self.register_buffer("units", torch.tensor(UNITS).float(), persistent=False)

    @classmethod
    def of(cls, weights: Mapping[str, Floats], device: str, *, with_power: bool) -> Self:
        model = cls(with_power=with_power)
        model.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return model.eval().requires_grad_(False).to(device)

    def weights(self) -> dict[str, Floats]:
        return {name: value.float().cpu().numpy() for name, value in self.state_dict().items()}

    def advance(
        self, inputs: Floats, dt: Floats, counts: Counts, z: Floats, states: Floats
    ) -> Floats:
        """As `network.advance`, but a result's last bits may depend on the batch."""
        # Stored column by column, which is how they are read.
        rows, steps, embeddings, before = (
            torch.from_numpy(np.asfortranarray(array)).to(self.units)
            for array in (inputs, dt, z, states)
        )
        with torch.inference_mode():
            *outputs, after = self(rows, steps, embeddings, Ragged.of(counts, rows.device), before)
        states[:] = after.cpu().numpy()
        return torch.stack(outputs).cpu().numpy()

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
            (PIVOT + z[Z.level])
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
        main = PIVOT + 20 * self.start + (z[:, Z.level] + z[:, Z.initial])[:, None]
        return nn.functional.pad(main[:, None], (0, 0, 0, COMPONENTS - 1))

    def forward(
        self, inputs: Tensor, dt: Tensor, z: Tensor, rides: Ragged, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Expected heart rate and its wander for each row, and each ride's new state.

        A ride with no `state`, or one of NaN, is at its start.
        """
        demand, wander = self.demand(inputs, rides.spread(z.T.contiguous()).T)
        start = self.initial(z)
        if state is not None:
            start = torch.where(state.isnan(), start, state)
        heart_rate, state = integrate(start, demand.T, self.rates(z), dt, rides)
        return heart_rate.sum(dim=0), wander, state
