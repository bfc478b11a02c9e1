"""Writing samples to Redis. Requests that arrive together share one round trip."""

import asyncio
import time
from collections.abc import Iterable

from truebeat.api.problems import Problem
from truebeat.api.requests.packing import Piece
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.runtime.settings import MAX_BODY_BYTES, MAX_RIDE_SAMPLES
from truebeat.store import inbox, rides
from truebeat.store.connection import Store, Unavailable
from truebeat.store.inbox import Backlogged, Delivery
from truebeat.store.keys import partition_number, ride_name, rider_of

_PACE = 0.002  # s from one write to the next, at least
_MOST_WAITING = 2 * MAX_BODY_BYTES  # bytes of samples that wait for a slow Redis


class _Write:
    """The samples for the next round trip, and the requests that wait for it."""

    def __init__(self) -> None:
        self.deliveries: dict[int, Delivery] = {}
        self.size = 0
        self.waiters: list[asyncio.Future[dict[int, Exception]]] = []


class Ingest:
    def __init__(self, store: Store, max_backlog: int) -> None:
        self._store = store
        self._max_backlog = max_backlog
        self._next = _Write()
        self._writer: asyncio.Task[None] | None = None
        self._full: dict[int, frozenset[str]] = {}  # by partition, as of its last write

    async def put(self, pieces: list[Piece], sensors: dict[str, Sensors]) -> None:
        """Return once Redis holds every piece. After an error it may hold some of them."""
        if not pieces:
            return
        if self._full:
            await self._refuse_full_rides(pieces)
        write = self._next
        if write.size > _MOST_WAITING:
            raise Problem(429, "too many samples are waiting to be stored", retry_after=1)
        numbers = self._add(write, pieces)
        for name, given in sensors.items():
            number = partition_number(rider_of(name), len(self._store.partitions))
            if number in numbers:
                named = write.deliveries[number].sensors
                named[name] = named.get(name, UNNAMED).filled_from(given)
        written: asyncio.Future[dict[int, Exception]] = asyncio.get_running_loop().create_future()
        write.waiters.append(written)
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_all())
        for number, failure in (await written).items():
            if number not in numbers:
                continue
            if isinstance(failure, Backlogged):
                raise backlogged()
            raise Unavailable(str(failure))

    def _add(self, write: _Write, pieces: Iterable[Piece]) -> set[int]:
        partitions, deliveries = len(self._store.partitions), write.deliveries
        numbers = set()
        for rider_id, ride_id, sport, records in pieces:
            number = partition_number(rider_id, partitions)
            numbers.add(number)
            delivery = deliveries.get(number)
            if delivery is None:
                delivery = deliveries[number] = Delivery([], [], [])
            delivery.rides.append(ride_name(rider_id, ride_id))
            delivery.sports.append(sport)
            delivery.pieces.append(records)
            write.size += len(records)
        return numbers

    async def _write_all(self) -> None:
        try:
            while self._next.waiters:
                write, self._next = self._next, _Write()
                began = time.monotonic()
                failures: dict[int, Exception] = dict.fromkeys(
                    write.deliveries, Unavailable("the write was cut short")
                )
                try:
                    failures = await self._write(write.deliveries)
                finally:
                    for waiter in write.waiters:
                        if not waiter.done():
                            waiter.set_result(failures)
                if len(write.waiters) > 1:  # a lone client that waits for each answer is not paced
                    await asyncio.sleep(began + _PACE - time.monotonic())
        finally:
            self._writer = None

    async def _write(self, deliveries: dict[int, Delivery]) -> dict[int, Exception]:
        addressed = [(self._store.partitions[n], delivery) for n, delivery in deliveries.items()]
        outcomes = await inbox.deliver(self._store, addressed, self._max_backlog)
        failures: dict[int, Exception] = {}
        for number, outcome in zip(deliveries, outcomes, strict=True):
            if isinstance(outcome, Exception):
                failures[number] = outcome
            elif outcome.full_rides:
                self._full[number] = outcome.full_rides
            else:
                self._full.pop(number, None)
        return failures

    async def _refuse_full_rides(self, pieces: list[Piece]) -> None:
        full = frozenset().union(*self._full.values())
        for rider_id, ride_id, _, _ in pieces:
            name = ride_name(rider_id, ride_id)
            # Our list may be old, and the ride since erased or expired.
            if name in full and await rides.is_full(self._store, name):
                raise ride_too_long(name)


def backlogged() -> Problem:
    return Problem(429, "the workers are too far behind", retry_after=1)


def ride_too_long(name: str) -> Problem:
    detail = f"a ride holds at most {MAX_RIDE_SAMPLES:,} samples; give {name} a new id to go on"
    return Problem(413, detail, field="ride_id")
