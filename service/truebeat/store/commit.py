"""All that one batch changes in one partition, gathered so that one script can write it."""

from collections.abc import Iterable, Sequence

from truebeat.core.anomalies import Anomaly
from truebeat.core.riders import Embedding
from truebeat.core.season import History, RideRecord
from truebeat.core.sports import Sport
from truebeat.runtime.settings import MAX_RIDE_SAMPLES
from truebeat.store import feed, previews, riders, rides, scripts
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.feed import EventBatch
from truebeat.store.history import ROW, Sealed
from truebeat.store.journal import Rows
from truebeat.store.keys import rider_of
from truebeat.store.leases import Lease
from truebeat.store.rides import Facts
from truebeat.store.seasons import StoredSeasons

_MEMBERS_AT_ONCE = 1000  # Lua passes at most 8,000 words to one command


class Commit:
    def __init__(self, lease: Lease, time: int) -> None:
        self.lease = lease
        self.time = time  # ms by the Redis clock; when the work was asked for
        self.settled: list[Position] = []  # the inbox entries that this settles
        self.samples = 0  # in the entries that this settles
        self.events: EventBatch | None = None
        self.rows = Rows()  # for the tails of their rides
        self._keys = lease.partition
        self._spill = False
        self._commands: list[scripts.Command] = []
        self._touched: list[str] = []
        self._withdrawn = ""  # how the lines start that are to leave the outbox
        self._indexed = ("", "")  # an index, and the ride that it gets at the time of the commit

    def open(self, name: str, facts: Facts, state: bytes) -> None:
        rider_id = rider_of(name)
        self._commands += [
            riders.create(self._keys, rider_id),
            ("HSET", self._keys.ride(name), "facts", rides.encode(facts), "state", state),
            ("ZADD", self._keys.rides(rider_id), "+inf", name),
            ("ZREM", self._keys.deleted, name),
        ]

    def reopen(self, name: str, facts: Facts, state: bytes) -> None:
        self.open(name, facts, state)
        self._commands += [
            *(("PERSIST", key) for key in self._keys.ride_keys(name)),
            ("HDEL", self._keys.ride(name), "final", "vo2"),
            ("ZREM", self._keys.finished, name),
        ]

    def describe(self, name: str, facts: Facts) -> None:
        self._commands.append(("HSET", self._keys.ride(name), "facts", rides.encode(facts)))

    def touch(self, name: str) -> None:
        self._touched.append(name)

    def say(self, name: str, changes: Iterable[Anomaly]) -> None:
        self._commands += [("RPUSH", self._keys.said(name), rides.encode(c)) for c in changes]

    def seal(self, name: str, facts: Facts, state: bytes, history: Sealed) -> None:
        """Put `history` in the log in place of the tail. `state` is the state after it."""
        facts.logged += history.samples
        self._commands += [
            ("DEL", self._keys.tail(name)),
            *self.lease.journal.drop(name),
            ("HSET", self._keys.ride(name), "facts", rides.encode(facts), "state", state),
        ]
        if history.chunk:
            self._commands.append(("RPUSH", self._keys.log(name), history.chunk))
        if facts.logged >= MAX_RIDE_SAMPLES:
            self._commands.append(("ZADD", self._keys.full, "+inf", name))

    def rewrite(self, name: str, facts: Facts, state: bytes, history: Sealed) -> None:
        """Replace the log and the tail with one chunk."""
        facts.logged = 0
        self._commands.append(("DEL", self._keys.log(name)))
        self.seal(name, facts, state, history)

    def finish(self, name: str, report: str, final: dict[str, bytes], retention: int) -> None:
        """Store the final view, and let the ride expire in `retention` ms. Call this last."""
        key, index = self._keys.ride(name), self._keys.rides(rider_of(name))
        self._commands.append(("HSET", key, "report", report))
        self._commands += [("HSET", key, field, packed) for field, packed in final.items()]
        # Redis counts the retention from when it runs the commit, which may be well after
        # `self.time`. The index is how an erasure finds the ride, so it must last longer.
        self._commands += [
            *(("PEXPIRE", each, retention) for each in self._keys.ride_keys(name)),
            ("ZREMRANGEBYSCORE", index, "-inf", self.time - retention),
            ("ZADD", index, self.time + retention, name),
            ("ZADD", self._keys.full, "XX", self.time + retention, name),
        ]
        self._indexed = (self._keys.finished, name)
        self.drop_from_live(name)

    def answer(self, name: str, answer: bytes | None) -> None:
        """Answer a `Preview`. One that failed was set aside, which must leave no ride behind."""
        if answer is None:
            self._commands.append(("DEL", self._keys.ride(name)))
        else:
            key = self._keys.preview(name)
            self._commands += [("HSET", key, "answer", answer), ("PEXPIRE", key, previews.LIFETIME)]

    def drop_from_live(self, name: str) -> None:
        self._commands.append(("ZREM", self._keys.live, name))

    def keep_season(
        self,
        before: StoredSeasons,
        sport: Sport,
        embedding: Embedding,
        records: Iterable[RideRecord],
        history: History,
    ) -> None:
        self._commands += before.changes(self._keys, sport, embedding, records, history)

    def forget_unrecorded(self, name: str, but: str) -> None:
        """Free the id of a ride that an earlier release learned, and keep its fingerprint."""
        key = self._keys.taught(rider_of(name))
        self._commands += [("SREM", key, name), *[("SADD", key, but)] * bool(but)]

    def clear(self, name: str) -> None:
        """Remove a ride, if there is one."""
        self._remove(name)
        self._commands.append(("ZREM", self._keys.rides(rider_of(name)), name))
        self._withdrawn = f"{name} "

    def list_as_deleted(self, name: str) -> None:
        self._indexed = (self._keys.deleted, name)

    def erase(self, rider_id: str, names: Iterable[str]) -> None:
        for name in names:
            self._remove(name)
            self._commands.append(("ZREM", self._keys.deleted, name))
        self._commands.append(("DEL", *self._keys.rider_keys(rider_id)))
        self._withdrawn = f"{rider_id}/"

    def _remove(self, name: str) -> None:
        keys = self._keys
        self._spill = True  # so that no row of it is left in the journal
        self.lease.journal.drop(name)
        self._commands.append(("DEL", *keys.ride_keys(name)))
        indexes = (keys.live, keys.finished, keys.full)
        self._commands += [("ZREM", index, name) for index in indexes]

    def hide_events(self, name: str, through: Position) -> None:
        """`name` is a rider's or a ride's."""
        self._commands.append(("ZADD", self._keys.erased, through.ms, name))

    def call(self) -> scripts.Call:
        """Once only: it moves the owner's copy of the journal on."""
        journalled, tails = self.lease.journal.add(self.rows, spill=self._spill)
        commands = self._commands + journalled
        for at in range(0, len(self._touched), _MEMBERS_AT_ONCE):
            scored: list[scripts.Word] = []
            for name in self._touched[at : at + _MEMBERS_AT_ONCE]:
                scored += (self.time, name)
            commands.append(("ZADD", self._keys.live, *scored))
        events, notices, outgoing = b"", b"", ""
        if self.events is not None:
            events, names = feed.encode(self.events), self.events.rides
            if self.events.notices:
                posted = self.events.without_updates()
                outgoing = "\n".join(f"{names[each.ride]} {each.json}" for each in posted)
                notices = feed.encode(self.events.only_notices())
        return scripts.COMMIT(
            self._keys.key,
            self.lease.token,
            self.lease.turn,
            " ".join(map(str, self.settled)),
            self.samples,
            "\n".join(tails.names),
            (tails.counts * ROW.itemsize).astype("<u4").tobytes(),
            tails.packed,
            events,
            notices,
            outgoing,
            self._withdrawn,
            *self._indexed,
            *scripts.flatten(commands),
        )


async def write(store: Store, commits: Sequence[Commit]) -> list[int | Unavailable | None]:
    """The time of each commit in ms, or None where the owner was found to be stale."""
    replies = await store.run_each([commit.call() for commit in commits])
    for commit, reply in zip(commits, replies, strict=True):
        if isinstance(reply, int):
            commit.lease.turn += 1
    return replies
