"""Erasing a rider, deleting a ride, and clearing a ride for the file that replaces it."""

import asyncio
from functools import partial

from truebeat.core.samples import digest_of_samples, fingerprint_of
from truebeat.core.sports import Sport
from truebeat.store import feed, listing, rides, seasons
from truebeat.store.connection import Position, Store
from truebeat.store.feed import Feed
from truebeat.store.inbox import Replacement
from truebeat.store.rides import Facts, StoredRide
from truebeat.store.seasons import StoredSeasons
from truebeat.worker.guard import Guard
from truebeat.worker.loading import Loader
from truebeat.worker.seasons import affected_samples, season_of
from truebeat.worker.shard import Ride, Shard


class Deleter:
    def __init__(self, store: Store, guard: Guard, loader: Loader) -> None:
        self._store = store
        self._guard = guard
        self._loader = loader

    async def erase(self, shard: Shard, rider_id: str) -> None:
        names = await listing.names_of(self._store, rider_id)
        deleted = await listing.deleted(self._store, rider_id, since=0)
        shard.commit.erase(rider_id, [*names, *deleted])
        shard.commit.hide_events(rider_id, await self._head(shard))
        for name in names:
            shard.rides.pop(name, None)

    async def delete(self, shard: Shard, name: str) -> None:
        """What the ride taught is taken back even if it has expired."""
        stored = await rides.load(self._store, shard.partition, name)
        known = await seasons.load(self._store, name.partition("/")[0])
        await self._remove(shard, name, stored, known)
        if stored:
            shard.commit.list_as_deleted(name)

    async def replace(self, shard: Shard, name: str, file: Replacement) -> None:
        """Leave an empty live ride for the file's samples, which follow. It keeps its place."""
        (rider_id, ride_id), sport = name.split("/"), file.sport
        stored, known = (
            await rides.load(self._store, shard.partition, name),
            await seasons.load(self._store, rider_id),
        )
        record = next(iter(known.of_ride(ride_id).values()), None)
        if (old := stored.facts if stored else record) is None:
            return await self._remove(shard, name, stored, known)
        # Names that a person gave come before those that a file holds.
        named = file.named.filled_from(
            old.sensors if stored is None or stored.facts.named is None else stored.facts.named
        )
        sensors = named.filled_from(file.sensors).filled_from(old.sensors)
        facts = Facts(sport, file.start, sensors=sensors, named=named, replaces=True)
        digest = await asyncio.to_thread(_digest, stored) if stored else record and record.digest
        if (file.digest, sport) == (digest, old.sport):
            facts.corrections = old.corrections
            facts.replaces = (sensors, file.learn) != (old.sensors, (record or old).learn)
            if stored and stored.facts.finished and not (facts.replaces or stored.facts.set_aside):
                return None
        await self._remove(shard, name, stored, known, but=sport)
        ride = Ride(shard, name, facts)
        season = season_of(known, sport, self._guard.engine)
        before = await self._guard.attempt_order(ride, partial(season.before, ride_id))
        await self._loader.begin(ride, known.rider, before or season.embedding)
        shard.rides[name] = ride
        return None

    async def _remove(
        self,
        shard: Shard,
        name: str,
        stored: StoredRide | None,
        known: StoredSeasons,
        but: Sport | None = None,
    ) -> None:
        """The ride, and its record in every sport `but` one."""
        ride_id = name.split("/")[1]
        records = known.of_ride(ride_id)
        for sport in records.keys() - {but}:
            season = season_of(known, sport, self._guard.engine)
            samples = await affected_samples(self._store, season, name)
            # The ride goes whatever happens, so a failure here sets nothing aside.
            stand_in = Ride(shard, name, Facts(sport, 0.0))
            await self._guard.attempt_order(stand_in, partial(season.remove, ride_id, samples))
            if not stand_in.facts.set_aside:
                shard.commit.keep_season(
                    known, sport, season.embedding, season.rides.values(), season.history
                )
        if ride_id in known.unrecorded and not any(record.learn for record in records.values()):
            # It stays learned, so its recording must not teach again. 50df8a4 kept only its id.
            recording = (
                fingerprint_of(stored.facts.sport, stored.history().samples) if stored else ""
            )
            shard.commit.forget_unrecorded(name, but=recording)
        shard.commit.clear(name)
        if stored:
            shard.commit.hide_events(name, await self._head(shard))
        shard.rides.pop(name, None)

    async def _head(self, shard: Shard) -> Position:
        (head,) = await feed.heads(self._store, [Feed(shard.partition)])
        return head


def _digest(stored: StoredRide) -> str:
    return digest_of_samples(stored.history().samples)
