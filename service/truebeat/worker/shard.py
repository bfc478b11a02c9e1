"""A partition as its owner holds it: the entries read ahead, and the live rides' states.

All of it is a copy of what Redis has. At any doubt the shard is dropped, and claimed afresh.
"""

import asyncio
import zlib
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from truebeat.engine import StateTable
from truebeat.runtime import process
from truebeat.store import inbox
from truebeat.store.commit import Commit
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.inbox import Delivery
from truebeat.store.leases import Idle, Lease
from truebeat.store.rides import Facts
from truebeat.worker.pending import Pending

# A state is 50 times the size of a row, so it is written only when the tail is sealed, and the
# next owner replays the tail. Rides differ, so those that start together do not seal together.
_SEAL_ROWS = range(120, 240)
_READ_AHEAD = 512  # entries
_RETRY_DELAY = 0.2  # s
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.005, 0.1  # s between reads, while entries are waiting


class Ride:
    """Its state has a row of the worker's table for as long as anything refers to the ride."""

    __slots__ = ("facts", "name", "room", "row", "shard", "touched")

    def __init__(self, shard: "Shard", name: str, facts: Facts, touched: int = 0) -> None:
        self.shard, self.name, self.facts = shard, name, facts
        self.touched = touched  # ms; the time that the index of live rides has for it
        self.room = 0  # rows that its tail may still take
        self.row = shard.states.add()

    def __del__(self) -> None:
        self.shard.states.free(self.row)

    @property
    def state(self) -> bytes:
        return self.shard.states[self.row]

    @state.setter
    def state(self, state: bytes) -> None:
        self.shard.states[self.row] = state

    def empty_tail(self) -> None:
        self.room = tail_room(self.name)


def tail_room(name: str) -> int:
    return _SEAL_ROWS[zlib.crc32(name.encode()) % len(_SEAL_ROWS)]


class Shard:
    def __init__(
        self, store: Store, lease: Lease, states: StateTable, arrived: asyncio.Event
    ) -> None:
        self.lease = lease
        self.states = states  # one table for all of a worker's shards
        self.partition = lease.partition
        self.pending = Pending()
        self.rides: dict[str, Ride] = {}
        self.idle = Idle(0, [])
        self.commit = Commit(lease, 0)  # the one being gathered
        self.lost = False
        self.long_at: str | None = None  # the rider of an order that lets batches go on meanwhile
        self.out_of_batch = asyncio.Event()
        self.out_of_batch.set()
        self._taken, self._arrived = asyncio.Event(), arrived
        self.reader = asyncio.create_task(self._read(store, arrived))

    @property
    def has_samples(self) -> bool:
        return self.pending.has_samples(self._busy)

    @property
    def _busy(self) -> set[str] | None:
        """Once an owner has died here, all goes strictly in turn, so that the cause is found."""
        return None if self.lease.strikes else {self.long_at} if self.long_at else set()

    def begin(self, time: int = 0) -> None:
        self.commit = Commit(self.lease, time)

    def take(self, most: int) -> list[tuple[Position, Delivery]]:
        """The next deliveries, which the commit that is being gathered is for."""
        taken = self.pending.take(most, self._busy)
        self.begin(taken[-1][0].ms)
        return taken

    def settle(self) -> None:
        """Have the commit that is gathered take what is done out of the inbox."""
        self.commit.settled, self.commit.samples = self.pending.settle()
        self._taken.set()

    @asynccontextmanager
    async def making_way(self, rider_id: str) -> AsyncIterator[None]:
        """Within an order, while it touches nothing here: other riders' samples are judged."""
        commit, self.long_at = self.commit, rider_id
        self._arrived.set()
        try:
            yield
        finally:
            self.long_at = None
            await self.out_of_batch.wait()
            self.commit = commit
            if self.lost:  # a batch may not have been written, and must then not be settled
                raise Unavailable("the partition was given up")

    async def _read(self, store: Store, arrived: asyncio.Event) -> None:
        position = Position()  # a commit trims the inbox, so all that is in it is still to do
        try:
            while not self.lost:
                if len(self.pending) >= _READ_AHEAD:
                    self._taken.clear()
                    await self._taken.wait()
                    continue
                try:
                    entries = await inbox.take(store, self.partition, position)
                except Unavailable:
                    await asyncio.sleep(_RETRY_DELAY)
                    continue
                if entries:
                    self.pending.add(entries)
                    position = entries[-1][0]
                    arrived.set()
                    await _let_gather((position.ms - self.pending.oldest.ms) / 1000)
        finally:
            arrived.set()


async def _let_gather(behind: float) -> None:
    """A read costs as much as judging dozens of samples, and a worker that is `behind` by some
    seconds has no use for the next entry yet."""
    if (pause := min(behind / 4, _LONGEST_PAUSE)) >= _SHORTEST_PAUSE:
        await asyncio.sleep(pause)


async def close_all(shards: Collection[Shard]) -> None:
    for shard in shards:
        shard.lost = True
        shard.rides.clear()
    await process.cancel([shard.reader for shard in shards])
