"""Bringing rides into a worker's memory: new ones, and those that another owner began."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from truebeat.core.riders import Embedding
from truebeat.core.samples import SAMPLE, Samples
from truebeat.store import riders, rides, seasons
from truebeat.store.connection import Store
from truebeat.store.history import History, joined
from truebeat.store.keys import rider_of
from truebeat.store.riders import StoredRider
from truebeat.store.rides import Facts
from truebeat.worker.guard import Guard
from truebeat.worker.seasons import readable_embedding, relearning, season_of
from truebeat.worker.shard import Ride, Shard

# Live rides in a partition. With more, a rider is not learned again before their ride is judged,
# which keeps the others waiting, but when it finishes.
_QUIET = 8


class Loader:
    def __init__(self, store: Store, guard: Guard) -> None:
        self._store = store
        self._guard = guard

    async def resume(self, shard: Shard, names: Sequence[str]) -> dict[str, Ride]:
        """Those of the rides that are stored, each in the state after all its stored samples."""
        found: dict[str, Ride] = {}
        replays: dict[Ride, Samples] = {}
        checkpoints = await rides.checkpoints(self._store, shard.partition, names)
        for name, checkpoint in zip(names, checkpoints, strict=True):
            if checkpoint is None:
                continue
            ride = Ride(shard, name, checkpoint.facts, checkpoint.touched)
            found[name], ride.state = ride, checkpoint.state
            tail = History.from_tail(checkpoint.tail + shard.lease.journal.rows_of(name)).samples
            ride.empty_tail()
            ride.room -= len(tail)
            if ride.facts.model is None and not ride.facts.set_aside:
                # An earlier release began it. Its next samples store the name.
                ride.facts.model, ride.room = self._guard.engine.version, 0
            if not ride.facts.set_aside and not self._guard.engine.is_current(ride.state):
                await self.restart(ride)
            elif len(tail):
                replays[ride] = tail
        # The engine gives the same numbers however a ride is cut, so a replay ends in the very
        # state that the last owner had. Its results were sent long ago.
        counts = np.array([len(tail) for tail in replays.values()], np.int64)
        await self._guard.step(list(replays), joined(replays.values(), SAMPLE), counts)
        return found

    async def open(self, shard: Shard, new: Mapping[str, Facts]) -> dict[str, Ride]:
        opened = {name: Ride(shard, name, facts) for name, facts in new.items()}
        known = await riders.load_all(self._store, shard.partition, list(map(rider_of, new)))
        is_quiet = len(shard.rides) + len(new) <= _QUIET
        for ride, rider in zip(opened.values(), known, strict=True):
            embedding = readable_embedding(rider, rider_of(ride.name), ride.facts.sport)
            if is_quiet and not self._guard.engine.filter.is_current(embedding, ride.facts.sport):
                embedding = await self._relearn(ride) or embedding
            await self.begin(ride, rider, embedding)
        return opened

    async def _relearn(self, ride: Ride) -> Embedding | None:
        """Stored rides say more to new artifacts than an embedding that is carried over."""
        known, sport = await seasons.load(self._store, rider_of(ride.name)), ride.facts.sport
        work = await relearning(self._store, self._guard.engine, known, sport)
        if work is None or (season := await self._guard.attempt(ride, work, slow=True)) is None:
            return None
        ride.shard.commit.keep_season(
            known, sport, season.embedding, season.rides.values(), season.history
        )
        return season.embedding

    async def begin(self, ride: Ride, rider: StoredRider, embedding: Embedding) -> None:
        facts = ride.facts
        facts.profile, facts.policy, facts.rides_learned = (
            rider.profile,
            rider.policy,
            embedding.rides_learned,
        )
        await self._start(ride, embedding)
        ride.empty_tail()
        ride.shard.commit.open(ride.name, facts, ride.state)

    async def restart(self, ride: Ride) -> None:
        """Run the whole ride again: its state is of other artifacts, or of other sensors."""
        await self._start(ride, await self._first_embedding(ride))
        stored = await rides.load(self._store, ride.shard.partition, ride.name)
        if stored is not None:
            samples = stored.history().samples
            await self._guard.step([ride], samples, np.array([len(samples)]))
        ride.room = 0  # so that its next samples store the new state

    async def _first_embedding(self, ride: Ride) -> Embedding:
        """The one that the ride began with, though the rider may have learned more since."""
        (rider_id, ride_id), facts = ride.name.split("/"), ride.facts
        rider = await riders.load(self._store, rider_id)
        embedding = readable_embedding(rider, rider_id, facts.sport)
        if facts.rides_learned is None:  # an earlier release began it
            facts.profile, facts.rides_learned = rider.profile, embedding.rides_learned
        if facts.rides_learned == embedding.rides_learned and not facts.finished:
            return embedding
        season = season_of(
            await seasons.load(self._store, rider_id), facts.sport, self._guard.engine
        )
        before = partial(season.before, ride_id, facts.rides_learned)
        return await self._guard.attempt(ride, before, slow=True) or embedding

    async def _start(self, ride: Ride, embedding: Embedding) -> None:
        facts = ride.facts
        facts.model = self._guard.engine.version
        given = facts.start, facts.sport, embedding, facts.profile, facts.sensors, facts.policy
        ride.state = (
            await self._guard.attempt(ride, partial(self._guard.engine.start, *given)) or b""
        )
