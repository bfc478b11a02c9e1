"""Orders: to finish, correct or delete a ride, or to erase a rider. Each is a commit of its own."""

from truebeat.core.anomalies import Action
from truebeat.store.connection import Store
from truebeat.store.inbox import Correct, Delete, Erase, Finish, Order, Preview
from truebeat.worker.committing import commit_all
from truebeat.worker.deleting import Deleter
from truebeat.worker.finishing import Ending, Finisher
from truebeat.worker.guard import Guard
from truebeat.worker.loading import Loader
from truebeat.worker.metrics import Metrics
from truebeat.worker.previewing import preview
from truebeat.worker.shard import Ride, Shard


class Orders:
    def __init__(
        self, store: Store, guard: Guard, loader: Loader, metrics: Metrics, retention: int
    ) -> None:
        self._store = store
        self._guard = guard
        self._loader = loader
        self._metrics = metrics
        self._finisher = Finisher(store, guard, retention)
        self._deleter = Deleter(store, guard, loader)

    async def execute(self, shard: Shard) -> None:
        """Carry out the order at the head of the shard's inbox."""
        shard.begin(shard.pending.oldest.ms)
        order, ending = shard.pending.order, None
        if isinstance(order, Erase):
            await self._deleter.erase(shard, order.rider_id)
        elif isinstance(order, Delete) and order.replacement:
            await self._deleter.replace(shard, order.ride, order.replacement)
        elif isinstance(order, Delete):
            await self._deleter.delete(shard, order.ride)
        elif isinstance(order, Preview):
            await preview(self._store, self._guard, shard, order)
        elif isinstance(order, Finish) and (ride := await self._find(shard, order.ride)):
            ending = await self._finisher.finish(ride, order)
        elif isinstance(order, Correct) and (ride := await self._find(shard, order.ride)):
            ending = await self._finisher.correct(ride, order)
        shard.pending.executed()
        await self._commit(shard, ending, order)

    async def finish_idle(self, shard: Shard, idle_for: int) -> None:
        """Finish the next ride that was found idle, unless samples have come since."""
        cutoff, name = shard.idle.cutoff, shard.idle.rides.pop()
        shard.begin(cutoff + idle_for)
        ride = await self._find(shard, name)
        ending = None
        if ride is None or ride.facts.finished:
            shard.commit.drop_from_live(name)
        elif ride.touched <= cutoff:
            ending = await self._finisher.finish(ride, Finish(name, ride.facts.learn, []))
        await self._commit(shard, ending)

    async def _find(self, shard: Shard, name: str) -> Ride | None:
        return shard.rides.get(name) or (await self._loader.resume(shard, [name])).get(name)

    async def _commit(
        self, shard: Shard, ending: Ending | None, order: Order | None = None
    ) -> None:
        (time,) = await commit_all(self._store, [shard])
        if time and ending:
            if not isinstance(order, Correct):
                self._metrics.finished.labels(ending.report.verdict.value).inc()
            elif order.action is Action.REJECT:
                self._metrics.rejected.inc()
            self._metrics.count_episodes(ending.found)
