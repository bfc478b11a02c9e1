"""A rider's say in how their rides are judged. It needs no NumPy, so that the client can use it."""

from enum import StrEnum

import msgspec

from truebeat.core.anomalies import Sensor


class Repair(StrEnum):
    """When a sensor's readings are rewritten."""

    AUTO = "auto"  # when the evidence is strong enough
    NEVER = "never"  # every finding is a note; silent gaps are still filled
    ALWAYS = "always"  # every finding is a repair


class Policy(msgspec.Struct, frozen=True, omit_defaults=True):
    heart_rate: Repair = Repair.AUTO
    power: Repair = Repair.AUTO
    sensitivity: float | None = None  # from 0 to 1; None is the deployment's

    def of(self, sensor: Sensor) -> Repair:
        return self.heart_rate if sensor is Sensor.HEART_RATE else self.power


DEFAULT_POLICY = Policy()
