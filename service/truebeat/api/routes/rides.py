"""Routes that finish, read and delete one ride."""

import asyncio
from enum import StrEnum
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.context import RIDE, RideId, RiderId, Service
from truebeat.api.problems import Problem, problems
from truebeat.api.push import cursors
from truebeat.api.reports import last_report, live_report
from truebeat.api.requests.bodies import read_options, takes
from truebeat.api.requests.negotiation import CSV, JSON, download, prefers_async, queued, wants
from truebeat.api.requests.payloads import FinishOptions
from truebeat.events import Report, Seconds, StatusName
from truebeat.report.columns import as_csv, columns
from truebeat.store import riders
from truebeat.store.inbox import Delete, Finish
from truebeat.store.keys import ride_name
from truebeat.store.rides import StoredRide

router = APIRouter(tags=["rides"], responses=problems(422, 503))

_AS_CSV = {"content": {CSV: {"schema": {"type": "string"}}}}


class View(StrEnum):
    LIVE = "live"
    FINAL = "final"


_ViewQuery = Annotated[
    View | None, Query(description="`final` for a finished ride and else `live`, unless given.")
]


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
    power_sd: list[float | None]
    vo2: list[float | None] = Field(
        default_factory=list,
        description="An estimate in ml/min. Only in the final view, for a rider with a `mass`.",
    )


class Queued(BaseModel):
    """Redis holds the work. The report will be at `Location`, and will come as an event."""

    rider_id: str
    ride_ids: list[str] = Field(description="Several for a file that holds several rides.")
    warnings: list[str]


QUEUED: dict[int | str, dict[str, Any]] = {
    202: {"model": Queued, "description": "With `Prefer: respond-async`."}
}


@router.post(
    RIDE + "/finish",
    response_model=Report,
    responses=problems(404, 413, 415) | QUEUED,
    openapi_extra=takes(FinishOptions, required=False),
)
async def finish_ride(
    request: Request, service: Service, rider_id: RiderId, ride_id: RideId
) -> Report | Response:
    """Take the second look at a ride, and learn the rider from it.

    Answers once every sample accepted before it is judged. Finishing again changes nothing.
    """
    options, warnings = await read_options(request, FinishOptions)
    position = await service.queue(
        rider_id, Finish(ride_name(rider_id, ride_id), options.learn, [])
    )
    if prefers_async(request):
        body = Queued(rider_id=rider_id, ride_ids=[ride_id], warnings=warnings)
        return queued(request, rider_id, ride_id, body.model_dump_json())
    await service.wait_for(rider_id, position)
    report = last_report(await service.finished(rider_id, ride_id))
    report.warnings += warnings
    return report


@router.delete(RIDE, status_code=204, response_class=Response)
async def delete_ride(service: Service, rider_id: RiderId, ride_id: RideId) -> None:
    """Erase a ride. If it is among the last ten that taught, that is taken back too."""
    await service.order(rider_id, Delete(ride_name(rider_id, ride_id)))


@router.get(RIDE, responses=problems(404, 409) | cursors.DESCRIBED)
async def get_ride(
    response: Response,
    service: Service,
    rider_id: RiderId,
    ride_id: RideId,
    view: _ViewQuery = None,
) -> Report:
    """The report of a ride. With `view=live`, as it stood before the ride was finished."""
    stored = await service.ride(rider_id, ride_id)
    final = _is_final(stored, view)
    response.headers[cursors.HEADER] = cursors.write([stored.head])
    if final and stored.report:
        return last_report(stored)
    profile = (await riders.load(service.store, rider_id)).profile
    return await asyncio.to_thread(live_report, rider_id, ride_id, stored, profile)


@router.get(
    RIDE + "/samples",
    response_model=ResultColumns,
    responses=problems(404, 409) | {200: cursors.DESCRIBED[200] | _AS_CSV},
)
async def get_ride_samples(
    request: Request,
    service: Service,
    rider_id: RiderId,
    ride_id: RideId,
    view: _ViewQuery = None,
) -> Response:
    """What was said at each second (`live`), or the second look at a finished ride (`final`)."""
    stored = await service.ride(rider_id, ride_id)
    final = _is_final(stored, view)
    table = await asyncio.to_thread(_view, stored, final=final)
    if wants(request, CSV):
        name = f"{ride_id}.{'clean' if final else 'live'}.csv"
        response = download(await asyncio.to_thread(as_csv, table), CSV, name)
    else:
        response = Response(await asyncio.to_thread(msgspec.json.encode, table), media_type=JSON)
    response.headers.update({cursors.HEADER: cursors.write([stored.head]), "Vary": "Accept"})
    return response


def _is_final(stored: StoredRide, view: View | None) -> bool:
    if view is View.FINAL and not stored.facts.finished:
        raise Problem(409, "the ride is live; finish it, or ask for view=live", field="view")
    return stored.facts.finished and view is not View.LIVE


def _view(stored: StoredRide, *, final: bool) -> dict[str, list[Any]]:
    return columns(*stored.final_view()) if final else columns(stored.history().live_view())
