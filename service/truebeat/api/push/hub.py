"""Fan-out: one reader for each stream that anyone follows, and a bounded queue for each socket."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from truebeat.api.push.frames import Part, parts_by_rider
from truebeat.runtime import process
from truebeat.store import feed
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.feed import EventBatch, Feed

# Events that may wait for a client before more come. A backend may post a day of samples twice
# over in the time that a good client takes to read the first.
MOST_WAITING = 200_000
_RETRY_DELAY = 0.2  # s


class Item(NamedTuple):
    source: Feed
    position: Position
    parts: list[Part] | None  # None: entries up to this position were lost


class Subscription:
    def __init__(self, rider_id: str | None) -> None:
        self.rider_id = rider_id
        self.items: deque[Item] = deque()
        self.overflowed = False
        self.arrived = asyncio.Event()
        self._waiting = 0

    def push(self, item: Item) -> None:
        """Never waits, so no client holds up another."""
        if self.overflowed or self._waiting >= MOST_WAITING:
            self.overflowed = True
            self.items.clear()
        else:
            self.items.append(item)
            self._waiting += _size(item)
        self.arrived.set()

    def pop(self) -> Item:
        item = self.items.popleft()
        self._waiting -= _size(item)
        return item


class _Follower:
    def __init__(self, store: Store, source: Feed, start: Position) -> None:
        self.subscribers: dict[str | None, set[Subscription]] = {}
        self._source = source
        self.task = asyncio.create_task(self._follow(store, start))

    async def _follow(self, store: Store, position: Position) -> None:
        while self.subscribers:
            try:
                entries = await feed.read(store, self._source, position, wait=True)
            except Unavailable:
                await asyncio.sleep(_RETRY_DELAY)
                continue
            for found, batch in entries:
                if found.serial != position.serial + 1:
                    self._push_to_all(Item(self._source, feed.just_before(found), None))
                self._hand_out(found, batch)
                position = found

    def _push_to_all(self, item: Item) -> None:
        for subscriptions in self.subscribers.values():
            for subscription in subscriptions:
                subscription.push(item)

    def _hand_out(self, position: Position, batch: EventBatch) -> None:
        if self._source.notices_only:
            parts = [part for each in parts_by_rider(batch, None).values() for part in each]
            self._push_to_all(Item(self._source, position, parts))
            return
        for rider_id, parts in parts_by_rider(batch, self.subscribers).items():
            for subscription in self.subscribers[rider_id]:
                subscription.push(Item(self._source, position, parts))


class Hub:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._followers: dict[Feed, _Follower] = {}

    @asynccontextmanager
    async def subscribe(
        self, sources: list[Feed], rider_id: str | None
    ) -> AsyncIterator[tuple[Subscription, list[Position]]]:
        """A queue, and a position in each stream after which the queue misses nothing.

        The queue may also get entries from before those positions.
        """
        subscription = Subscription(rider_id)
        starts = await feed.heads(self._store, sources)
        joined = []
        for source, start in zip(sources, starts, strict=True):
            follower = self._followers.get(source)
            if follower is None or follower.task.done():
                follower = self._followers[source] = _Follower(self._store, source, start)
            follower.subscribers.setdefault(rider_id, set()).add(subscription)
            joined.append(follower)
        try:
            # Again, since a follower may have gone past `starts` before we joined it.
            yield subscription, await feed.heads(self._store, sources)
        finally:
            for follower in joined:
                follower.subscribers[rider_id].discard(subscription)
                if not follower.subscribers[rider_id]:
                    del follower.subscribers[rider_id]

    async def close(self) -> None:
        await process.cancel([follower.task for follower in self._followers.values()])


def _size(item: Item) -> int:
    return sum(part.events for part in item.parts or ())
