"""The devices that recorded a ride, and each one's record over a rider's rides."""

from enum import StrEnum
from typing import Any, Self

import msgspec

from truebeat.core.anomalies import Cause, Sensor

LONGEST_SENSOR_ID = 128  # characters


class Kind(StrEnum):
    """Of a heart-rate sensor."""

    STRAP = "strap"
    OPTICAL = "optical"


class Sensors(msgspec.Struct, frozen=True, omit_defaults=True):
    """What is known of one ride's devices."""

    heart_rate: str | None = None
    kind: Kind | None = None
    power: str | None = None

    def id_of(self, sensor: Sensor) -> str | None:
        return self.heart_rate if sensor is Sensor.HEART_RATE else self.power

    def filled_from(self, later: "Sensors") -> Self:
        """Each part keeps the first value that it was given."""
        same = later.heart_rate is None or self.heart_rate in (None, later.heart_rate)
        kind = self.kind or (later.kind if same else None)
        return type(self)(self.heart_rate or later.heart_rate, kind, self.power or later.power)


UNNAMED = Sensors()


def flat(named: Any) -> Sensors:
    """From the shape that a request has them in."""
    pulse, meter = named.heart_rate, named.power
    return Sensors(pulse and pulse.id, pulse and pulse.kind, meter and meter.id)


# The modes that can raise an alarm, each at its place in its sensor's chain, with the cause that it
# is told under. The meter's first place is lent to its scale, which the pulse's chain follows.
FAULT_MODES: dict[Sensor, dict[str, tuple[int, Cause]]] = {
    Sensor.HEART_RATE: {
        "half": (2, Cause.HALF),
        "cadence_lock": (3, Cause.CADENCE_LOCK),
        "frozen": (4, Cause.FROZEN),
        "lag": (5, Cause.LAG),
        "high": (6, Cause.SPIKE),
        "low": (7, Cause.UNKNOWN),
    },
    Sensor.POWER: {
        "scale": (0, Cause.SCALE),
        "dropout": (1, Cause.DROPOUT),
        "dead": (2, Cause.DROPOUT),
        "one_side": (3, Cause.SCALE),
        "false_strokes": (4, Cause.SPIKE),
        "stuck": (5, Cause.FROZEN),
        "spike": (6, Cause.SPIKE),
    },
}


def modes_of(sensor: Sensor, cause: Cause) -> list[str]:
    return [mode for mode, (_, its) in FAULT_MODES[sensor].items() if its is cause]


class SensorRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """One sensor in one sport. Rides that name none share a record with no `id`."""

    sensor: Sensor
    id: str | None = None
    kind: Kind | None = None
    rides: int = 0
    seconds: float = 0.0  # with a reading
    faulty_seconds: float = 0.0
    missing_seconds: float = 0.0  # in gaps
    recent_rides: float = 0.0  # as `rides`, with the older ones counting for less
    recent_faulty: float = 0.0  # those of them with a lasting fault
    history: tuple[tuple[float, float], ...] = ()  # the last rides' starts, and shares lost
    rejected_modes: dict[str, float] = {}  # rides in which an alarm of that mode was called false
    rejected: dict[Cause, float] = {}  # the same, as earlier releases kept it
    scale: float | None = None  # how a meter reads against the first one that was named
    scale_sd: float | None = None

    def rejections(self) -> dict[str, float]:
        """By mode. One that was kept by cause counts against all the modes of that cause."""
        old = {m: n for cause, n in self.rejected.items() for m in modes_of(self.sensor, cause)}
        return old | self.rejected_modes
