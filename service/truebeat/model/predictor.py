"""The two models together, advancing a ragged batch of rides."""

from dataclasses import dataclass

import numpy as np
import torch

from truebeat.compiled import Floats, Records, record
from truebeat.model.belief import Population
from truebeat.model.effort import COLUMN, Effort
from truebeat.model.habits import HABITS
from truebeat.model.network import COMPONENTS, Z_SIZE, HeartRateModel
from truebeat.model.ode import Ragged

WITH_POWER, WITHOUT_POWER = MODELS = (0, 1)

# What is believed of the rider when a ride starts. It stays the same for the whole ride.
OUTLOOK = np.dtype(
    [
        ("z", "f4", (len(MODELS), Z_SIZE)),
        ("spread", "f4", len(MODELS)),  # bpm; how far off the day's level is likely to be
        ("newness", "f4"),  # 1 for a rider with no rides, near 0 for a well-known one
        ("knows_meter", "f4"),  # 1 when a wrong scale can be told from a weak or strong rider
        ("usual", "f4", HABITS),
        ("varies", "f4", HABITS),
        ("profile", "f4", 4),
        ("sport", "i4"),
    ],
    align=True,
)
# NaN until the first sample, so that the initial state comes from the model on its device.
DYNAMICS = np.dtype([("state", "f8", (len(MODELS), COMPONENTS, 2))])
FORECAST = record(f4="expected expected_no_power wander power proxy has_power has_speed outdoors")

# Scanning and stepping differ in the last bits of a double. Rounding those away is what makes a
# ride's results the same however it is cut or batched.
_DECIMALS = 2
_POSSIBLE = (30.0, 260.0)  # bpm


@dataclass(frozen=True, slots=True)
class Predictor:
    models: tuple[HeartRateModel, ...]
    populations: tuple[Population, ...]

    def advance(self, dynamics: Records, outlooks: Records, effort: Effort) -> Records:
        """A forecast for each sample; `dynamics` is advanced."""
        like = self.models[0].units
        moving = np.flatnonzero(effort.counts)
        by_column = np.asfortranarray(effort.inputs)
        arrays = by_column, effort.dt, outlooks["z"][moving], dynamics["state"][moving]
        inputs, dt, z, states = (torch.from_numpy(array).to(like) for array in arrays)
        with torch.inference_mode():
            rides = Ragged.of(effort.counts[moving], like.device)
            outputs, states = self.forward(inputs, dt, z, states, rides)
        dynamics["state"][moving] = states.cpu().numpy()
        return _forecast(outputs.cpu().numpy(), effort)

    def forward(
        self,
        inputs: torch.Tensor,
        dt: torch.Tensor,
        z: torch.Tensor,
        states: torch.Tensor,
        rides: Ragged,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """What runs on the device: [model, (expected, wander), row], and the new states."""
        outputs, after = [], []
        for index, model in enumerate(self.models):
            state = states[:, index]
            state = torch.where(state.isnan(), model.initial(z[:, index]), state)
            expected, wander, state = model(inputs, dt, z[:, index], rides, state)
            outputs.append(torch.stack([expected, wander]))
            after.append(state)
        return torch.stack(outputs), torch.stack(after, dim=1)


def new_dynamics() -> Records:
    return np.full(1, np.nan, DYNAMICS)


def _forecast(outputs: Floats, effort: Effort) -> Records:
    rows = slice(None) if len(effort.dt) == len(effort.sample_rows) else effort.sample_rows
    inputs = effort.inputs[rows]
    with_power, without = outputs[:, :, rows].round(_DECIMALS)
    expected, wander = np.where(inputs[:, COLUMN.has_power] > 0.5, with_power, without)
    forecast = np.empty(len(inputs), FORECAST)
    forecast["expected"] = expected.clip(*_POSSIBLE)
    forecast["expected_no_power"] = without[0].clip(*_POSSIBLE)
    forecast["wander"] = wander
    forecast["power"] = inputs[:, COLUMN.power_2]
    forecast["proxy"] = inputs[:, COLUMN.proxy_2]
    for name in ("has_power", "has_speed", "outdoors"):
        forecast[name] = inputs[:, getattr(COLUMN, name)]
    return forecast
