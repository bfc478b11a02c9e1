"""Finishing a ride, and finishing it again after a correction."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from truebeat.core.anomalies import Anomaly, Verdict, standing
from truebeat.core.riders import Profile
from truebeat.core.samples import RESULT, Status, merge
from truebeat.core.sensors import SensorRecord
from truebeat.engine import Review
from truebeat.events import Report, RideStatus
from truebeat.report.building import NOTHING_TO_RESTORE, REPEATED, SET_ASIDE, build_report
from truebeat.report.explanations import days_or_hours
from truebeat.store import rides, seasons
from truebeat.store.connection import Store
from truebeat.store.feed import EventBatch, Notice
from truebeat.store.history import History, Sealed, news
from truebeat.store.inbox import Correct, Finish
from truebeat.store.keys import rider_of
from truebeat.store.rides import StoredRide
from truebeat.store.seasons import StoredSeasons
from truebeat.worker.guard import Guard
from truebeat.worker.notices import anomaly_json, report_json
from truebeat.worker.seasons import affected_samples, season_of
from truebeat.worker.shard import Ride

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
        shard, name, facts = ride.shard, ride.name, ride.facts
        learn = order.learn and order.sport in (None, facts.sport)  # a ride keeps its first sport
        if facts.finished and not learn:
            return None
        rider_id, ride_id = name.split("/")
        known = await seasons.load(self._store, rider_id)
        record = known.of_ride(ride_id).get(facts.sport)
        if facts.finished and (ride_id in known.unrecorded or (record and record.had_turn)):
            return None
        stored = await rides.load(self._store, shard.partition, name)
        shard.rides.pop(name, None)
        if stored is None:
            return None
        if record and stored.report is None and not facts.replaces:  # it expired, and came again
            facts.corrections = facts.corrections or record.corrections
        history = await _history(stored)
        ending = await self._review(ride, stored, history, known, learn=learn)
        if facts.finished:
            return None
        ending = ending or _unjudged(ride, history, stored.said)
        ending.report.warnings[:0] = order.warnings
        ending.report.warnings += _joined_from_afar(history, order.span)
        facts.finished, facts.learn, facts.replaces = True, learn, False
        facts.named = order.named if facts.named is None else facts.named
        self._store_ending(ride, stored, ending)
        return ending

    async def correct(self, ride: Ride, order: Correct) -> Ending | None:
        """None unless the ride is finished, has that episode, and is changed by this."""
        facts, before = ride.facts, ride.facts.corrections
        stored = await rides.load(self._store, ride.shard.partition, ride.name)
        if stored is None or stored.report is None or not facts.finished or facts.set_aside:
            return None
        with suppress(KeyError):
            facts.corrections = before.after(order.action, order.anomaly_id, standing(stored.said))
        if facts.corrections == before:
            return None
        known = await seasons.load(self._store, rider_of(ride.name))
        ending = await self._review(ride, stored, await _history(stored), known, learn=facts.learn)
        if ending is None:
            facts.corrections = before
            ride.shard.commit.describe(ride.name, facts)
            return None
        warnings = Report.model_validate_json(stored.report).warnings + ending.report.warnings
        if NOTHING_TO_RESTORE not in ending.report.warnings:
            warnings = [warning for warning in warnings if warning != NOTHING_TO_RESTORE]
        ending.report.warnings = list(dict.fromkeys(warnings))
        self._store_ending(ride, stored, ending)
        return ending

    async def _review(
        self, ride: Ride, stored: StoredRide, history: History, known: StoredSeasons, *, learn: bool
    ) -> Ending | None:
        """Take the second look, and put the ride in its season. None if the engine fails."""
        facts, engine, ride_id = ride.facts, self._guard.engine, ride.name.split("/")[1]
        season = season_of(known, facts.sport, engine)
        samples = await affected_samples(self._store, season, ride.name) | {
            ride_id: history.samples
        }

        def review() -> Ending:
            found = engine.finish(
                ride.state, history.samples, stored.said, facts.rejected, facts.accepted
            )
            ending = _ending(ride, history, found, known.rider.profile, season.embedding.sensors)
            if found.measurement:
                measured = found.measurement.named(
                    ride_id, history.samples, facts.sensors, learn=learn
                )
                record = season.put(measured, samples, replacing=facts.replaces)
                ending.report.warnings += [REPEATED] * (
                    learn and not facts.finished and season.is_copy(record)
                )
            return ending

        ending = await self._guard.attempt_order(ride, review)
        if ending is not None:
            ride.shard.commit.keep_season(
                known, facts.sport, season.embedding, season.rides.values(), season.history
            )
        return ending

    def _store_ending(self, ride: Ride, stored: StoredRide, ending: Ending) -> None:
        commit, name, facts, report = ride.shard.commit, ride.name, ride.facts, ending.report
        ending.found.extend(filter(facts.count, ending.changes))
        if facts.hindsight or stored.report is None:  # an earlier release did not tell them apart
            facts.note_hindsight(len(stored.said), len(ending.changes))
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
    ride: Ride, history: History, review: Review, profile: Profile, records: Sequence[SensorRecord]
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
        records=records,
        corrections=ride.facts.corrections,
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
