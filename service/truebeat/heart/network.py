"""Expected heart rate: a network turns effort into demand, and the ODE turns that into a pulse.

Three copies of the reduced ODE add up: the main response, a fast one and a slow one. The rider's
embedding `z` sets the drive f, the fatigue h, the rates A and B, and the initial state.

This is the model as the CPU runs it: row after row, in single precision, so that no result depends
on how rides are cut or batched. `torch_network` is its twin for training and for a GPU.
"""

from collections import namedtuple
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from truebeat.compiled import Counts, Floats, clip, compiled
from truebeat.compiled.dense import Layers, forward
from truebeat.effort.inputs import COLUMN, POWER_COLUMNS, PROXY_COLUMNS, SHARED_COLUMNS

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
UNITS = np.array(list(_UNITS.values()))

WARMTH = 3.0  # bpm for each 10 °C above 18; where fitting starts, and what format 1 assumed
PIVOT = 135.0  # bpm; the gain turns about a typical heart rate, which leaves the level alone
# These put the layers' inputs and outputs near 0 and their spread near 1, which eases training.
CENTRE = 0.5  # of an input
DRIVE_UNIT = 20  # bpm for a unit of the main demand, and of the initial state
BESIDE_UNIT = 10  # bpm for a unit of the fast and the slow demand
SHAPE_UNIT = 5  # bpm for a unit of a shape
STRAIGHT_UNIT = 60  # bpm for a unit of power, along the straight path
USUAL_POWER = 0.9  # units of power, at which the straight path adds nothing
USUAL_LOAD = 0.3  # units of power over the last two hours, at which fatigue adds nothing
FATIGUE_GAIN = 2  # on a rider's own fatigue, since that load varies by about half a unit
WANDER_UNIT = 4  # bpm
LOG_WANDERS = (-1.5, 2.0)  # the least and the most: about 1 and 30 bpm
_ALIKE = 1e-8  # between the two rates of a step, under which their difference is mostly rounding
_DRIVING, _SHARED = POWER_COLUMNS.stop, SHARED_COLUMNS.start
INPUTS = _DRIVING + SHARED_COLUMNS.stop - _SHARED
OUTPUTS = COMPONENTS + SHAPES + 1  # a demand for each component, the shapes, and log wander


def in_units(entry: int, value: float) -> float:
    """A natural quantity, such as bpm or a log of scale, as a value of that entry of z."""
    return value / _UNITS[Z._fields[entry]]


def widths(*, with_power: bool) -> tuple[int, int, int, int]:
    """Of the network's input and its three layers."""
    return (INPUTS, 48, 32, OUTPUTS) if with_power else (INPUTS, 24, 24, OUTPUTS)


class Network(NamedTuple):
    """Without power, and on a run, it is driven by the power that speed and grade imply."""

    layers: Layers
    driver: int  # the first of the effort's columns that drive it
    straight: float  # a path beside the layers, so that more power never saturates into no answer
    fatigue: float
    warmth: float
    start: Floats  # (D, HR)
    rates: Floats  # [COMPONENTS, (B, A)], a second

    @classmethod
    def of(cls, weights: Mapping[str, Floats], *, with_power: bool) -> Self:
        """From the twin's weights. Compiled code checks no bounds, so shapes are checked here."""
        sizes = widths(with_power=with_power)
        shapes: dict[str, tuple[int, ...]] = {"start": (2,), "log_rates": (COMPONENTS, 2)}
        for layer in range(3):
            shapes[f"features.{2 * layer}.weight"] = sizes[layer + 1], sizes[layer]
            shapes[f"features.{2 * layer}.bias"] = (sizes[layer + 1],)
        for name, shape in shapes.items():
            if weights[name].shape != shape:
                raise ValueError(f"expected {name} in the shape {shape}, got {weights[name].shape}")
        start, log_rates, *layers = (weights[name] for name in shapes)
        straight, fatigue, warmth = (weights[k].item() for k in ("straight", "fatigue", "warmth"))
        return cls(
            Layers.of([array.T for array in layers]),
            (POWER_COLUMNS if with_power else PROXY_COLUMNS).start,
            *(straight, fatigue, warmth),
            *(start.astype(np.float64), np.exp(log_rates.astype(np.float64))),
        )

    @property
    def with_power(self) -> bool:
        return bool(self.driver == POWER_COLUMNS.start)


@compiled
def advance(
    network: Network, inputs: Floats, dt: Floats, counts: Counts, z: Floats, states: Floats
) -> Floats:
    """[(expected, wander), row] in bpm, for rows that run ride after ride.

    `states` is [rides, COMPONENTS, (D, HR)] and is advanced. One of NaN is at its ride's start.
    """
    out, z = np.empty((2, len(dt)), np.float32), z * UNITS
    learned = _learned(network, inputs, counts, z)
    _integrate(network, inputs, learned, dt, counts, z, states, out[0])
    _wander(learned, out[1])
    return out


