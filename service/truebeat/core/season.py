"""What is stored of a rider's season: a record of every ride, and the filter's recent history."""

import hashlib
from enum import Enum
from typing import NamedTuple

import msgspec

from truebeat.core.anomalies import Sensor
from truebeat.core.corrections import UNCORRECTED, Corrections
from truebeat.core.policy import DEFAULT_POLICY, Policy
from truebeat.core.riders import NO_PROFILE, Embedding, Profile
from truebeat.core.sensors import UNNAMED, SensorRecord, Sensors
from truebeat.core.sports import Sport


class Coverage(NamedTuple):
    """One sensor's part in one ride, in seconds."""

    read: float
    faulty: float  # of those
    missing: float = 0.0  # in gaps


class RideRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """One finished ride. It is kept for good, so it must stay small."""

    sport: Sport
    start: float
    profile: Profile = NO_PROFILE  # that it began with, as is the policy
    policy: Policy = DEFAULT_POLICY
    sensors: Sensors = UNNAMED
    ride_id: str = ""
    number: int = 0  # its place in the order in which the rider's rides of this sport came
    learn: bool = True
    fingerprint: str = ""  # shared by all copies of a recording; empty if it has no heart rate
    digest: str = ""  # of all its samples
    coverage: dict[Sensor, Coverage] = {}
    corrections: Corrections = UNCORRECTED
    rejected_modes: tuple[tuple[Sensor, str], ...] = ()  # that raised its rejected episodes

    @property
    def had_turn(self) -> bool:
        """To be learned. A ride with no heart rate keeps its turn, since that may come late."""
        return self.learn and bool(self.fingerprint)


class Outlier(Enum):
    """How a ride as a whole departs from what was expected."""

    NONE = "none"
    METER = "meter"  # the meter is blamed
    EFFORT = "effort"  # the effort does not explain the pulse, and no sensor is blamed
    PULSE = "pulse"  # heart rate does not fit, in no way that faulty sensors are known for
    HALVED = "halved"  # heart rate is about half of what was expected


class Fit(msgspec.Struct, frozen=True, array_like=True):
    """A ride's likelihood under one heart-rate model, as float32."""

    seconds: float
    packed: bytes


class Statistics(msgspec.Struct, frozen=True):
    """A ride's sufficient statistics: in 1.5 KB, all that the filter needs of its samples."""

    model_version: str  # that `fits` are in the terms of
    fits: tuple[Fit | None, Fit | None]  # with power, and without
    habits: tuple[float, ...]
    outlier: Outlier


class History(msgspec.Struct, tag="history.1"):
    """What it takes to run one sport's filter again over its recent rides."""

    checkpoint: bytes  # the embedding after the rides numbered up to `through`
    through: int = 0
    statistics: dict[str, Statistics] = {}  # of the later rides, by fingerprint
    retired: list[str] = []  # fingerprints that are in the checkpoint, and whose rides are gone
    # The sensors' records that an earlier release left. They cover the rides up to that number.
    inherited: tuple[SensorRecord, ...] = ()
    inherited_through: int = 0
    result: bytes = b""  # a digest of the embedding that all this leads to

    @property
    def versions(self) -> set[str]:
        return {each.model_version for each in self.statistics.values()}

    def leads_to(self, embedding: Embedding, current: str) -> bool:
        """Not if an earlier release has learned a ride since, or left statistics of two models."""
        usable = self.versions in (set(), {embedding.model_version}, {current})
        return usable and self.result == digest_of(embedding)


def digest_of(embedding: Embedding) -> bytes:
    return hashlib.blake2b(embedding.to_bytes(), digest_size=8).digest()
