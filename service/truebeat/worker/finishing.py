"""Orders: finishing a ride, and erasing a rider. Each is a commit of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from truebeat.anomalies import Anomaly, Verdict, standing
from truebeat.events import SET_ASIDE, Report, RideStatus, build_report
from truebeat.riders import Embedding
from truebeat.samples import RESULT, Results, Status, merge
from truebeat.store import feed, riders, rides
from truebeat.store.connection import Store
from truebeat.store.feed import EventBatch, Feed, Notice
from truebeat.store.history import History, news
from truebeat.store.inbox import Erase, Finish
from truebeat.store.keys import rider_of
from truebeat.store.riders import StoredRider
from truebeat.worker.committing import commit_all
from truebeat.worker.guard import Guard
from truebeat.worker.loading import Loader, readable_embedding
from truebeat.worker.metrics import Metrics
from truebeat.worker.notices import anomaly_json, report_json
from truebeat.worker.shard import Ride, Shard


@dataclass(frozen=True, slots=True)
class _Ending:
    report: Report
    results: Results
    vo2: NDArray[np.float32] | None
    changes: list[Anomaly]
    embedding: Embedding | None  # if the ride is to teach


class Finisher:
    def __init__(
        self, store: Store, guard: Guard, loader: Loader, metrics: Metrics, retention: int
    ) -> None:
        self._store = store
        self._guard = guard
        self._loader = loader
        self._metrics = metrics
        self._retention = retention

    async def obey(self, shard: Shard) -> None:
        """Carry out the order at the head of the shard's inbox."""
        shard.begin()
        _, order = shard.take()
        ending = None
        if isinstance(order, Erase):
            await self._erase(shard, order.rider_id)
        elif isinstance(order, Finish) and (ride := await self._find(shard, order.ride)):
            ending = await self._finish(ride, learn=order.learn, warnings=order.warnings)
        await self._commit(shard, ending)

    async def finish_idle(self, shard: Shard, idle_for: int) -> None:
        """Finish the next ride that was found idle, unless samples have come since."""
        cutoff, name = shard.idle.cutoff, shard.idle.rides.pop()
        shard.begin(cutoff + idle_for)
        ride = await self._find(shard, name)
        ending = None
        if ride is None or ride.facts.finished:
            shard.commit.drop_from_live(name)
        elif ride.touched <= cutoff:
            ending = await self._finish(ride, learn=ride.facts.learn)
        await self._commit(shard, ending)

    async def _find(self, shard: Shard, name: str) -> Ride | None:
        return shard.rides.get(name) or (await self._loader.resume(shard, [name])).get(name)

    async def _commit(self, shard: Shard, ending: _Ending | None) -> None:
        (time,) = await commit_all(self._store, [shard])
        if time and ending:
            self._metrics.finished.labels(ending.report.verdict.value).inc()
            self._metrics.count_changes(ending.changes)

    async def _erase(self, shard: Shard, rider_id: str) -> None:
        names = await rides.names_of(self._store, shard.partition, rider_id)
        (head,) = await feed.heads(self._store, [Feed(shard.partition)])
        shard.commit.erase(rider_id, names)
        shard.commit.hide_events(rider_id, head)
        for name in names:
            shard.rides.pop(name, None)

    async def _finish(
        self, ride: Ride, *, learn: bool, warnings: Sequence[str] = ()
    ) -> _Ending | None:
        """None if the ride had finished already. Even then it teaches, if it has not yet."""
        shard, name, facts = ride.shard, ride.name, ride.facts
        teach = learn and not await riders.was_taught(self._store, rider_of(name), name)
        if facts.finished and not teach:
            return None
        stored = await rides.load(self._store, shard.partition, name)
        shard.rides.pop(name, None)
        if stored is None:
            return None
        rider = await riders.load(self._store, rider_of(name))
        history = stored.history()
        review = partial(self._review, ride, history, stored.said, rider, teach=teach)
        ending = await self._guard.attempt(ride, review, slow=True)
        ending = ending or _unjudged(ride, history, stored.said)
        if ending.embedding is not None:
            shard.commit.teach(name, facts.sport, ending.embedding)
        if facts.finished:
            return None
        ending.report.warnings += warnings
        facts.finished, facts.learn = True, learn
        facts.verdict, facts.anomalies = ending.report.verdict, len(ending.report.anomalies)
        self._store_ending(ride, history, ending)
        return ending

    def _review(
        self, ride: Ride, history: History, said: list[Anomaly], rider: StoredRider, *, teach: bool
    ) -> _Ending:
        engine, sport = self._guard.engine, ride.facts.sport
        review = engine.finish(ride.state, history.samples, said)
        rider_id, ride_id = ride.name.split("/")
        report = build_report(
            rider_id,
            ride_id,
            RideStatus.FINISHED,
            review.results,
            review.anomalies,
            review.verdict,
            rider.profile,
            sport=sport,
        )
        learned = None
        if teach:
            before = readable_embedding(rider, ride.name, sport) or Embedding()
            after = engine.learn(before, review)
            # A ride that had nothing to teach keeps its turn: its heart rate may come late.
            learned = after if after.to_bytes() != before.to_bytes() else None
        return _Ending(report, review.results, review.vo2, review.changes, learned)

    def _store_ending(self, ride: Ride, history: History, ending: _Ending) -> None:
        commit, name = ride.shard.commit, ride.name
        distinct = news(history.samples[:0], history.samples)
        commit.rewrite(name, ride.facts, ride.state, history._replace(samples=distinct))
        commit.say(name, ending.changes)
        report = ending.report.model_dump_json()
        commit.finish(name, report, ending.results, ending.vo2, self._retention)
        events = [*(anomaly_json(name, c) for c in ending.changes), report_json(ending.report)]
        commit.events = EventBatch([name], [0], [Notice(0, 0, event) for event in events])


def _unjudged(ride: Ride, history: History, said: list[Anomaly]) -> _Ending:
    """The end of a ride that was set aside: its readings as they came, with nothing expected."""
    samples = merge(history.samples)
    results = np.zeros(len(samples), RESULT)
    results["t"] = samples["t"]
    for name in ("heart_rate", "power"):
        results[name] = results[f"{name}_clean"] = samples[name]
        results[f"{name}_status"] = np.where(np.isnan(samples[name]), Status.MISSING, Status.OK)
    for name in ("heart_rate_expected", "heart_rate_expected_no_power", "heart_rate_sd"):
        results[name] = np.nan
    rider_id, ride_id = ride.name.split("/")
    # With no results, so with no summary: summing up may be the very thing that failed.
    report = build_report(
        rider_id,
        ride_id,
        RideStatus.FINISHED,
        results[:0],
        standing(said),
        Verdict.OK,
        sport=ride.facts.sport,
        warnings=[SET_ASIDE],
    )
    report.samples = len(results)
    return _Ending(report, results, None, [], None)
