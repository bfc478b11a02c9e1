"""What the routes share: the store, and the steps that more than one of them takes."""

from collections.abc import Sequence

from truebeat.api.hub import Hub
from truebeat.api.ingest import Ingest, ride_too_long
from truebeat.api.metrics import Metrics
from truebeat.api.problems import Problem
from truebeat.api.progress import Progress
from truebeat.api.tokens import Credentials
from truebeat.events import Report
from truebeat.samples import Samples, Sport, merge
from truebeat.settings import MAX_RIDE_SAMPLES, MAX_TIME, Settings
from truebeat.store import inbox, leases, rides
from truebeat.store.connection import Store, Unavailable
from truebeat.store.inbox import Erase, Finish, Order
from truebeat.store.keys import ride_name
from truebeat.store.rides import StoredRide

_ORDER_PATIENCE = 30.0  # s; outlasts a worker's death, and is under a proxy's usual 60
_READ_PATIENCE = 2.0  # s that a read waits to see the samples accepted before it


class Service:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.metrics = Metrics()
        self.credentials = Credentials(settings.api_keys, store.secret)
        self.ingest = Ingest(store, settings.max_backlog)
        self.progress = Progress(store)
        self.hub = Hub(store)

    async def close(self) -> None:
        await self.hub.close()

    async def submit(
        self,
        rider_id: str,
        ride_id: str,
        samples: Samples,
        sport: Sport,
        *,
        learn: bool,
        warnings: Sequence[str] = (),
    ) -> Report:
        """Store a whole ride and finish it. Doing so again changes nothing."""
        samples = merge(samples)
        if len(samples) > MAX_RIDE_SAMPLES:
            raise ride_too_long(ride_name(rider_id, ride_id))
        if not len(samples) or not (abs(samples["t"]) < MAX_TIME).all():
            raise Problem(422, f"expected times within {MAX_TIME:.0e} seconds of 1970", field="t")
        await self.ingest.put([(rider_id, ride_id, sport, samples.tobytes())])
        self.metrics.accepted.inc(len(samples))
        return await self.finish(rider_id, ride_id, learn=learn, warnings=warnings)

    async def finish(
        self, rider_id: str, ride_id: str, *, learn: bool, warnings: Sequence[str] = ()
    ) -> Report:
        name = ride_name(rider_id, ride_id)
        await self._order(rider_id, Finish(name, learn, list(warnings)))
        report = await rides.last_report(self.store, name)
        if report is None:
            raise _no_such_ride(rider_id, ride_id)
        return Report.model_validate_json(report)

    async def erase(self, rider_id: str) -> None:
        await self._order(rider_id, Erase(rider_id))

    async def catch_up(self, rider_id: str) -> None:
        """Give the workers a moment, so that a client reads what it has just written."""
        await self.progress.catch_up(self.store.partition(rider_id), _READ_PATIENCE)

    async def ride(self, rider_id: str, ride_id: str) -> StoredRide:
        await self.catch_up(rider_id)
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

    async def _order(self, rider_id: str, order: Order) -> None:
        partition = self.store.partition(rider_id)
        position = await inbox.order(self.store, partition, order)
        if not await self.progress.passes(partition, position, _ORDER_PATIENCE):
            detail = "no worker has got to this yet; it is queued, and it is safe to ask again"
            raise Problem(503, detail, retry_after=5)


def _no_such_ride(rider_id: str, ride_id: str) -> Problem:
    return Problem(404, f"rider {rider_id} has no ride {ride_id}", field="ride_id")
