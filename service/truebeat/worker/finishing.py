"""Finishing a ride, and finishing it again without an episode that was rejected."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from truebeat.core.anomalies import Anomaly, Verdict, standing
from truebeat.core.riders import Profile
from truebeat.core.samples import RESULT, Status, mark_of, merge
from truebeat.engine import Review
from truebeat.events import Report, RideStatus
from truebeat.report.building import REPEATED, SET_ASIDE, build_report
from truebeat.report.explanations import days_or_hours
from truebeat.store import lessons, riders, rides
from truebeat.store.connection import Store
from truebeat.store.feed import EventBatch, Notice
from truebeat.store.history import History, Sealed, news
from truebeat.store.inbox import Finish
from truebeat.store.keys import rider_of
from truebeat.store.rides import StoredRide
from truebeat.worker.guard import Guard
from truebeat.worker.notices import anomaly_json, report_json
from truebeat.worker.shard import Ride
from truebeat.worker.teaching import Teacher

_WORTH_A_THREAD = 30_000  # samples
_FAR = 6 * 3600.0  # s between a file and the rest of its ride; longer than any stop


@dataclass(frozen=True, slots=True)
class Ending:
    report: Report
    final: dict[str, bytes]
    history: Sealed
    changes: list[Anomaly]
    found: list[Anomaly] = field(default_factory=list)  # those that are a new note or repair


class Finisher:
    def __init__(self, store: Store, guard: Guard, retention: int) -> None:
        self._store = store
        self._guard = guard
        self._retention = retention

    async def finish(self, ride: Ride, order: Finish) -> Ending | None:
        """None if the ride had finished already. Even then it teaches, if it has not yet."""
        shard, name, facts, engine = ride.shard, ride.name, ride.facts, self._guard.engine
        if facts.finished and (
            not order.learn or await riders.was_taught(self._store, rider_of(name), name)
        ):
            return None
        stored = await rides.load(self._store, shard.partition, name)
        shard.rides.pop(name, None)
        if stored is None:
            return None
        history, warnings = await _history(stored), list(order.warnings)
        mark = mark_of(facts.sport, history.samples) if order.learn else ""
        learned = await lessons.load(self._store, name, facts.sport, mark)
        teach = order.learn and not learned.ride_taught
        if teach and learned.recording_taught:
            teach, warnings = False, [*warnings, REPEATED]
        teacher = await Teacher.load(self._store, engine, learned, name, facts.sport)

        def review() -> Ending:
            found = engine.finish(ride.state, history.samples, stored.said, facts.rejected)
            ending = _ending(ride, history, found, learned.rider.profile, teacher)
            if teach:
                teacher.teach(engine, facts, found, mark)
            return ending

        ending = await self._guard.attempt_order(ride, review)
        if ending is not None:
            teacher.write(shard.commit)
            # A ride with no heart rate keeps its turn, since that may come late.
            if teach and mark:
                shard.commit.note_taught(rider_of(name), name, mark)
        if facts.finished:
            return None
        ending = ending or _unjudged(ride, history, stored.said)
        ending.report.warnings += warnings + _joined_from_afar(history, order.span)
        facts.finished, facts.learn = True, order.learn
        self._store_ending(ride, ending)
        return ending

    async def reject(self, ride: Ride, anomaly_id: str) -> Ending | None:
        """None unless the ride is finished and that episode stands."""
        name, facts, engine = ride.name, ride.facts, self._guard.engine
        stored = await rides.load(self._store, ride.shard.partition, name)
        if stored is None or stored.report is None or not facts.finished:
            return None
        episodes = [each for each in standing(stored.said) if each.anomaly_id == anomaly_id]
        if not episodes or facts.set_aside:
            return None
        facts.rejected = [*facts.rejected, *episodes]
        learned = await lessons.load(self._store, name, facts.sport)
        teacher = await Teacher.load(self._store, engine, learned, name, facts.sport)
        history = await _history(stored)
        review = partial(engine.finish, ride.state, history.samples, stored.said, facts.rejected)

        def again() -> Ending:
            teacher.reject(engine, facts, found := review())
            return _ending(ride, history, found, learned.rider.profile, teacher)

        if (ending := await self._guard.attempt_order(ride, again)) is None:
            facts.rejected.pop()
            ride.shard.commit.describe(name, facts)
            return None
        teacher.write(ride.shard.commit)
        ending.report.warnings = Report.model_validate_json(stored.report).warnings
        self._store_ending(ride, ending)
        return ending

    def _store_ending(self, ride: Ride, ending: Ending) -> None:
        commit, name, facts, report = ride.shard.commit, ride.name, ride.facts, ending.report
        ending.found.extend(filter(facts.count, ending.changes))
        facts.notes = [each.anomaly_id for each in report.anomalies if not each.repaired]
        facts.verdict, facts.anomalies = report.verdict, len(report.anomalies) - len(facts.notes)
        facts.quality = report.quality.statuses if report.quality else {}
        commit.rewrite(name, facts, ride.state, ending.history)
        commit.say(name, ending.changes)
        commit.finish(name, report.model_dump_json(), ending.final, self._retention)
        events = [*(anomaly_json(name, change) for change in ending.changes), report_json(report)]
        commit.events = EventBatch([name], [0], [Notice(0, 0, event) for event in events])


async def _history(stored: StoredRide) -> History:
    is_long = stored.facts.logged > _WORTH_A_THREAD
    return await asyncio.to_thread(stored.history) if is_long else stored.history()


def _distinct(history: History) -> Sealed:
    return history._replace(samples=news(history.samples[:0], history.samples)).sealed()


def _ending(
    ride: Ride, history: History, review: Review, profile: Profile, teacher: Teacher
) -> Ending:
    rider_id, ride_id = ride.name.split("/")
    report = build_report(
        rider_id,
        ride_id,
        RideStatus.FINISHED,
        review.results,
        review.anomalies,
        review.verdict,
        profile,
        sport=ride.facts.sport,
        sensors=ride.facts.sensors,
        records=teacher.embedding.sensors,
        noted=review.noted,
        model=ride.facts.model,
    )
    return Ending(
        report, rides.pack_final(review.results, review.vo2), _distinct(history), review.changes
    )


def _joined_from_afar(history: History, span: tuple[float, float] | None) -> list[str]:
    """The usual cause is an id that was used twice."""
    if span is None:
        return []
    t = history.samples["t"]
    apart = np.maximum(span[0] - t, t - span[1])
    if not (apart > 0).any() or (nearest := float(apart[apart > 0].min())) < _FAR:
        return []
    return [
        f"this file is {days_or_hours(nearest)} from the samples that the ride already had, and "
        "was joined to them; send it with replace=true to put it in their place"
    ]


def _unjudged(ride: Ride, history: History, said: Sequence[Anomaly]) -> Ending:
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
        model=ride.facts.model,
    )
    report.samples, report.quality = len(results), None
    return Ending(report, rides.pack_final(results, None), _distinct(history), [])
