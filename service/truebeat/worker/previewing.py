"""Judging a whole ride as a rider's, with nothing stored and nothing taught."""

from truebeat.events import RideStatus
from truebeat.report.building import build_report
from truebeat.store import inbox, previews, riders
from truebeat.store.connection import Store
from truebeat.store.inbox import Preview
from truebeat.store.rides import Facts
from truebeat.worker.guard import Guard
from truebeat.worker.seasons import readable_embedding
from truebeat.worker.shard import Ride, Shard


async def preview(store: Store, guard: Guard, shard: Shard, order: Preview) -> None:
    rider_id, ride_id, _ = order.ride.split("/")
    rider, samples = await riders.load(store, rider_id), inbox.unpack(order.records)
    embedding = readable_embedding(rider, rider_id, order.sport)
    engine, start = guard.engine, float(samples["t"][0])

    def judge() -> bytes:
        state = engine.start(
            start, order.sport, embedding, rider.profile, order.sensors, rider.policy
        )
        review = engine.finish(state, samples)
        report = build_report(
            rider_id,
            ride_id,
            RideStatus.FINISHED,
            review.results,
            review.anomalies,
            review.verdict,
            rider.profile,
            sport=order.sport,
            warnings=order.warnings,
            sensors=order.sensors,
            records=embedding.sensors,
            noted=review.noted,
            model=engine.version,
        )
        return previews.encode(report, review.results)

    stand_in = Ride(shard, order.ride, Facts(order.sport, start))
    shard.commit.answer(order.ride, await guard.attempt_order(stand_in, judge))
