"""One client's events: what it missed, from Redis, and then what is new, from the hub."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable

from truebeat.api.push import cursors
from truebeat.api.push.cursors import Mark
from truebeat.api.push.frames import Part, parts_by_rider, render
from truebeat.api.push.hub import Subscription
from truebeat.events import GapEvent
from truebeat.store import feed
from truebeat.store.connection import Position, Store
from truebeat.store.feed import Feed
from truebeat.store.keys import rider_of

_FRAME_SIZE = 2**17  # characters; well under the megabyte that client libraries allow


class TooSlow(Exception):
    """The client does not read as fast as its events come."""


class _Gap(Exception):
    pass


class Stream:
    def __init__(
        self,
        store: Store,
        sources: list[Feed],
        subscription: Subscription,
        heads: list[Position],
        send: Callable[[str], Awaitable[None]],
        *,
        updates: bool,
    ) -> None:
        self._store = store
        self._sources = {source: index for index, source in enumerate(sources)}
        self._subscription = subscription
        self._heads = heads
        self._send = send
        self._updates = updates
        self._cursor = [str(Mark(head)) for head in heads]
        self._frame: list[str] = []
        self._frame_size = 0

    async def run(self, after: str | None) -> None:
        if after is not None:
            try:
                await self._catch_up(after)
            except _Gap:
                self._cursor = [str(Mark(head)) for head in self._heads]
                self._add_gap()
        subscription = self._subscription
        while not subscription.overflowed:
            if not subscription.items:
                subscription.arrived.clear()
                await self._flush()
                await subscription.arrived.wait()
                continue
            source, position, parts = subscription.pop()
            index = self._sources[source]
            if position <= self._heads[index]:
                continue
            if parts is None:
                self._cursor[index] = str(Mark(position))
                self._add_gap()
            else:
                await self._add(index, position, parts)
        raise TooSlow

    async def _catch_up(self, after: str) -> None:
        marks = cursors.read(after, len(self._sources))
        if marks is None:
            raise _Gap
        behind = list(zip(self._sources, marks, self._heads, strict=True))
        for source, mark, head in behind:
            if not await cursors.can_honour(self._store, source, mark, head):
                raise _Gap
        self._cursor = [str(mark) for mark in marks]
        for source, mark, head in behind:
            if mark != Mark(head):
                await self._replay(source, mark, head)

    async def _replay(self, source: Feed, mark: Mark, head: Position) -> None:
        rider_id, index = self._subscription.rider_id, self._sources[source]
        erased = await feed.erased(self._store, source.partition)
        at = mark.position if mark.seen is None else feed.just_before(mark.position)
        while at < head:
            entries = await feed.read(self._store, source, at, wait=False)
            if not entries:
                raise _Gap
            for position, batch in entries:
                if position > head:
                    break
                if position.serial != at.serial + 1:  # they expired while we were reading
                    raise _Gap
                found = parts_by_rider(batch, None if rider_id is None else {rider_id})
                parts = [part for each in found.values() for part in each]
                hidden = {
                    name
                    for name, *_ in parts
                    if position.ms <= max(erased.get(name, -1), erased.get(rider_of(name), -1))
                }
                if hidden and rider_id is not None:
                    raise _Gap
                seen = (mark.seen or 0) if position == mark.position else 0
                await self._add(index, position, parts, seen, hidden)
                at = position
            if at < head < entries[-1][0]:
                raise _Gap

    async def _add(
        self,
        index: int,
        position: Position,
        parts: list[Part],
        seen: int = 0,
        hidden: frozenset[str] | set[str] = frozenset(),
    ) -> None:
        total, whole = sum(part.events for part in parts), str(Mark(position))
        numbers = itertools.count(1)
        for part in parts:
            shown = part.name not in hidden
            for event, number in zip(render(part, updates=self._updates), numbers, strict=False):
                if shown and event and number > seen:
                    self._cursor[index] = whole if number == total else f"{whole}.{number:x}"
                    self._frame.append(f'{{"id":"{"_".join(self._cursor)}",{event}')
                    self._frame_size += len(self._frame[-1])
                    if self._frame_size >= _FRAME_SIZE:
                        await self._flush()
                        await asyncio.sleep(0)  # `send` need not yield, and others are waiting
        self._cursor[index] = whole

    def _add_gap(self) -> None:
        gap = GapEvent(id="_".join(self._cursor), rider_id=self._subscription.rider_id)
        self._frame.append(gap.model_dump_json())

    async def _flush(self) -> None:
        if self._frame:
            text = f"[{','.join(self._frame)}]"
            self._frame, self._frame_size = [], 0
            await self._send(text)
