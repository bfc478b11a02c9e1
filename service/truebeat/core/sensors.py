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


class SensorRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """One sensor in one sport. Rides that name none share a record with no `id`."""

    sensor: Sensor
    id: str | None = None
    kind: Kind | None = None
    rides: int = 0
    seconds: float = 0.0  # with a reading
    faulty_seconds: float = 0.0
    recent_rides: float = 0.0  # as `rides`, with the older ones counting for less
    recent_faulty: float = 0.0  # those of them with a lasting fault
    history: tuple[tuple[float, float], ...] = ()  # the last rides' starts and faulty shares
    rejected: dict[Cause, float] = {}  # rides in which someone said that such an alarm was false
    scale: float | None = None  # how a meter reads against the first one that was named
    scale_sd: float | None = None
