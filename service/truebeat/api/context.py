"""The parameters that routes have in common."""

from typing import Annotated

from fastapi import Depends, Path
from starlette.requests import HTTPConnection

from truebeat.api import service
from truebeat.api.requests.payloads import ID_PATTERN

RIDER = "/v1/riders/{rider_id}"
RIDE = RIDER + "/rides/{ride_id}"


async def _service(connection: HTTPConnection) -> service.Service:
    found: service.Service = connection.app.state.service
    return found


Service = Annotated[service.Service, Depends(_service)]
RiderId = Annotated[str, Path(pattern=f"^{ID_PATTERN}$", examples=["r1"])]
RideId = Annotated[
    str, Path(pattern=f"^{ID_PATTERN}$", description="Unique within its rider.", examples=["a"])
]
