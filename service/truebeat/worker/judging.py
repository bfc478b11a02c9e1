"""One batch: the waiting samples of every shard go through the engine in one step."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from truebeat.core.anomalies import Anomaly, State
from truebeat.core.samples import RESULT, SAMPLE, Results
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.store import inbox, rides
from truebeat.store.connection import Store, Unavailable
from truebeat.store.feed import EventBatch, Notice
from truebeat.store.history import ROW, History, joined, news, tail_rows
from truebeat.store.inbox import Delivery
from truebeat.store.journal import Rows
from truebeat.store.rides import Facts
from truebeat.worker.committing import commit_all
from truebeat.worker.guard import Guard
from truebeat.worker.loading import Loader
from truebeat.worker.metrics import Metrics
from truebeat.worker.notices import anomaly_json
from truebeat.worker.shard import Ride, Shard

_BATCH = 4096  # samples; larger batches gain nothing
_LEAST_SHARE = 1024  # samples that a shard may have in a batch, however many others are waiting
_FEW_RIDES = 8  # in a commit; so few that each one's time in the index is kept exact


@dataclass(slots=True)
class _Share:
    """One shard's part of a batch."""

    shard: Shard
    deliveries: list[Delivery] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)  # ms, for each delivery
    pieces: dict[str, bytes] = field(default_factory=dict)  # all of each ride's new samples
    sensors: dict[str, Sensors] = field(default_factory=dict)
    rides: list[Ride] = field(default_factory=list)
    sent: list[int] = field(default_factory=list)  # samples for each ride
    tails: dict[int, bytes] = field(default_factory=dict)  # of the rides to be sealed, by index
    results: Results = field(default_factory=lambda: np.zeros(0, RESULT))
    changes: list[tuple[int, Anomaly]] = field(default_factory=list)
    found: list[Anomaly] = field(default_factory=list)  # those that are a new note or repair
    rows: bytes = b""  # the samples beside their results


@dataclass(frozen=True, slots=True)
class Batch:
    shares: list[_Share]
    full: bool

    @property
    def shards(self) -> list[Shard]:
        return [share.shard for share in self.shares]

    @property
    def deliveries(self) -> int:
        return sum(len(share.deliveries) for share in self.shares)


