"""The scorer for daily wear: the same features and chain as on a ride, with other weights.

A ride's scorer leans on the effort, and a day has none. This one was trained on days, so it knows
how fast a pulse can rise or fall between two sparse readings. It sees a fault begin or end, and
mostly misses one that creeps in.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import safetensors.numpy

from truebeat.compiled.dense import Layers
from truebeat.detection.decisions import REPAIR_ODDS, Rates
from truebeat.detection.network import check_ports, layers_of
from truebeat.detection.pulse.migration import migrated
from truebeat.detection.pulse.modes import FIRST_FAULT, MODES
from truebeat.detection.pulse.potentials import ENTER, PORTS

FILE_NAME = "daily.safetensors"
_FORMAT = 2


@dataclass(frozen=True, slots=True, eq=False)
class DailyScorer:
    layers: Layers
    rate: float  # log of how much likelier faults are in the world than in its training

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        stored = safetensors.numpy.load(content)
        found, rate = stored["format"].item(), float(stored["rate"].item())
        if found not in (1, _FORMAT):
            raise ValueError(f"expected {FILE_NAME} in format 1 or {_FORMAT}, got {found}")
        if not np.isfinite(rate):
            raise ValueError(f"expected finite numbers in {FILE_NAME}")
        if found == 1:  # whose rate was fitted for a repair at even odds
            return cls(layers_of(migrated(stored), PORTS, FILE_NAME), rate + REPAIR_ODDS)
        check_ports(json.loads(stored["names"].tobytes()), PORTS, FILE_NAME)
        return cls(layers_of(stored, PORTS, FILE_NAME), rate)

    def save(self, model_dir: Path) -> None:
        names = np.frombuffer(json.dumps(PORTS._asdict()).encode(), np.uint8)
        stored = {"format": np.array([_FORMAT]), "rate": np.array([self.rate]), "names": names}
        (model_dir / FILE_NAME).write_bytes(safetensors.numpy.save(stored | self.layers._asdict()))

    def under(self, rates: Rates) -> Layers:
        """Layers that give this scorer's own rate of faults, in a filter that adds `rates`."""
        bias = self.layers.head_bias.copy()
        bias[ENTER + FIRST_FAULT : ENTER + MODES] += self.rate - rates.heart_rate
        return self.layers._replace(head_bias=bias)
