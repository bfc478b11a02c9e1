"""A worker's life: hold a fair share of the partitions, and work through their inboxes."""

import asyncio
import logging
import os
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from truebeat.engine import Engine, StateTable
from truebeat.runtime import process
from truebeat.runtime.settings import WorkerSettings
from truebeat.store import leases
from truebeat.store.connection import Store, Unavailable
from truebeat.worker.guard import Guard
from truebeat.worker.judging import Batch, Judge
from truebeat.worker.loading import Loader
from truebeat.worker.metrics import Metrics
from truebeat.worker.orders import Orders
from truebeat.worker.shard import Shard, close_all

logger = logging.getLogger(__name__)

_BEAT = 0.5  # s between renewals, of which ten may fail before a lease lapses
_PACE = 0.01  # s from one batch to the next, at least; a busy worker saves up rather than spins
_MOST_COMMITTING = 3  # batches; the engine goes on while Redis is slow over one of them
_STOP_PATIENCE = 8.0  # s for the work in hand, once told to stop; `serve` allows 15 in all
_LONGEST_TOUCH_INTERVAL = 30_000  # ms by which a live ride's time in the index may lag


class _Ordering(NamedTuple):
    shard: Shard  # which nothing else may touch meanwhile
    task: asyncio.Task[None]


class Worker:
    def __init__(
        self,
        store: Store,
        engine: Engine,
        settings: WorkerSettings,
        metrics: Metrics,
        pulse: Callable[[], None] = lambda: None,
    ) -> None:
        """`pulse` is called whenever the worker shows that it is not stuck."""
        self._name = f"{secrets.token_hex(4)}-{os.getpid()}"
        self._store = store
        self._pulse = pulse
        self._event_retention = round(settings.event_retention * 1000)
        self._ride_retention = round(settings.ride_retention * 1000)
        idle = round(settings.idle_timeout * 1000)
        touch_interval = min(_LONGEST_TOUCH_INTERVAL, idle // 4)
        self._idle = idle + touch_interval
        self._states = StateTable()
        guard = Guard(store, engine, metrics, self._show_life)
        loader = Loader(store, guard)
        self._judge = Judge(store, guard, loader, metrics, touch_interval)
        self._orders = Orders(store, guard, loader, metrics, self._ride_retention)
        self._shards: list[Shard] = []
        self._quota: int | None = None  # set by each heartbeat, and spent by the next rebalance
        self._committing: deque[asyncio.Task[None]] = deque()
        self._ordering: _Ordering | None = None
        self._wake = asyncio.Event()
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Have `run` commit what it is doing, hand its partitions back and return."""
        self._stopping.set()
        self._wake.set()

    async def run(self) -> None:
        working = asyncio.create_task(self._work_until_stopped())
        loops = [working, asyncio.create_task(self._beat())]
        for task in loops:
            task.add_done_callback(lambda _: self.stop())
        try:
            await self._stopping.wait()
            await asyncio.wait([working], timeout=_STOP_PATIENCE)
            if not working.done():
                logger.warning("stopping with work undone, which the next owner will do")
        finally:
            ordering = [self._ordering.task] if self._ordering else []
            await process.cancel([*loops, *self._committing, *ordering])
            await close_all(self._shards)
        for task in loops:
            if task.done() and not task.cancelled():
                task.result()
        # Not after an error: a lease that lapses is a strike, and strikes find a ride that kills.
        with suppress(Unavailable):
            await leases.heartbeat(self._store, self._name, lasts=0)
            await leases.release(self._store, [shard.lease for shard in self._shards])

    async def _work_until_stopped(self) -> None:
        while not self._stopping.is_set():
            self._show_life()
            self._wake.clear()
            await self._work()
        await self._settle()

    async def _work(self) -> None:
        """Up to three things go on at once, each in partitions of its own: the engine runs a
        batch, Redis writes earlier batches, and a ride is being finished."""
        began = time.monotonic()
        await self._rebalance()
        await self._start_order()
        batch = await self._judge_waiting()
        if batch is None:
            if self._committing:
                await self._committed(but=len(self._committing) - 1)
            else:
                await self._wake.wait()
        elif not batch.full:
            await self._committed()
            if batch.deliveries > 1:  # a lone client is not kept waiting
                await asyncio.sleep(began + _PACE - time.monotonic())

    def _show_life(self) -> None:
        if self._ordering is None or self._ordering.task.done():  # a finish may be what is stuck
            self._pulse()

    def _free_shards(self) -> list[Shard]:
        ordered = self._ordering.shard if self._ordering else None
        free = [shard for shard in self._shards if shard.out_of_batch.is_set() and not shard.lost]
        return [shard for shard in free if shard is not ordered or shard.long_at]

    async def _judge_waiting(self) -> Batch | None:
        ready = [shard for shard in self._free_shards() if shard.has_samples]
        if not ready:
            return None
        for shard in ready:
            shard.out_of_batch.clear()
        try:
            batch = await self._judge.judge(ready)
        except Unavailable:
            for shard in ready:
                shard.lost = True
            batch = Batch([], full=False)
        for shard in set(ready) - set(batch.shards):
            shard.out_of_batch.set()
        self._committing.append(asyncio.create_task(self._commit(batch)))
        await self._committed(but=_MOST_COMMITTING - 1)
        return batch

    async def _commit(self, batch: Batch) -> None:
        await self._judge.commit(batch)
        for shard in batch.shards:
            shard.out_of_batch.set()

    async def _start_order(self) -> None:
        """One order at a time, the oldest first. Idle rides come when no order is waiting."""
        if self._ordering is not None and not self._ordering.task.done():
            return
        await self._executed()
        held = [shard for shard in self._shards if not shard.lost]
        if ordered := [shard for shard in held if shard.pending.order]:
            shard = min(ordered, key=lambda each: each.pending.oldest)
        elif idle := [shard for shard in held if shard.idle.rides]:
            shard = idle[0]
        else:
            return
        while not shard.out_of_batch.is_set():
            await self._committed(but=len(self._committing) - 1)
        if shard.lost:
            return
        self._ordering = _Ordering(shard, asyncio.create_task(self._execute(shard)))
        self._ordering.task.add_done_callback(lambda _: self._wake.set())
        if any(each.lease.strikes for each in self._shards):
            await self._executed()  # if the process dies now, there must be only one suspect

    async def _execute(self, shard: Shard) -> None:
        try:
            if shard.pending.order:
                await self._orders.execute(shard)
            elif shard.idle.rides:
                await self._orders.finish_idle(shard, self._idle)
        except Unavailable:
            shard.lost = True

    async def _committed(self, but: int = 0) -> None:
        """Wait for all but so many of the newest commits."""
        while len(self._committing) > but:
            await self._committing[0]
            self._committing.popleft()

    async def _executed(self) -> None:
        if self._ordering is not None:
            await self._ordering.task
            self._ordering = None

    async def _settle(self) -> None:
        await self._committed()
        await self._executed()

    async def _rebalance(self) -> None:
        """Runs between batches, so a partition never changes hands in the middle of one."""
        for shard in list(self._shards):
            if shard.reader.done() and not shard.lost:
                shard.reader.result()
            if shard.lost:
                await self._settle()
                self._shards.remove(shard)
                await close_all([shard])
        quota, self._quota = self._quota, None
        if quota is None or quota == len(self._shards):
            return
        await self._settle()
        before = len(self._shards)
        self._shards, spare = self._shards[:quota], self._shards[quota:]
        if spare:
            await close_all(spare)
            await leases.release(self._store, [shard.lease for shard in spare])
        else:
            with suppress(Unavailable):
                await self._claim(quota)
        if len(self._shards) != before:
            logger.info(
                "holding %d of %d partitions", len(self._shards), len(self._store.partitions)
            )

    async def _claim(self, quota: int) -> None:
        # A Redis that came back empty must not be laid out anew by the next process to start.
        await self._store.settle_layout(len(self._store.partitions))
        held = {shard.partition for shard in self._shards}
        loads = zip(self._store.partitions, await leases.loads(self._store), strict=True)
        owners = {p: load.worker for p, load in loads if not isinstance(load, Unavailable)}
        dropped = [p for p, owner in owners.items() if owner == self._name and p not in held]
        for partition in dropped + [p for p, owner in owners.items() if owner is None]:
            if len(self._shards) == quota:
                break
            if lease := await leases.claim(self._store, partition, self._name):
                self._shards.append(Shard(self._store, lease, self._states, self._wake))

    async def _beat(self) -> None:
        reachable = True
        while not self._stopping.is_set():
            try:
                await self._renew()
                workers = await leases.heartbeat(self._store, self._name)
                if not reachable:
                    logger.info("Redis is back")
                even, left = divmod(len(self._store.partitions), len(workers))
                self._quota = even + (workers.index(self._name) < left)
                reachable = True
            except Unavailable as error:
                if reachable:
                    logger.warning("%s; waiting for it", error)
                reachable = False
            self._wake.set()
            await asyncio.sleep(_BEAT)

    async def _renew(self) -> None:
        shards = list(self._shards)
        replies = await leases.renew(
            self._store,
            [shard.lease for shard in shards],
            event_retention=self._event_retention,
            ride_retention=self._ride_retention,
            idle=self._idle,
        )
        for shard, reply in zip(shards, replies, strict=True):
            if reply is None:
                shard.lost = True
            elif not isinstance(reply, Unavailable):
                shard.idle = reply
