"""What the routes share: the store, and the steps that more than one of them takes."""

import asyncio
import secrets
from collections.abc import Mapping, Sequence

from truebeat.api.ingest import Ingest, backlogged, ride_too_long
from truebeat.api.metrics import Metrics
from truebeat.api.problems import Problem
from truebeat.api.progress import Progress
from truebeat.api.push.hub import Hub
from truebeat.api.push.webhook import Sender
from truebeat.api.refusals import RefusalLog
from truebeat.api.tokens import Credentials
from truebeat.core.samples import Results, digest_of_samples
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.events import Report
from truebeat.formats import Recording
from truebeat.runtime.settings import MAX_RIDE_SAMPLES, MAX_TIME, Settings
from truebeat.store import inbox, leases, previews, rides
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.inbox import (
    Backlogged,
    Delete,
    Delivery,
    Entry,
    Finish,
    Order,
    Preview,
    Replacement,
)
from truebeat.store.keys import ride_name
from truebeat.store.rides import StoredRide

_ORDER_PATIENCE = 30.0  # s; outlasts a worker's death, and is under a proxy's usual 60
_READ_PATIENCE = 2.0  # s that a read waits to see the samples accepted before it


class Service:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.metrics = Metrics()
        self.refusals = RefusalLog()
        self.credentials = Credentials(settings.api_keys, store.secret)
        self.ingest = Ingest(store, settings.max_backlog)
        self.progress = Progress(store)
        self.hub = Hub(store)
        self.webhook = settings.webhook and Sender(store, settings.webhook, self.metrics.registry)

    async def start(self) -> None:
        if self.webhook:
            await self.webhook.start()

    async def close(self) -> None:
        if self.webhook:
            await self.webhook.close()
        await self.hub.close()

    async def submit(
        self,
        rider_id: str,
        legs: Mapping[str, Recording],
        *,
        learn: bool,
        replace: bool,
        named: Sensors = UNNAMED,
    ) -> Position:
        """Queue whole rides, by id, to be stored and finished. Doing so again changes nothing.

        `named` is the part of their sensors that the request gave, and not the file.
        """
        entries: list[Entry] = []
        for ride_id, leg in legs.items():
            name, samples, t = ride_name(rider_id, ride_id), leg.samples, leg.samples["t"]
            _check_limits(name, leg)
            if not replace and await rides.is_full(self.store, name):
                raise ride_too_long(name)
            assert leg.sport
            span, teaches = (float(t[0]), float(t[-1])), learn and leg.may_teach
            if replace:
                digest = await asyncio.to_thread(digest_of_samples, samples)
                file = Replacement(leg.sport, span[0], digest, leg.sensors, named, teaches)
                entries.append(Delete(name, file))
            entries.append(Delivery([name], [leg.sport], [samples.tobytes()], {name: leg.sensors}))
            entries.append(Finish(name, teaches, leg.warnings, span, named, leg.sport))
        position = await self._enqueue(rider_id, entries)
        self.metrics.accepted.inc(sum(len(leg.samples) for leg in legs.values()))
        return position

    async def preview(
        self, rider_id: str, legs: Mapping[str, Recording]
    ) -> list[tuple[Report, Results]]:
        """Judge whole rides, by id, as this rider's. Nothing is stored or taught."""
        orders = []
        for ride_id, leg in legs.items():
            _check_limits(name := ride_name(rider_id, ride_id), leg)
            assert leg.sport
            unique, records = f"{name}/{secrets.token_hex(8)}", leg.samples.tobytes()
            orders.append(Preview(unique, leg.sport, records, leg.sensors, leg.warnings))
        await self.wait_for(rider_id, await self._enqueue(rider_id, orders))
        answers = [await previews.take(self.store, order.ride) for order in orders]
        if not all(answers):
            raise Problem(503, "the worker could not judge this ride", retry_after=5)
        return list(filter(None, answers))

    async def _enqueue(self, rider_id: str, entries: Sequence[Entry]) -> Position:
        partition = self.store.partition(rider_id)
        try:
            return await inbox.submit(self.store, partition, entries, self.settings.max_backlog)
        except Backlogged:
            raise backlogged() from None

    async def queue(self, rider_id: str, order: Order) -> Position:
        return await inbox.order(self.store, self.store.partition(rider_id), order)

    async def wait_for(self, rider_id: str, position: Position) -> None:
        partition = self.store.partition(rider_id)
        if not await self.progress.passes(partition, position, _ORDER_PATIENCE):
            detail = "no worker has got to this yet; it is queued, and it is safe to ask again"
            raise Problem(503, detail, retry_after=5)

    async def order(self, rider_id: str, order: Order) -> None:
        """Return once it has been carried out."""
        await self.wait_for(rider_id, await self.queue(rider_id, order))

    async def finished(self, rider_id: str, ride_id: str) -> StoredRide:
        """A ride that has finished, even if it has been reopened since."""
        stored = await self.stored(rider_id, ride_id)
        if stored.report is None:
            raise _no_such_ride(rider_id, ride_id)
        return stored

    async def catch_up(self, rider_id: str) -> None:
        """Give the workers a moment, so that a client reads what it has just written."""
        await self.progress.catch_up(self.store.partition(rider_id), _READ_PATIENCE)

    async def ride(self, rider_id: str, ride_id: str) -> StoredRide:
        await self.catch_up(rider_id)
        return await self.stored(rider_id, ride_id)

    async def stored(self, rider_id: str, ride_id: str) -> StoredRide:
        partition = self.store.partition(rider_id)
        stored = await rides.load(self.store, partition, ride_name(rider_id, ride_id))
        if stored is None:
            raise _no_such_ride(rider_id, ride_id)
        return stored

    async def why_not_ready(self) -> str | None:
        try:
            await leases.check_writable(self.store)
            return None if await leases.count_workers(self.store) else "no worker is running"
        except Unavailable as error:
            return str(error)


def _check_limits(name: str, leg: Recording) -> None:
    if len(leg.samples) > MAX_RIDE_SAMPLES:
        raise ride_too_long(name)
    if not (abs(leg.samples["t"]) < MAX_TIME).all():
        raise Problem(422, f"expected times within {MAX_TIME:.0e} seconds of 1970", field="t")


def _no_such_ride(rider_id: str, ride_id: str) -> Problem:
    return Problem(404, f"rider {rider_id} has no ride {ride_id}", field="ride_id")
