"""`GET /v1/rides`: the rides that are stored, a page at a time."""

import math
import re
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.access import beyond_token, grant_of
from truebeat.api.context import Service
from truebeat.api.problems import Problem, problems
from truebeat.api.push import cursors
from truebeat.api.requests.payloads import ID_PATTERN
from truebeat.api.requests.unknown import ignored
from truebeat.events import ListedRide, RideName, RideStatus
from truebeat.runtime.settings import MAX_TIME
from truebeat.store import feed, listing
from truebeat.store.listing import Listed, Place

router = APIRouter(tags=["rides"], responses=problems(422, 503))

_PARAMETERS = ("rider_id", "limit", "status", "since", "cursor")
_CURSOR = re.compile(r"([01])\.([0-9a-f]{1,12})\.((?:[0-9a-f]{2}){3,257})")


class RideList(BaseModel):
    rides: list[ListedRide]
    next: str | None = Field(description="Pass it as `cursor`, with the same filters, for more.")
    deleted: list[RideName] = Field(
        description="With `since`, on the last page: the rides that were deleted since then."
    )
    read_only: bool = Field(description="True for a rider's token.")
    warnings: list[str]


@router.get("/v1/rides", responses=cursors.DESCRIBED)
async def list_rides(
    request: Request,
    response: Response,
    service: Service,
    rider_id: Annotated[
        str | None, Query(pattern=f"^{ID_PATTERN}$", description="A token implies its own rider.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    status: RideStatus | None = None,
    since: Annotated[
        float | None,
        Query(gt=-MAX_TIME, lt=MAX_TIME, description="Unix seconds; only rides changed since."),
    ] = None,
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
) -> RideList:
    """Live rides, then finished ones, the latest first. With `since`, the oldest change first."""
    own, store = grant_of(request).rider_id, service.store
    if own is not None and rider_id not in (None, own):
        raise beyond_token()
    rider_id = rider_id or own
    if rider_id is not None:
        await service.catch_up(rider_id)
    heads = await feed.heads(store, cursors.feeds_of(store, rider_id))
    response.headers[cursors.HEADER] = cursors.write(heads)
    ms = None if since is None else math.floor(since * 1000 + 1e-3)
    finished = None if status is None else status is RideStatus.FINISHED
    rides, last = await listing.page(
        store, listing.Query(rider_id, finished, ms, _read(cursor), limit)
    )
    deleted = [] if ms is None or last else await listing.deleted(store, rider_id, ms)
    return RideList(
        rides=[_listed(ride) for ride in rides],
        next=last and f"{last.finished:d}.{last.changed:x}.{last.name.encode().hex()}",
        deleted=[_named(name) for name in deleted],
        read_only=own is not None,
        warnings=ignored(request.query_params, _PARAMETERS, " in the query"),
    )


def _read(cursor: str | None) -> Place | None:
    if not cursor:
        return None
    if not (found := _CURSOR.fullmatch(cursor)):
        raise Problem(422, "expected the `next` of an earlier page", field="cursor")
    return Place(found[1] == "1", int(found[2], 16), bytes.fromhex(found[3]).decode("latin-1"))


def _named(name: str) -> RideName:
    rider_id, ride_id = name.split("/")
    return RideName(rider_id=rider_id, ride_id=ride_id)


def _listed(ride: Listed) -> ListedRide:
    facts = ride.facts
    return ListedRide(
        **dict(_named(ride.place.name)),
        sport=facts.sport,
        status=RideStatus.FINISHED if facts.finished else RideStatus.LIVE,
        start=facts.start,
        updated=ride.place.changed / 1000,
        verdict=facts.verdict,
        anomalies=facts.anomalies,
        notes=len(facts.notes),
        quality=facts.quality,
    )
