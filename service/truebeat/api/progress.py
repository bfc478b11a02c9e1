"""Waiting for the workers to get past a point in an inbox."""

import asyncio
import math
import time
from typing import NamedTuple

from truebeat.store import inbox
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.keys import Partition

_FIRST_PAUSE = 0.002  # s between looks; it grows with the time waited, or still to wait
_LONGEST_PAUSE = 0.2  # s


class _Waiter(NamedTuple):
    position: Position
    began: float
    deadline: float
    passed: asyncio.Future[bool]


class Progress:
    """However many requests wait on a partition, one task asks Redis for all of them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiters: dict[Partition, list[_Waiter]] = {}
        self._watchers: set[asyncio.Task[None]] = set()
        self._last_call = math.inf

    async def passes(self, partition: Partition, position: Position, within: float) -> bool:
        """Whether the entry at `position` is committed within that many seconds."""
        now = time.monotonic()
        waiter = _Waiter(position, now, now + within, asyncio.get_running_loop().create_future())
        if partition not in self._waiters:
            self._waiters[partition] = []
            watcher = asyncio.create_task(self._watch(partition))
            self._watchers.add(watcher)
            watcher.add_done_callback(self._watchers.discard)
        self._waiters[partition].append(waiter)
        return await waiter.passed

    async def catch_up(self, partition: Partition, within: float) -> bool:
        """Whether all that has been accepted so far is committed within that many seconds."""
        ends = await inbox.waiting(self._store, partition)
        return ends is None or await self.passes(partition, ends[1], within)

    def hurry(self, within: float) -> None:
        """Give up every wait soon, so that requests get an answer before the server stops."""
        self._last_call = time.monotonic() + within

    async def _watch(self, partition: Partition) -> None:
        waiters, behind = self._waiters[partition], 0.0
        while waiters:
            waited = time.monotonic() - waiters[-1].began
            await asyncio.sleep(min(_LONGEST_PAUSE, _FIRST_PAUSE + max(waited / 5, behind / 2)))
            asked = list(waiters)  # the answer says nothing of those that come meanwhile
            try:
                ends = await inbox.waiting(self._store, partition)
            except Unavailable:
                ends = (Position(), Position())
            now = time.monotonic()
            for waiter in asked:
                passed = ends is None or waiter.position < ends[0]
                late = now > min(waiter.deadline, self._last_call)
                if (passed or late) and not waiter.passed.done():
                    waiter.passed.set_result(passed)
            waiters[:] = [waiter for waiter in waiters if not waiter.passed.done()]
            if ends and waiters:
                behind = (min(waiter.position.ms for waiter in waiters) - ends[0].ms) / 1000
        del self._waiters[partition]
