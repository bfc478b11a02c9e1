"""Routes that finish, list and read rides."""

import asyncio
from enum import StrEnum
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from truebeat.anomalies import Extent, Verdict, standing
from truebeat.api import cursors
from truebeat.api.access import beyond_token, grant_of
from truebeat.api.bodies import read_options, takes
from truebeat.api.context import RIDE, RideId, RiderId, Service
from truebeat.api.payloads import ID_PATTERN, FinishOptions
from truebeat.api.problems import Problem, problems
from truebeat.events import (
    SET_ASIDE,
    Report,
    RideStatus,
    Seconds,
    StatusName,
    build_report,
    columns,
)
from truebeat.riders import Profile
from truebeat.samples import Sport
from truebeat.store import feed, riders, rides
from truebeat.store.rides import Listed, StoredRide

router = APIRouter(tags=["rides"], responses=problems(422, 503))

_WITH_CURSOR: dict[int | str, dict[str, Any]] = {
    200: {
        "headers": {
            cursors.HEADER: {
                "description": "Open the socket with this as `after` to go on from this answer.",
                "schema": {"type": "string"},
            }
        }
    }
}


class View(StrEnum):
    LIVE = "live"
    FINAL = "final"


class ResultColumns(BaseModel):
    """The fields of a sample event as arrays of equal length, in order of `t`."""

    t: list[Seconds]
    heart_rate: list[float | None]
    heart_rate_clean: list[float | None]
    heart_rate_status: list[StatusName]
    heart_rate_expected: list[float | None]
    heart_rate_expected_no_power: list[float | None]
    heart_rate_sd: list[float | None]
    power: list[float | None]
    power_clean: list[float | None]
    power_status: list[StatusName]
    vo2: list[float | None] = Field(
        default_factory=list,
        description="An estimate in ml/min. Only in the final view, for a rider with a `mass`.",
    )


class ListedRide(BaseModel):
    rider_id: str
    ride_id: str
    sport: Sport
    status: RideStatus
    start: Seconds = Field(description="The `t` of the first sample that came.")
    updated: Seconds = Field(description="When it finished, or last had samples (within 30 s).")
    verdict: Verdict | None = Field(description="Null while the ride is live.")
    anomalies: int


class RideList(BaseModel):
    rides: list[ListedRide]


@router.post(
    RIDE + "/finish",
    responses=problems(404, 413),
    openapi_extra=takes(FinishOptions, required=False),
)
async def finish_ride(
    request: Request, service: Service, rider_id: RiderId, ride_id: RideId
) -> Report:
    """Take the second look at a ride, and learn the rider from it.

    Answers once every sample accepted before it is judged. Finishing again changes nothing.
    """
    options = await read_options(request, FinishOptions)
    return await service.finish(rider_id, ride_id, learn=options.learn)


@router.get(RIDE, responses=problems(404) | _WITH_CURSOR)
async def get_ride(
    response: Response, service: Service, rider_id: RiderId, ride_id: RideId
) -> Report:
    """The report of a ride, live or finished."""
    stored = await service.ride(rider_id, ride_id)
    response.headers[cursors.HEADER] = cursors.write([stored.head])
    if stored.facts.finished and stored.report:
        return Report.model_validate_json(stored.report)
    profile = (await riders.load(service.store, rider_id)).profile
    return await asyncio.to_thread(_live_report, rider_id, ride_id, stored, profile)


@router.get(
    RIDE + "/samples", response_model=ResultColumns, responses=problems(404, 409) | _WITH_CURSOR
)
async def get_ride_samples(
    service: Service,
    rider_id: RiderId,
    ride_id: RideId,
    view: Annotated[
        View | None, Query(description="`final` for a finished ride and else `live`, unless given.")
    ] = None,
) -> Response:
    """What was said at each second (`live`), or the second look at a finished ride (`final`)."""
    stored = await service.ride(rider_id, ride_id)
    if view is View.FINAL and not stored.facts.finished:
        raise Problem(409, "the ride is live; finish it, or ask for view=live", field="view")
    final = stored.facts.finished and view is not View.LIVE
    body = await asyncio.to_thread(_view, stored, final=final)
    headers = {cursors.HEADER: cursors.write([stored.head])}
    return Response(body, headers=headers, media_type="application/json")


@router.get("/v1/rides", responses=_WITH_CURSOR)
async def list_rides(
    request: Request,
    response: Response,
    service: Service,
    rider_id: Annotated[
        str | None, Query(pattern=f"^{ID_PATTERN}$", description="A token implies its own rider.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> RideList:
    """Live rides, then finished ones, the latest first."""
    own = grant_of(request).rider_id
    if own is not None and rider_id not in (None, own):
        raise beyond_token()
    rider_id = rider_id or own
    if rider_id is not None:
        await service.catch_up(rider_id)
    heads = await feed.heads(service.store, cursors.feeds_of(service.store, rider_id))
    response.headers[cursors.HEADER] = cursors.write(heads)
    return RideList(rides=[_listed(r) for r in await rides.recent(service.store, rider_id, limit)])


def _live_report(rider_id: str, ride_id: str, stored: StoredRide, profile: Profile) -> Report:
    anomalies = standing(stored.said)
    blamed = [
        Verdict(a.sensor.value) for a in anomalies if a.extent is Extent.RIDE and a.end is None
    ]
    return build_report(
        rider_id,
        ride_id,
        RideStatus.LIVE,
        stored.history().live_view(),
        anomalies,
        blamed[-1] if blamed else Verdict.OK,
        profile,
        sport=stored.facts.sport,
        warnings=[SET_ASIDE] if stored.facts.set_aside else [],
    )


def _view(stored: StoredRide, *, final: bool) -> bytes:
    table = columns(*stored.final_view()) if final else columns(stored.history().live_view())
    return msgspec.json.encode(table)


def _listed(ride: Listed) -> ListedRide:
    rider_id, ride_id = ride.name.split("/")
    return ListedRide(
        rider_id=rider_id,
        ride_id=ride_id,
        sport=ride.facts.sport,
        status=RideStatus.FINISHED if ride.facts.finished else RideStatus.LIVE,
        start=ride.facts.start,
        updated=ride.updated / 1000,
        verdict=ride.facts.verdict,
        anomalies=ride.facts.anomalies,
    )
