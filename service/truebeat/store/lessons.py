"""What a rider's last rides taught, kept so that any of them can be taken back."""

import hashlib
from typing import NamedTuple

import msgspec

from truebeat.core.sports import Sport
from truebeat.store import scripts
from truebeat.store.connection import Store
from truebeat.store.keys import rider_of
from truebeat.store.riders import StoredRider


class Taught(msgspec.Struct, array_like=True):
    ride: str
    lesson: bytes  # as MessagePack; only a worker can read it
    studied: bool  # False when it holds the ride's rejections and nothing of its readings
    mark: str = ""  # of its recording, in the set of those that taught


class Lessons(msgspec.Struct, tag="lessons.1"):
    """One sport's. The embedding is `base` after each of `taught` in turn."""

    base: bytes = b""
    taught: list[Taught] = []
    result: bytes = b""  # a digest of that embedding

    def index_of(self, name: str) -> int | None:
        return next((i for i, each in enumerate(self.taught) if each.ride == name), None)


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Lessons).decode


def digest(embedding: bytes) -> bytes:
    return hashlib.blake2b(embedding, digest_size=8).digest()


class Learned(NamedTuple):
    """All that is read of a rider before one of their rides teaches."""

    rider: StoredRider
    stored: bytes | None  # the lessons of that sport
    ride_taught: bool
    recording_taught: bool  # under this id or another

    def lessons(self, embedding: bytes) -> Lessons:
        """None of them, unless they lead to `embedding`: an earlier release kept no lessons."""
        lessons = _decode(self.stored) if self.stored else Lessons()
        return lessons if lessons.result == digest(embedding) else Lessons(embedding)


async def load(store: Store, name: str, sport: Sport, mark: str = "") -> Learned:
    """`name` is the ride's, and `mark` that of its recording."""
    rider_id = rider_of(name)
    partition = store.partition(rider_id)
    commands: list[scripts.Command] = [
        ("HGETALL", partition.rider(rider_id)),
        ("HGET", partition.lessons(rider_id), sport.value),
        *(("SISMEMBER", partition.taught(rider_id), each) for each in (name, mark)),
    ]
    rider, stored, *taught = await store.run(scripts.read(partition.key, commands))
    return Learned(StoredRider.of(rider), stored, *map(bool, taught))
