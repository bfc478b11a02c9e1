"""The two routes that take samples. They are the hot path, so they do without dependencies."""

import json

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.context import RIDE, RideId, RiderId
from truebeat.api.problems import problems
from truebeat.api.requests import packing
from truebeat.api.requests.bodies import read_json, takes
from truebeat.api.requests.payloads import ManyRides, RideSamples
from truebeat.api.requests.unknown import ignored
from truebeat.api.service import Service
from truebeat.runtime.settings import MAX_BODY_BYTES

router = APIRouter(tags=["samples"], responses=problems(413, 415, 422, 429, 503))


class Accepted(BaseModel):
    accepted: int = Field(description="The samples in the request, repeats included.")
    warnings: list[str] = Field([], description="What was ignored; absent if nothing was.")


@router.post(
    RIDE + "/samples", status_code=202, response_model=Accepted, openapi_extra=takes(RideSamples)
)
async def post_ride_samples(request: Request, rider_id: RiderId, ride_id: RideId) -> Response:
    """Add samples to one ride. A 202 means that Redis holds them, and each is judged once.

    A re-sent sample changes nothing, so any request may be sent again.
    """
    body = await read_json(request, MAX_BODY_BYTES)
    return await _accept(request, packing.one_ride(body, rider_id, ride_id))


@router.post(
    "/v1/samples", status_code=202, response_model=Accepted, openapi_extra=takes(ManyRides)
)
async def post_samples(request: Request) -> Response:
    """Add samples to many rides at once. This is by far the cheaper way to send them."""
    return await _accept(request, packing.many_rides(await read_json(request, MAX_BODY_BYTES)))


async def _accept(request: Request, packed: packing.Packed) -> Response:
    service: Service = request.app.state.service
    await service.ingest.put(packed.pieces, packed.sensors)
    service.metrics.accepted.inc(packed.sent)
    body, warnings = b'{"accepted":%d}' % packed.sent, packed.warnings
    if request.scope["query_string"]:
        warnings += ignored(request.query_params, (), " in the query")
    if warnings:
        body = json.dumps({"accepted": packed.sent, "warnings": warnings}).encode()
    return Response(body, 202, media_type="application/json")