class Judge:
    def __init__(
        self, store: Store, guard: Guard, loader: Loader, metrics: Metrics, touch_interval: int
    ) -> None:
        self._store = store
        self._guard = guard
        self._loader = loader
        self._metrics = metrics
        self._touch_interval = touch_interval

    async def judge(self, shards: Sequence[Shard]) -> Batch:
        """Judge what has waited longest."""
        shares, room = [], _BATCH
        for shard in sorted(shards, key=lambda shard: shard.pending.oldest):
            if room > 0:
                shares.append(_take(shard, max(_LEAST_SHARE, _BATCH // len(shards))))
                room -= sum(map(len, shares[-1].pieces.values())) // SAMPLE.itemsize
        for share in shares:
            try:
                await self._gather(share)
            except Unavailable:
                share.shard.lost = True
        if shares := [share for share in shares if not share.shard.lost]:
            await self._step(shares)
        return Batch([share for share in shares if not share.shard.lost], full=room <= 0)

    async def commit(self, batch: Batch) -> None:
        """Store what was judged. Meanwhile, other shards may be."""
        await self._fetch_tails([share for share in batch.shares if share.tails])
        for share in batch.shares:
            try:
                if not share.shard.lost:
                    await self._keep(share)
            except Unavailable:
                share.shard.lost = True
        shares = [share for share in batch.shares if not share.shard.lost]
        times = await commit_all(self._store, [share.shard for share in shares])
        done = [(share, time) for share, time in zip(shares, times, strict=True) if time]
        self._metrics.count_results(joined((share.results for share, _ in done), RESULT))
        for share, time in done:
            self._metrics.count_episodes(share.found)
            for accepted in share.accepted:
                self._metrics.latency.observe(max(0, time - accepted) / 1000)

    async def _gather(self, share: _Share) -> None:
        """Find each ride of the share, and note which have outgrown their tails."""
        known, commit = share.shard.rides, share.shard.commit
        if not share.pieces.keys() <= known.keys():
            await self._admit(share, [name for name in share.pieces if name not in known])
        for name, given in share.sensors.items():
            if name in share.pieces:
                await self._name_sensors(known[name], given)
        share.rides = [known[name] for name in share.pieces]
        size = SAMPLE.itemsize
        share.sent = [len(piece) // size for piece in share.pieces.values()]
        stale = commit.time - self._touch_interval * (len(share.rides) > _FEW_RIDES)
        for index, (ride, sent) in enumerate(zip(share.rides, share.sent, strict=True)):
            ride.room -= sent
            if ride.room <= 0:
                share.tails[index] = b""
            if ride.touched < stale:
                ride.touched = commit.time
                commit.touch(ride.name)

    async def _name_sensors(self, ride: Ride, given: Sensors) -> None:
        if (sensors := ride.facts.sensors.filled_from(given)) != ride.facts.sensors:
            ride.facts.sensors = sensors
            await self._loader.restart(ride)

    async def _admit(self, share: _Share, names: list[str]) -> None:
        shard = share.shard
        found = await self._loader.resume(shard, names)
        sports: dict[str, Sport] = {}
        for delivery in reversed(share.deliveries):  # a ride's first piece settles its sport
            sports.update(zip(delivery.rides[::-1], delivery.sports[::-1], strict=True))
        new = {
            name: Facts(
                sports[name],
                float(np.frombuffer(share.pieces[name], "<f8", 1)[0]),
                sensors=share.sensors.get(name, UNNAMED),
            )
            for name in names
            if name not in found
        }
        for name, ride in found.items():
            if not ride.facts.finished or await self._reopen(ride, share.pieces[name]):
                shard.rides[name] = ride
            else:
                del share.pieces[name]
        if new:
            shard.rides |= await self._loader.open(shard, new)

    async def _reopen(self, ride: Ride, piece: bytes) -> bool:
        """Reopen a finished ride, unless it already has all of these samples."""
        stored = await rides.load(self._store, ride.shard.partition, ride.name)
        if stored and not len(news(stored.log().samples, inbox.unpack(piece))):
            return False
        ride.facts.finished, ride.facts.verdict, ride.touched = False, None, 0
        ride.facts.quality = {}
        ride.shard.commit.reopen(ride.name, ride.facts, ride.state)
        return True

    async def _fetch_tails(self, shares: list[_Share]) -> None:
        wanted = [(s.shard.partition, [s.rides[index].name for index in s.tails]) for s in shares]
        for share, tails in zip(shares, await rides.tails(self._store, wanted), strict=True):
            if isinstance(tails, Unavailable):
                share.shard.lost = True
            else:
                share.tails = dict(zip(share.tails, tails, strict=True))

    async def _step(self, shares: list[_Share]) -> None:
        samples = inbox.unpack(b"".join([b"".join(share.pieces.values()) for share in shares]))
        sent = np.array([count for share in shares for count in share.sent], np.int64)
        batch = [ride for share in shares for ride in share.rides]
        judged = await self._guard.step(batch, samples, sent)
        self._metrics.batch_size.observe(len(samples))
        rows = tail_rows(samples, sent, judged.results, judged.counts)
        all_counts: list[int] = judged.counts.tolist()
        ride_at = row_at = result_at = 0
        for share in shares:
            its = slice(ride_at, ride_at + len(share.rides))
            counts = all_counts[its]
            row_end, result_end = row_at + sum(share.sent) * ROW.itemsize, result_at + sum(counts)
            share.results = judged.results[result_at:result_end]
            share.changes = [
                (row - result_at, change)
                for row, change in judged.changes
                if result_at <= row < result_end
            ]
            _announce(share, counts)
            share.rows = rows[row_at:row_end]
            ride_at, row_at, result_at = its.stop, row_end, result_end

    async def _keep(self, share: _Share) -> None:
        """Append the rows to their tails, or seal them into the log with the tail before them."""
        sent, rows = np.array(share.sent, np.int64), share.rows
        if share.tails:
            ends = np.cumsum(sent) * ROW.itemsize
            kept, at = [], 0
            for index, tail in share.tails.items():
                start, end = ends[index] - sent[index] * ROW.itemsize, ends[index]
                ride = share.rides[index]
                newest = share.shard.lease.journal.rows_of(ride.name) + rows[start:end]
                await self._seal(ride, History.from_tail(tail + newest))
                kept.append(rows[at:start])
                sent[index], at = 0, end
            rows = b"".join([*kept, rows[at:]])
        share.shard.commit.rows = Rows(list(share.pieces), sent, rows)

    async def _seal(self, ride: Ride, history: History) -> None:
        if len(history.results) < len(history.samples) and not ride.facts.set_aside:
            # Some came late or twice. A backend that posts the whole ride so far each minute
            # must not fill the log with copies.
            stored = await rides.load(self._store, ride.shard.partition, ride.name)
            log = stored.log() if stored else History.join([])
            history = history._replace(samples=news(log.samples, history.samples))
        ride.shard.commit.seal(ride.name, ride.facts, ride.state, history.sealed())
        ride.empty_tail()


def _take(shard: Shard, most: int) -> _Share:
    share = _Share(shard)
    pieces = share.pieces
    for position, delivery in shard.take(most):
        share.deliveries.append(delivery)
        share.accepted.append(position.ms)
        for name, piece in zip(delivery.rides, delivery.pieces, strict=True):
            pieces[name] = pieces[name] + piece if name in pieces else piece
        for name, given in delivery.sensors.items():
            share.sensors[name] = share.sensors.get(name, UNNAMED).filled_from(given)
    return share


def _announce(share: _Share, counts: list[int]) -> None:
    """Give the commit the share's events, and keep the anomaly changes with their rides."""
    if not len(share.results):
        return
    commit, notices = share.shard.commit, []
    ends = np.cumsum(counts).tolist() if share.changes else []
    for row, change in share.changes:
        index = bisect.bisect_right(ends, row)
        ride = share.rides[index]
        after = row - (ends[index] - counts[index]) + 1
        notices.append(Notice(index, after, anomaly_json(ride.name, change)))
        commit.say(ride.name, [change])
        if is_new := ride.facts.count(change):
            share.found.append(change)
        if is_new or change.state is State.RETRACTED:
            commit.describe(ride.name, ride.facts)
    updates = [index for index, (_, change) in enumerate(share.changes) if change.update]
    commit.events = EventBatch.of(list(share.pieces), counts, share.results, notices, updates)
