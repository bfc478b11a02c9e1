"""A rider's season, out of Redis and into the filter."""

import asyncio
import logging
from collections.abc import Callable

from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.season import RideRecord
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.rider.season import Season
from truebeat.store import listing, rides
from truebeat.store.connection import Store
from truebeat.store.keys import ride_name
from truebeat.store.riders import StoredRider
from truebeat.store.seasons import StoredSeasons

logger = logging.getLogger(__name__)

_MOST_RELEARNED = 30  # rides


def readable_embedding(rider: StoredRider, rider_id: str, sport: Sport) -> Embedding:
    try:
        return rider.embedding(sport) or Embedding()
    except ValueError as error:
        logger.error("rider %s starts again from the prior: %s", rider_id, error)
        return Embedding()


def season_of(stored: StoredSeasons, sport: Sport, engine: Engine) -> Season:
    """Its methods run the engine and touch no Redis, so they belong in a thread."""
    embedding, history = (
        readable_embedding(stored.rider, stored.rider_id, sport),
        stored.histories.get(sport),
    )
    return Season(engine, sport, embedding, stored.of(sport), history, stored.unrecorded)


async def affected_samples(store: Store, season: Season, name: str) -> dict[str, Samples]:
    """Those of the other rides that a change to this one affects, as far as they are stored."""
    (rider_id, own), found = name.split("/"), {}
    for ride_id in season.affected_by(own):
        if ride_id != own:
            ride = await rides.load(store, store.partition(rider_id), ride_name(rider_id, ride_id))
            if ride and ride.facts.finished and not ride.facts.set_aside:
                found[ride_id] = (await asyncio.to_thread(ride.history)).samples
    return found


async def relearning(
    store: Store, engine: Engine, known: StoredSeasons, sport: Sport
) -> Callable[[], Season] | None:
    """The work of learning the stored rides again with new artifacts; None if there are none."""
    season = season_of(known, sport, engine)
    samples = await affected_samples(store, season, ride_name(known.rider_id, ""))
    wanted = Embedding.from_bytes(season.history.checkpoint).rides_learned
    earlier = (
        await _unrecorded(store, known, season, sport) if 0 < wanted <= _MOST_RELEARNED else []
    )
    # The checkpoint can be made again only from all the rides that are in it.
    earlier *= len(earlier) >= wanted

    def relearn() -> Season:
        checkpoint = Embedding()
        for record, its in earlier:
            checkpoint = engine.filter.learn(checkpoint, engine.measure(checkpoint, record, its))
        season.rerun(samples, checkpoint if earlier else None)
        return season

    return relearn if samples or earlier else None


async def _unrecorded(
    store: Store, known: StoredSeasons, season: Season, sport: Sport
) -> list[tuple[RideRecord, Samples]]:
    """The stored rides that an earlier release learned, in the order that they finished."""
    found, recorded = [], {ride.ride_id for ride in season.firsts.values()}
    for name in await listing.names_of(store, known.rider_id):
        if name.split("/")[1] in known.unrecorded - recorded:
            ride = await rides.load(store, store.partition(known.rider_id), name)
            if ride and ride.facts.sport is sport and not ride.facts.set_aside:
                facts = ride.facts
                record = RideRecord(
                    sport,
                    facts.start,
                    known.rider.profile,
                    sensors=facts.sensors,
                    corrections=facts.corrections,
                )
                found.append((record, (await asyncio.to_thread(ride.history)).samples))
    return found