@compiled
def predict(network: Network, inputs: Floats, dt: Floats, z: Floats) -> tuple[Floats, Floats]:
    """One whole ride's expected heart rate under each of the embeddings, and its wander under the
    first. The layers see only the scale, so they run again only where that changes."""
    expected, wander = np.empty((len(z), len(dt)), np.float32), np.empty(len(dt), np.float32)
    counts, z = np.full(1, len(dt)), z * UNITS
    learned = _learned(network, inputs, counts, z)
    _wander(learned, wander)
    for index in range(len(z)):
        if index and z[index, Z.scale] != z[index - 1, Z.scale]:
            learned = _learned(network, inputs, counts, z[index:])
        state = np.full((1, COMPONENTS, 2), np.nan, np.float32)
        _integrate(network, inputs, learned, dt, counts, z[index:], state, expected[index])
    return expected, wander


@compiled
def _learned(network: Network, inputs: Floats, counts: Counts, z: Floats) -> Floats:
    given, row, mid = np.empty((len(inputs), INPUTS), np.float32), 0, np.float32(CENTRE)
    for ride in range(len(counts)):
        scale = np.float32(np.exp(z[ride, Z.scale]))
        for _ in range(counts[ride]):
            for column in range(_DRIVING):
                given[row, column] = inputs[row, np.uint64(network.driver + column)] * scale - mid
            for column in range(INPUTS - _DRIVING):
                given[row, _DRIVING + column] = inputs[row, _SHARED + column] - mid
            row += 1
    return forward(network.layers, given)


@compiled
def _wander(learned: Floats, out: Floats) -> None:
    for row in range(len(out)):
        log_wander = clip(learned[row, OUTPUTS - 1], LOG_WANDERS[0], LOG_WANDERS[1])
        out[row] = WANDER_UNIT * np.exp(np.float32(log_wander))


@compiled
def _integrate(
    network: Network,
    inputs: Floats,
    learned: Floats,
    dt: Floats,
    counts: Counts,
    z: Floats,
    states: Floats,
    out: Floats,
) -> None:
    """The exact step of `ode.integrate`. From here on `z` is in natural units."""
    step, row = np.empty((COMPONENTS, 3), np.float32), 0
    for ride in range(len(counts)):
        state, own, seconds = states[ride], z[ride], 0.0
        scale = np.exp(own[Z.scale])
        if counts[ride] and np.isnan(state[0, 0]):
            for part in range(2):
                state[1, part] = state[2, part] = 0
                typical = PIVOT + DRIVE_UNIT * network.start[part]
                state[0, part] = typical + own[Z.level] + own[Z.initial]
        for _ in range(counts[ride]):
            if dt[row] != seconds:
                seconds = dt[row]
                _discretise(network, own, seconds, step)
            demands = _demands(network, inputs[row], learned[row], own, scale)
            total = np.float32(0)
            for k in range(COMPONENTS):
                demand = np.float32(demands[k])
                behind = state[k, 0] - demand
                state[k, 0] = demand + behind * step[k, 0]
                state[k, 1] = demand + (state[k, 1] - demand) * step[k, 1] + behind * step[k, 2]
                total += state[k, 1]
            out[row], row = total, row + 1


@compiled
def _demands(
    network: Network, effort: Floats, learned: Floats, z: Floats, scale: float
) -> tuple[float, float, float]:
    """Each component's f · h, in bpm."""
    now, lasting = (
        effort[network.driver] * scale,
        effort[network.driver + COLUMN.power_7200] * scale,
    )
    strain = DRIVE_UNIT * learned[0] + STRAIGHT_UNIT * network.straight * (now - USUAL_POWER)
    drive = PIVOT + z[Z.level] + (1 + z[Z.gain]) * strain
    for shape in range(SHAPES):
        drive += SHAPE_UNIT * learned[COMPONENTS + shape] * z[Z.shape_0 + shape]
    drive += (network.warmth + z[Z.warmth]) * effort[COLUMN.warmth]
    drive += z[Z.outdoors] * (effort[COLUMN.outdoors] - CENTRE)
    fatigue = 1 + (network.fatigue + FATIGUE_GAIN * z[Z.fatigue]) * (lasting - USUAL_LOAD)
    fast, slow = BESIDE_UNIT * learned[1], BESIDE_UNIT * learned[2]
    return drive * fatigue, fast * (1 + z[Z.fast]), slow * (1 + z[Z.slow])


@compiled
def _discretise(network: Network, z: Floats, dt: float, step: Floats) -> None:
    """For each component: what is kept of D, what is kept of HR, and how much D adds to HR."""
    own_b, own_a = dt * np.exp(z[Z.rate_b]), dt * np.exp(z[Z.rate_a])
    for k in range(COMPONENTS):
        b, a = own_b * network.rates[k, 0], own_a * network.rates[k, 1]
        keep_d, keep_hr = np.exp(-b), np.exp(-a)
        step[k, 0], step[k, 1] = keep_d, keep_hr
        step[k, 2] = a * (keep_d if abs(a - b) < _ALIKE else (keep_d - keep_hr) / (a - b))
