"""The detector's small networks, whose inputs and outputs have names that are stored with them.

They are trained in torch and run by `compiled.dense`. None has a memory: that is the features' and
the filters' job.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Records, compiled
from truebeat.compiled.dense import Layers


class Ports(NamedTuple):
    """The names of a network's inputs and of its outputs, in order."""

    features: tuple[str, ...]
    outputs: tuple[str, ...]


def layers_of(weights: Mapping[str, Floats], ports: Ports, name: str) -> Layers:
    """From stored weights. The compiled loop checks no bounds, so the shapes are checked here."""
    layers = Layers.of([weights[field] for field in Layers._fields])
    if not all(np.isfinite(array).all() for array in layers):
        raise ValueError(f"a weight of {name} is not a finite number")
    sizes = len(ports.features), layers.first_bias.size, layers.second_bias.size, len(ports.outputs)
    wanted = [shape for at in range(3) for shape in (sizes[at : at + 2], (sizes[at + 1],))]
    if (shapes := [array.shape for array in layers]) != wanted:
        raise ValueError(f"expected {name} in the shapes {wanted}, got {shapes}")
    return layers


def check_ports(stored: Mapping[str, Sequence[str]], ports: Ports, name: str) -> None:
    """Raises ValueError unless the weights were trained on today's features, for today's modes."""
    for part, wanted in ports._asdict().items():
        got = tuple(stored[part])
        if got != wanted:
            odd = sorted(set(got) ^ set(wanted))
            how = f"they differ in {', '.join(odd)}" if odd else "their order differs"
            raise ValueError(f"{name} was trained with other {part} than this release's: {how}")


def as_inputs(features: Records) -> Floats:
    """[rows, features], in the records' own memory."""
    inputs = features.view(np.float32).reshape(len(features), len(features.dtype.names or ()))
    _soften(inputs.reshape(-1))
    return inputs


@compiled
def _soften(values: Floats) -> None:
    """Linear near 0 and a square root beyond, so that no wild reading swamps a network."""
    one, two = np.float32(1), np.float32(2)
    for index in range(len(values)):
        values[index] = two * values[index] / (np.sqrt(one + two * abs(values[index])) + one)
