"""Riders: a profile, a policy, and an embedding for each sport. They never expire."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

from truebeat.core.anomalies import Sensor
from truebeat.core.policy import Policy, Repair
from truebeat.core.riders import Embedding, Profile
from truebeat.core.sports import Sport
from truebeat.store import scripts
from truebeat.store.connection import FORMAT, Store
from truebeat.store.keys import Partition

_PROFILE = tuple(field.name for field in fields(Profile))


@dataclass(frozen=True, slots=True)
class StoredRider:
    stored: dict[bytes, bytes]

    @classmethod
    def of(cls, flat: Sequence[bytes]) -> Self:
        """From the reply to HGETALL."""
        return cls(dict(zip(flat[::2], flat[1::2], strict=True)))

    @property
    def exists(self) -> bool:
        return bool(self.stored)

    @property
    def profile(self) -> Profile:
        given = {name: self.stored.get(name.encode()) for name in _PROFILE}
        return Profile(**{name: float(value) for name, value in given.items() if value})

    @property
    def policy(self) -> Policy:
        given = (self.stored.get(repair_field(sensor).encode(), b"auto") for sensor in Sensor)
        heart_rate, power = (Repair(each.decode()) for each in given)
        sensitivity = self.stored.get(b"sensitivity")
        return Policy(heart_rate, power, float(sensitivity) if sensitivity else None)

    def embedding(self, sport: Sport) -> Embedding | None:
        """Raises ValueError if it is damaged, or of a later format."""
        stored = self.stored.get(embedding_field(sport).encode())
        return Embedding.from_bytes(stored) if stored else None


def repair_field(sensor: Sensor) -> str:
    return f"repair:{sensor.value}"


def embedding_field(sport: Sport) -> str:
    return f"embedding:{sport.value}"


def create(partition: Partition, rider_id: str) -> scripts.Command:
    """It always writes, so a replica always has something to confirm. Else a change that is sent
    again could succeed though no replica has it."""
    return ("HSET", partition.rider(rider_id), "format", FORMAT)


async def load_all(store: Store, partition: Partition, ids: Sequence[str]) -> list[StoredRider]:
    commands = [("HGETALL", partition.rider(rider_id)) for rider_id in ids]
    replies = await store.run(scripts.read(partition.key, commands))
    return [StoredRider.of(flat) for flat in replies]


async def load(store: Store, rider_id: str) -> StoredRider:
    (rider,) = await load_all(store, store.partition(rider_id), [rider_id])
    return rider


async def update(store: Store, rider_id: str, changes: Mapping[str, float | str | None]) -> None:
    """Set the fields that are given, and clear those given as None."""
    partition = store.partition(rider_id)
    key = partition.rider(rider_id)
    commands = [create(partition, rider_id)]
    for name, value in changes.items():
        commands.append(("HDEL", key, name) if value is None else ("HSET", key, name, value))
    await store.run(scripts.write(partition.key, commands), replicated=True)
