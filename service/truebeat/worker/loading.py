"""Bringing rides into a worker's memory: new ones, and those that another owner began."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from truebeat.core.riders import Embedding
from truebeat.core.samples import SAMPLE, Samples
from truebeat.core.sports import Sport
from truebeat.store import riders, rides
from truebeat.store.connection import Store
from truebeat.store.history import History, joined
from truebeat.store.keys import rider_of
from truebeat.store.riders import StoredRider
from truebeat.store.rides import Facts
from truebeat.worker.guard import Guard
from truebeat.worker.shard import Ride, Shard

logger = logging.getLogger(__name__)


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
        for ride, rider in zip(opened.values(), known, strict=True):
            await self._start(ride, rider)
            ride.empty_tail()
            shard.commit.open(ride.name, ride.facts, ride.state)
        return opened

    async def _start(self, ride: Ride, rider: StoredRider) -> None:
        facts = ride.facts
        facts.model = self._guard.engine.version
        embedding = readable_embedding(rider, ride.name, facts.sport)
        given = facts.start, facts.sport, embedding, rider.profile, facts.sensors
        start = partial(self._guard.engine.start, *given)
        ride.state = await self._guard.attempt(ride, start) or b""

    async def restart(self, ride: Ride) -> None:
        """Run the whole ride again: its state is of other artifacts, or of other sensors."""
        await self._start(ride, await riders.load(self._store, rider_of(ride.name)))
        stored = await rides.load(self._store, ride.shard.partition, ride.name)
        if stored is not None:
            samples = stored.history().samples
            await self._guard.step([ride], samples, np.array([len(samples)]))
        ride.room = 0  # so that its next samples store the new state


def readable_embedding(rider: StoredRider, name: str, sport: Sport) -> Embedding | None:
    try:
        return rider.embedding(sport)
    except ValueError as error:
        logger.error("rider %s starts again from the prior: %s", rider_of(name), error)
        return None
