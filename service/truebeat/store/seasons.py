"""A rider's seasons: a record of each of their rides, and each sport's history. Neither expires."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec

from truebeat.core.riders import Embedding
from truebeat.core.season import History, RideRecord
from truebeat.core.sports import Sport
from truebeat.store import lessons, rides, scripts
from truebeat.store.connection import Store
from truebeat.store.keys import Partition, ride_name
from truebeat.store.riders import StoredRider, embedding_field

_encode = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(RideRecord).decode
_decode_history = msgspec.msgpack.Decoder(History).decode


@dataclass(frozen=True, slots=True)
class StoredSeasons:
    """One consistent look at all that has been learned of a rider."""

    rider_id: str
    rider: StoredRider
    records: list[RideRecord]
    histories: dict[Sport, History]
    unrecorded: frozenset[str]  # the ride ids and fingerprints that earlier releases learned
    migrated: set[Sport]  # whose records and history are still stored in an earlier format

    def of(self, sport: Sport) -> list[RideRecord]:
        return [record for record in self.records if record.sport is sport]

    def of_ride(self, ride_id: str) -> dict[Sport, RideRecord]:
        """There are several only if the id was used again, in another sport, after it expired."""
        return {record.sport: record for record in self.records if record.ride_id == ride_id}

    def changes(
        self,
        keys: Partition,
        sport: Sport,
        embedding: Embedding,
        records: Iterable[RideRecord],
        history: History,
    ) -> Iterator[scripts.Command]:
        """The commands that store one sport as it is now."""
        rider, season, histories = (
            key(self.rider_id) for key in (keys.rider, keys.season, keys.histories)
        )
        before, after = {r.ride_id: r for r in self.of(sport)}, {r.ride_id: r for r in records}
        if sport in self.migrated:
            yield "HDEL", keys.lessons(self.rider_id), sport.value
            for old in filter(lambda record: record.learn, before.values()):
                yield (
                    "SREM",
                    keys.taught(self.rider_id),
                    ride_name(self.rider_id, old.ride_id),
                    old.fingerprint,
                )
            before = {}
        for ride_id in before.keys() - after.keys():
            yield "HDEL", season, f"{sport.value}/{ride_id}"
        for ride_id, record in after.items():
            if record != before.get(ride_id):
                yield "HSET", season, f"{sport.value}/{ride_id}", _encode(record)
        known = bool(embedding.arrays or embedding.sensors)
        field = embedding_field(sport)
        yield ("HSET", rider, field, embedding.to_bytes()) if known else ("HDEL", rider, field)
        kept = known or after
        yield (
            ("HSET", histories, sport.value, _encode(history))
            if kept
            else ("HDEL", histories, sport.value)
        )


async def load(store: Store, rider_id: str) -> StoredSeasons:
    keys = store.partition(rider_id)
    hashes = (keys.rider, keys.season, keys.histories, keys.lessons)
    commands: list[scripts.Command] = [("HGETALL", key(rider_id)) for key in hashes]
    commands.append(("SMEMBERS", keys.taught(rider_id)))
    rider, season, stored, earlier, taught = await store.run(scripts.read(keys.key, commands))
    records = [_decode_record(record) for record in season[1::2]]
    histories = {sport: _decode_history(each) for sport, each in _by_sport(stored)}
    migrated = set()
    for sport, old in _by_sport(earlier):
        if sport not in histories:
            its, histories[sport] = lessons.migrate(old)
            records += await _with_corrections(store, rider_id, its)
            migrated.add(sport)
    unrecorded = frozenset(name.decode().removeprefix(f"{rider_id}/") for name in taught)
    records.sort(key=lambda record: (record.sport, record.number))
    return StoredSeasons(rider_id, StoredRider.of(rider), records, histories, unrecorded, migrated)


def _by_sport(flat: list[bytes]) -> Iterator[tuple[Sport, bytes]]:
    return zip((Sport(field.decode()) for field in flat[::2]), flat[1::2], strict=True)


async def _with_corrections(
    store: Store, rider_id: str, records: list[RideRecord]
) -> list[RideRecord]:
    keys = store.partition(rider_id)
    commands = [("HGET", keys.ride(ride_name(rider_id, r.ride_id)), "facts") for r in records]
    found = await store.run(scripts.read(keys.key, commands))
    return [
        msgspec.structs.replace(record, corrections=rides.decode_facts(facts).corrections)
        if facts
        else record
        for record, facts in zip(records, found, strict=True)
    ]
