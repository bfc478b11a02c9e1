"""The engine, called so that one bad ride cannot take the others with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import RESULT, Samples, pack
from truebeat.engine import Engine, Judged
from truebeat.runtime import process
from truebeat.store import leases
from truebeat.store.connection import Store, Unavailable
from truebeat.store.history import joined
from truebeat.store.keys import rider_of
from truebeat.worker.metrics import Metrics
from truebeat.worker.shard import Ride

logger = logging.getLogger(__name__)
T = TypeVar("T")

# After this many owners of a partition have died with no commit between, a ride may be killing
# them outright. The next one names each ride in Redis before it runs it, so the one after knows.
_STRIKES = 2
_LONG = 0.1  # s
_CACHED_RIDES = 1024  # whose states fit the processor's cache
_WORTH_A_THREAD = 2048  # samples; meanwhile the event loop sends the last batch's commit


class Guard:
    def __init__(
        self, store: Store, engine: Engine, metrics: Metrics, pulse: Callable[[], None]
    ) -> None:
        self.engine = engine
        self._store = store
        self._metrics = metrics
        self._pulse = pulse

    async def attempt(self, ride: Ride, work: Callable[[], T], *, slow: bool = False) -> T | None:
        """Do one ride's work. If it fails, set the ride aside and return None."""

        async def run() -> T:
            return await asyncio.to_thread(work) if slow else work()

        return await self._attempt(ride, run)

    async def attempt_order(self, ride: Ride, work: Callable[[], T]) -> T | None:
        """The same, in a thread. If it takes long, the ride's partition goes on meanwhile."""

        async def run() -> T:
            working = asyncio.get_running_loop().run_in_executor(None, work)
            await asyncio.wait([working], timeout=_LONG)
            if not working.done():
                async with ride.shard.making_way(rider_of(ride.name)):
                    await asyncio.wait([working])
            return working.result()

        return await self._attempt(ride, run)

    async def _attempt(self, ride: Ride, run: Callable[[], Awaitable[T]]) -> T | None:
        lease = ride.shard.lease
        if ride.facts.set_aside:
            return None
        if ride.name in lease.suspects:
            self._set_aside(ride, "a worker died on it")
            return None
        careful = lease.strikes >= _STRIKES
        if careful:
            await leases.mark_suspect(self._store, lease.partition, ride.name, suspect=True)
        self._pulse()
        await asyncio.sleep(0)  # leases are renewed on this loop
        try:
            done: T | None = await run()
        except Unavailable:
            raise
        except Exception as error:
            self._check_engine()
            self._set_aside(ride, process.without_message(error))
            done = None
        if careful:
            await leases.mark_suspect(self._store, lease.partition, ride.name, suspect=False)
        return done

    async def step(
        self, rides: Sequence[Ride], samples: Samples, counts: NDArray[np.int64]
    ) -> Judged:
        """Advance the rides. Those that are set aside, now or earlier, get no results."""
        sound = [not ride.facts.set_aside for ride in rides]
        if all(sound):
            return await self._bisect(rides, samples, counts)
        kept = [ride for ride in rides if not ride.facts.set_aside]
        judged = await self._bisect(kept, samples[np.repeat(sound, counts)], counts[sound])
        spread = np.zeros_like(counts)
        spread[sound] = judged.counts
        return judged._replace(counts=spread)

    async def _bisect(
        self, rides: Sequence[Ride], samples: Samples, counts: NDArray[np.int64]
    ) -> Judged:
        done: list[Judged] = []
        step, slow = (
            partial(self._step, rides, samples, counts, done),
            len(samples) >= _WORTH_A_THREAD,
        )
        if len(rides) < 2:
            if rides:
                await self.attempt(rides[0], step, slow=slow)
            return done[0] if done else Judged(np.zeros(0, RESULT), np.zeros_like(counts), [])
        if all(shard.lease.strikes < _STRIKES for shard in {ride.shard for ride in rides}):
            try:
                await asyncio.to_thread(step) if slow else step()
                return _join(done)
            except Exception:
                self._check_engine()
        first, edges = sum(len(part.counts) for part in done), _edges(counts)
        for a, b in pairwise([first, (first + len(rides)) // 2, len(rides)]):
            done.append(await self._bisect(rides[a:b], samples[edges[a] : edges[b]], counts[a:b]))
        return _join(done)

    def _step(
        self, rides: Sequence[Ride], samples: Samples, counts: NDArray[np.int64], done: list[Judged]
    ) -> None:
        """Group after group. After an error, just the rides that are in `done` have advanced."""
        table, edges = rides[0].shard.states, _edges(counts)
        rows = np.array([ride.row for ride in rides], np.int64)
        for a, b in pairwise([*range(0, len(rides), _CACHED_RIDES), len(rides)]):
            its = samples[edges[a] : edges[b]]
            done.append(self.engine.advance(table, rows[a:b], its, counts[a:b]))

    def _check_engine(self) -> None:
        """Raise if a plain ride fails too. Then the device is at fault, and the worker must go."""
        self.engine.run(self.engine.start(0.0), pack([0.0], heart_rate=[120], power=[150]))

    def _set_aside(self, ride: Ride, cause: str) -> None:
        logger.error("ride %s is set aside: %s", ride.name, cause)
        ride.facts.set_aside = True
        ride.shard.commit.describe(ride.name, ride.facts)
        self._metrics.set_aside.inc()


def _edges(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Where each ride's samples start, and where the last one's end."""
    return np.concatenate([[0], counts.cumsum()])


def _join(parts: Sequence[Judged]) -> Judged:
    starts = accumulate((len(part.results) for part in parts), initial=0)
    return Judged(
        joined([part.results for part in parts], RESULT),
        np.concatenate([part.counts for part in parts]),
        [
            (start + row, change)
            for start, part in zip(starts, parts, strict=False)
            for row, change in part.changes
        ],
    )
