"""The faults that are injected to score the engine, by name."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from truebeat.core.anomalies import Cause, Extent, Sensor
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.lab.evaluation import field_shapes, shapes
from truebeat.lab.evaluation.shapes import Injection, Series, Shape

__all__ = ["DAILY_FAULTS", "FAULTS", "FIELD_FAULTS", "Fault", "Injection"]


@dataclass(frozen=True, slots=True)
class Fault:
    name: str
    sensor: Sensor
    extent: Extent
    cause: Cause  # what the engine should call it
    shape: Shape
    every_seed: bool = True
    sport: Sport = Sport.CYCLING
    note_is_enough: bool = False  # where a body could give the same readings
    kills_meter: bool = False  # no watts from the last span on, so minutes of them are imputed

    def inject(self, truth: Samples, key: str, seed: int) -> Injection | None:
        """A faulty copy that depends on `key` and `seed` alone; None if the ride has no room."""
        rng = np.random.default_rng([seed, zlib.crc32(f"{key}/{self.name}".encode())])
        return self.shape(truth, rng)


_HEART, _POWER = Sensor.HEART_RATE, Sensor.POWER
_POINT, _SPAN, _RIDE = Extent.POINT, Extent.SUBSEQUENCE, Extent.RIDE

# A whole-ride fault has no place or length to draw again, so one seed says all. The power faults
# after those have no target, and take one seed to keep a run short.
_BASIC = {
    fault.name: fault
    for fault in (
        Fault("point_half", _HEART, _POINT, Cause.HALF, partial(shapes.points, to_cadence=False)),
        Fault(
            "point_cadence",
            _HEART,
            _POINT,
            Cause.CADENCE_LOCK,
            partial(shapes.points, to_cadence=True),
        ),
        Fault("lock", _HEART, _SPAN, Cause.CADENCE_LOCK, shapes.lock),
        Fault("lag", _HEART, _SPAN, Cause.LAG, shapes.lag),
        Fault("frozen", _HEART, _SPAN, Cause.FROZEN, shapes.frozen),
        Fault("high", _HEART, _SPAN, Cause.SPIKE, shapes.high),
        Fault("dropout", _HEART, _SPAN, Cause.DROPOUT, shapes.dropout),
        Fault(
            "ride_half",
            _HEART,
            _RIDE,
            Cause.HALF,
            partial(shapes.whole_ride, reading=shapes.halved),
            False,
        ),
        Fault(
            "ride_lock",
            _HEART,
            _RIDE,
            Cause.CADENCE_LOCK,
            partial(shapes.whole_ride, reading=shapes.locked),
            False,
        ),
        Fault(
            "ride_power_half",
            _POWER,
            _RIDE,
            Cause.SCALE,
            partial(shapes.ride_scale, scale=0.5),
            False,
        ),
        Fault(
            "ride_power_high",
            _POWER,
            _RIDE,
            Cause.SCALE,
            partial(shapes.ride_scale, scale=1.2),
            False,
            note_is_enough=True,
        ),
        Fault("power_spike", _POWER, _POINT, Cause.SPIKE, shapes.power_spikes, False),
        Fault("power_dropout", _POWER, _SPAN, Cause.DROPOUT, shapes.power_dropouts, False),
        Fault("power_stuck", _POWER, _SPAN, Cause.FROZEN, shapes.power_stuck, False),
        Fault("power_scale", _POWER, _SPAN, Cause.SCALE, shapes.part_scale, False),
    )
}


def _dead(name: str, watts: float, *, cadence_too: bool) -> Fault:
    shape = partial(field_shapes.battery, reading=watts, cadence_too=cadence_too)
    return Fault(name, _POWER, _SPAN, Cause.DROPOUT, shape, kills_meter=True)


def _variant(fault: Fault, suffix: str, change: Callable[..., Injection | None]) -> Fault:
    shape = partial(change, shape=fault.shape)
    return replace(fault, name=f"{fault.name}_{suffix}", shape=shape, every_seed=False)


_METER = (
    Fault("one_side", _POWER, _SPAN, Cause.SCALE, field_shapes.one_side),
    Fault("false_strokes", _POWER, _SPAN, Cause.SPIKE, field_shapes.false_strokes),
    Fault("brief_zeros", _POWER, _POINT, Cause.DROPOUT, field_shapes.brief_zeros),
    _dead("battery_zero", 0.0, cadence_too=False),
)
FIELD_FAULTS = {
    fault.name: fault
    for fault in (
        *_METER,
        _dead("battery_zero_no_cadence", 0.0, cadence_too=True),
        _dead("battery_silent", np.nan, cadence_too=False),
        _dead("battery_silent_no_cadence", np.nan, cadence_too=True),
        Fault(
            "zero_drift",
            _POWER,
            _SPAN,
            Cause.SCALE,
            field_shapes.zero_drift,
            False,
            note_is_enough=True,
        ),
        Fault(
            "half_power_with_lock",
            _POWER,
            _RIDE,
            Cause.SCALE,
            partial(field_shapes.with_lock, shape=_BASIC["ride_power_half"].shape),
        ),
        Fault(
            "half_power_after_lock", _POWER, _SPAN, Cause.SCALE, field_shapes.half_after_lock, False
        ),
        *(_variant(fault, "with_lock", field_shapes.with_lock) for fault in _METER),
        *(_variant(fault, "no_pulse", field_shapes.without_pulse) for fault in _METER),
        Fault(
            "wrist_starts_low",
            _HEART,
            _SPAN,
            Cause.UNKNOWN,
            field_shapes.starts_low,
            sport=Sport.RUNNING,
        ),
        Fault(
            "wrist_steps_up", _HEART, _SPAN, Cause.SPIKE, field_shapes.steps_up, sport=Sport.RUNNING
        ),
    )
}
FAULTS = _BASIC | FIELD_FAULTS

# What a wrist sensor does in daily wear. A lock is onto the step rate, from a stroll to a run.
_WRIST: list[tuple[str, Cause, Callable[[Series, Series, Generator], Series]]] = [
    ("half", Cause.HALF, lambda pulse, noise, _: pulse / 2 + noise),
    ("double", Cause.SPIKE, lambda pulse, noise, _: pulse * 2 + noise),
    ("lock", Cause.CADENCE_LOCK, lambda _, noise, rng: rng.uniform(100, 170) + noise),
    ("high", Cause.SPIKE, lambda pulse, noise, rng: pulse + rng.uniform(35, 70) + noise),
    ("spike", Cause.SPIKE, lambda pulse, noise, rng: pulse + rng.uniform(35, 70) + noise),
    (
        "erratic",
        Cause.UNKNOWN,
        lambda pulse, noise, rng: pulse + noise * rng.uniform(10, 25) / shapes.WRIST_NOISE,
    ),
    ("frozen", Cause.FROZEN, lambda pulse, *_: np.full(len(pulse), float(pulse[0]))),
]
DAILY_FAULTS = {
    name: Fault(
        name, _HEART, _SPAN, cause, partial(shapes.hourly, reading=shape, brief=name == "spike")
    )
    for name, cause, shape in _WRIST
}
