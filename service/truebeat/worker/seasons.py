"""A rider's season, out of Redis and into the filter."""

import asyncio
import logging

from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.rider.season import Season
from truebeat.store import rides
from truebeat.store.connection import Store
from truebeat.store.keys import ride_name
from truebeat.store.riders import StoredRider
from truebeat.store.seasons import StoredSeasons

logger = logging.getLogger(__name__)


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
