"""A partition's inbox: accepted samples, and the orders that must wait their turn behind them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from truebeat.core.anomalies import Action
from truebeat.core.samples import CHANNELS, SAMPLE, Samples, pack
from truebeat.core.sensors import Sensors
from truebeat.core.sports import Sport
from truebeat.store import scripts
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.keys import Partition

SLICE = 32_768  # samples of one delivery that a batch takes; a longer one is a bulk send
_READ_COUNT = 256  # entries; more than one batch takes


# The tag of each kind of entry carries its format.
class Delivery(msgspec.Struct, array_like=True, tag="samples.1"):
    """Pieces of rides, from one or many requests. A ride may have several pieces."""

    rides: list[str]
    sports: list[Sport]
    pieces: list[bytes]  # SAMPLE records, in which sentinels may still stand; see `unpack`
    sensors: dict[str, Sensors] = {}  # of the rides that named any

    @property
    def samples(self) -> int:
        return sum(map(len, self.pieces)) // SAMPLE.itemsize


class Finish(msgspec.Struct, array_like=True, tag="finish.1"):
    ride: str
    learn: bool
    warnings: list[str]  # for the report, from reading the ride's file
    span: tuple[float, float] | None = None  # the first and the last time in that file
    named: Sensors | None = None  # the sensors that came with that file, and not in it
    sport: Sport | None = None  # of that file


class Erase(msgspec.Struct, array_like=True, tag="erase.1"):
    rider_id: str


class Replacement(msgspec.Struct):
    """A file whose samples and finish are the next entries."""

    sport: Sport
    start: float
    digest: str  # of its samples
    sensors: Sensors
    named: Sensors  # the part of them that came with the file, and not in it
    learn: bool


class Delete(msgspec.Struct, array_like=True, tag="delete.1"):
    ride: str
    replacement: Replacement | None = None


class Correct(msgspec.Struct, array_like=True, tag="correct.1"):
    ride: str
    anomaly_id: str
    action: Action | None = Action.REJECT  # None takes a correction back


class Reject(Correct, tag="reject.1"):
    """As an earlier release queues it."""


class Preview(msgspec.Struct, array_like=True, tag="preview.1"):
    """A whole ride that is to be judged, and not stored."""

    ride: str  # its name, a slash and a random word, which no stored ride can have
    sport: Sport
    records: bytes  # SAMPLE records, in order of `t`
    sensors: Sensors
    warnings: list[str]

    @property
    def samples(self) -> int:
        return len(self.records) // SAMPLE.itemsize


Order: TypeAlias = Finish | Erase | Delete | Correct | Reject | Preview
Entry: TypeAlias = Delivery | Order
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode


class Backlogged(Exception):
    """The partition has as many samples waiting as it may."""


class Accepted(NamedTuple):
    full_rides: frozenset[str]  # of the whole partition; nearly always none


def unpack(pieces: bytes) -> Samples:
    raw = np.frombuffer(pieces, SAMPLE)
    return pack(raw["t"], **{name: raw[name] for name in CHANNELS})


async def deliver(
    store: Store, deliveries: Sequence[tuple[Partition, Delivery]], max_backlog: int
) -> list[Accepted | Backlogged | Unavailable]:
    replies = await store.run_each(
        [
            scripts.ENQUEUE(partition.key, max_backlog, delivery.samples, SLICE, _encode(delivery))
            for partition, delivery in deliveries
        ],
        replicated=True,
    )
    return [
        Accepted(frozenset(name.decode() for name in reply[1]))
        if isinstance(reply, list)
        else reply or Backlogged()
        for reply in replies
    ]


async def order(store: Store, partition: Partition, entry: Order) -> Position:
    """Queue an order. It frees memory, so it is taken even when Redis is full."""
    call = scripts.ENQUEUE_ANYWAY(partition.key, 0, 0, SLICE, _encode(entry))
    position, _ = await store.run(call, replicated=True)
    return Position.parse(position)


async def submit(
    store: Store, partition: Partition, entries: Sequence[Entry], max_backlog: int
) -> Position:
    """Queue samples and orders as one step. Raises `Backlogged`."""
    samples = sum(entry.samples for entry in entries if isinstance(entry, Delivery | Preview))
    call = scripts.ENQUEUE(partition.key, max_backlog, samples, SLICE, *map(_encode, entries))
    if (reply := await store.run(call, replicated=True)) is None:
        raise Backlogged
    return Position.parse(reply[0])


async def take(store: Store, partition: Partition, after: Position) -> list[tuple[Position, Entry]]:
    """The next entries. They stay in the inbox until a commit passes them."""
    entries = await store.read(partition.inbox, after, _READ_COUNT)
    return [(position, _decode(stored)) for position, stored in entries]


async def waiting(store: Store, partition: Partition) -> tuple[Position, Position] | None:
    """The oldest and the newest entry that are not yet committed."""
    ends = await store.run(scripts.WAITING(partition.key))
    return (Position.parse(ends[0]), Position.parse(ends[1])) if ends else None
