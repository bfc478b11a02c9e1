"""Orders: to finish, correct or delete a ride, or to erase a rider. Each is a commit of its own."""

from functools import partial

from truebeat.core.samples import mark_of
from truebeat.core.sports import Sport
from truebeat.store import feed, lessons, listing, riders, rides
from truebeat.store.connection import Store
from truebeat.store.feed import Feed
from truebeat.store.inbox import Delete, Erase, Finish, Preview, Reject
from truebeat.store.keys import rider_of
from truebeat.worker.committing import commit_all
from truebeat.worker.finishing import Ending, Finisher
from truebeat.worker.guard import Guard
from truebeat.worker.loading import Loader
from truebeat.worker.metrics import Metrics
from truebeat.worker.previewing import preview
from truebeat.worker.shard import Ride, Shard
from truebeat.worker.teaching import Teacher


class Orders:
    def __init__(
        self, store: Store, guard: Guard, loader: Loader, metrics: Metrics, retention: int
    ) -> None:
        self._store = store
        self._guard = guard
        self._loader = loader
        self._metrics = metrics
        self._finisher = Finisher(store, guard, retention)

    async def obey(self, shard: Shard) -> None:
        """Carry out the order at the head of the shard's inbox."""
        shard.begin(shard.pending.oldest.ms)
        order, ending = shard.pending.order, None
        if isinstance(order, Erase):
            await self._erase(shard, order.rider_id)
        elif isinstance(order, Delete):
            await self._delete(shard, order.ride)
        elif isinstance(order, Preview):
            await preview(self._store, self._guard, shard, order)
        elif isinstance(order, Finish) and (ride := await self._find(shard, order.ride)):
            ending = await self._finisher.finish(ride, order)
        elif isinstance(order, Reject) and (ride := await self._find(shard, order.ride)):
            ending = await self._finisher.reject(ride, order.anomaly_id)
        shard.pending.obeyed()
        await self._commit(shard, ending, rejected=isinstance(order, Reject))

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

    async def _commit(self, shard: Shard, ending: Ending | None, *, rejected: bool = False) -> None:
        (time,) = await commit_all(self._store, [shard])
        if time and ending:
            verdict, metrics = ending.report.verdict.value, self._metrics
            (metrics.rejected if rejected else metrics.finished.labels(verdict)).inc()
            metrics.count_episodes(ending.found)

    async def _erase(self, shard: Shard, rider_id: str) -> None:
        names = await listing.names_of(self._store, rider_id)
        deleted = await listing.deleted(self._store, rider_id, since=0)
        (head,) = await feed.heads(self._store, [Feed(shard.partition)])
        shard.commit.erase(rider_id, [*names, *deleted])
        shard.commit.hide_events(rider_id, head)
        for name in names:
            shard.rides.pop(name, None)

    async def _delete(self, shard: Shard, name: str) -> None:
        """What the ride taught is taken back even if it has expired."""
        store, commit, engine = self._store, shard.commit, self._guard.engine
        rider_id, stored = rider_of(name), await rides.load(store, shard.partition, name)
        taken_back = False
        for sport in Sport:
            learned = await lessons.load(store, name, sport)
            teacher = await Teacher.load(store, engine, learned, name, sport)
            if (taught := teacher.taught) is not None:
                # The ride goes whatever happens, so a failure here sets nothing aside.
                stand_in = Ride(shard, name, rides.Facts(sport, 0.0))
                await self._guard.attempt_order(stand_in, partial(teacher.take_back, engine))
                teacher.write(commit)
                if teacher.changed and taught.mark:
                    commit.forget_taught(rider_id, taught.mark)
                    taken_back = True
        if stored and not taken_back and await riders.was_taught(store, rider_id, name):
            # It stays learned, so the same recording must not teach again. Format 1 kept no marks.
            mark = mark_of(stored.facts.sport, stored.history().samples)
            commit.note_taught(rider_id, mark or name)
        commit.forget_taught(rider_id, name)
        if stored:
            (head,) = await feed.heads(store, [Feed(shard.partition)])
            commit.delete(name)
            commit.hide_events(name, head)
            shard.rides.pop(name, None)
