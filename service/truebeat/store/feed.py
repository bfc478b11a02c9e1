"""A partition's streams of events. One entry holds all that one commit had to say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec

from truebeat.core.samples import RESULT, Results
from truebeat.store import codec, scripts
from truebeat.store.connection import Position, Store
from truebeat.store.keys import Partition

_READ_COUNT = 64  # entries
_WORTH_COMPRESSING = 16  # results for each ride; with fewer, neighbouring rows are not alike


class Notice(NamedTuple):
    """An anomaly or report event."""

    ride: int  # which of the batch's rides
    after: int  # how many of that ride's results come before it
    json: str  # the event, but for its id


class EventBatch(msgspec.Struct, array_like=True, tag="events.1"):
    rides: list[str]
    counts: list[int]  # results for each ride
    notices: list[Notice]
    rows: bytes = b""
    compressed: bool = False
    # Which notices only tell an open episode again. Earlier releases refuse a longer `Notice`.
    updates: list[int] = []

    @classmethod
    def of(
        cls,
        rides: list[str],
        counts: list[int],
        results: Results,
        notices: list[Notice],
        updates: Sequence[int] = (),
    ) -> Self:
        compressed = len(results) > _WORTH_COMPRESSING * len(rides)
        rows = codec.compress(results) if compressed else results.tobytes()
        return cls(rides, counts, notices, rows, compressed, list(updates))

    def plain_rows(self) -> bytes:
        """RESULT records, ride after ride."""
        return codec.expand(self.rows, RESULT).tobytes() if self.compressed else self.rows

    def only_notices(self) -> "EventBatch":
        rides = list(dict.fromkeys(self.rides[notice.ride] for notice in self.notices))
        index = {name: i for i, name in enumerate(rides)}
        notices = [Notice(index[self.rides[n.ride]], 0, n.json) for n in self.notices]
        return EventBatch(rides, [0] * len(rides), notices, updates=self.updates)

    def without_updates(self) -> list[Notice]:
        updates = set(self.updates)
        return [notice for index, notice in enumerate(self.notices) if index not in updates]


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(EventBatch).decode


@dataclass(frozen=True, slots=True)
class Feed:
    """One stream: all of a partition's events, or only its anomalies and reports."""

    partition: Partition
    notices_only: bool = False

    @property
    def stream(self) -> str:
        return self.partition.notices if self.notices_only else self.partition.events

    @property
    def head_command(self) -> scripts.Command:
        """Gives the position of the last entry ever added, though it may have expired."""
        return ("HGET", self.partition.key, "notices" if self.notices_only else "events")


async def heads(store: Store, feeds: list[Feed]) -> list[Position]:
    calls = [scripts.read(feed.partition.key, [feed.head_command]) for feed in feeds]
    return [Position.parse(head) for (head,) in await store.run_all(calls)]


async def read(
    store: Store, feed: Feed, after: Position, *, wait: bool
) -> list[tuple[Position, EventBatch]]:
    entries = await store.read(feed.stream, after, _READ_COUNT, wait=wait)
    return [(position, _decode(stored)) for position, stored in entries]


async def first_from(store: Store, feed: Feed, position: Position) -> Position | None:
    """The oldest entry still held at or after a position."""
    entries = await store.read(feed.stream, just_before(position), 1, wait=False)
    return entries[0][0] if entries else None


def just_before(position: Position) -> Position:
    return Position(position.ms, max(position.serial - 1, 0))


async def erased(store: Store, partition: Partition) -> dict[str, int]:
    """When each rider or ride was lately erased, in ms. Its earlier events are never served."""
    command = ("ZRANGE", partition.erased, 0, -1, "WITHSCORES")
    (flat,) = await store.run(scripts.read(partition.key, [command]))
    return {rider.decode(): int(ms) for rider, ms in zip(flat[::2], flat[1::2], strict=True)}
