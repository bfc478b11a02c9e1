"""`PUT RIDE/file`: a whole ride at once, as its device or app saved it."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request
from pydantic import Field

from truebeat.api.bodies import read_body
from truebeat.api.context import RideId, RiderId, Service
from truebeat.api.problems import Problem, problems
from truebeat.events import Report
from truebeat.formats import MAX_BYTES, FormatError, Recording
from truebeat.formats.isolated import read_rides
from truebeat.samples import Sport

_READERS = 2  # files parsed at once; the rest wait their turn
_MAX_UPLOADS = 64  # about half a minute's work for the readers
_MAX_HELD = 4 * MAX_BYTES  # bytes of uploads in memory
_PATIENCE = 300  # s for a body to arrive, so that a stalled one does not keep its place
_MAX_LEGS = 16  # a file with more is an archive, and not one ride
_MAX_ID = 128  # characters
_BODY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class FileReport(Report):
    """The report of the ride in a file."""

    other_rides: list[Report] = Field(
        [], description="The other legs of a multi-sport file, each stored as a ride of its own."
    )


class _Uploads:
    """The uploads that this process holds, and their turns at the readers."""

    def __init__(self) -> None:
        self.readers = asyncio.Semaphore(_READERS)
        self._sizes: list[int] = []

    @contextmanager
    def admit(self, size: int) -> Iterator[None]:
        if len(self._sizes) >= _MAX_UPLOADS or sum(self._sizes) + size > _MAX_HELD:
            raise Problem(429, "too many files are waiting to be read", retry_after=5)
        self._sizes.append(size)
        try:
            yield
        finally:
            self._sizes.remove(size)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.uploads = _Uploads()
    yield


router = APIRouter(lifespan=_lifespan, tags=["rides"])


@router.put(
    "/v1/riders/{rider_id}/rides/{ride_id}/file",
    responses=problems(413, 422, 429, 503),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def put_file(
    request: Request,
    service: Service,
    rider_id: RiderId,
    ride_id: RideId,
    learn: Annotated[bool, Query(description="False leaves the rider untouched.")] = True,
    sport: Annotated[
        Sport | None,
        Query(description="Overrules the file's sport, or picks the legs of a multi-sport file."),
    ] = None,
) -> FileReport:
    """Judge and finish a ride from a FIT, TCX, GPX, CSV or JSON file, gzipped or not.

    The body is the file itself. Sending it again changes nothing.
    """
    reports = []
    for leg_id, leg in _name(ride_id, await _read(request, sport)).items():
        assert leg.sport
        teach = learn and leg.has_readings
        report = await service.submit(
            rider_id, leg_id, leg.samples, leg.sport, learn=teach, warnings=leg.warnings
        )
        reports.append(report)
    return FileReport(**dict(reports[0]), other_rides=reports[1:])


async def _read(request: Request, sport: Sport | None) -> list[Recording]:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Problem(422, "expected the file itself as the body, got a form", field="body")
    uploads: _Uploads = request.app.state.uploads
    try:
        with uploads.admit(min(int(request.headers.get("content-length", MAX_BYTES)), MAX_BYTES)):
            async with asyncio.timeout(_PATIENCE):
                data = await read_body(request, MAX_BYTES)
        with uploads.admit(len(data)):  # far less, if no length was announced
            async with uploads.readers:
                return await read_rides(data, sport)
    except TimeoutError:
        raise Problem(408, f"expected the whole file within {_PATIENCE} s", field="body") from None
    except FormatError as error:
        raise Problem(413 if error.too_large else 422, str(error), field="body") from None
    except OSError as error:  # no process could be started, or it was killed
        raise Problem(503, f"the file could not be read just now: {error}", retry_after=5) from None


def _name(ride_id: str, legs: list[Recording]) -> dict[str, Recording]:
    """The longest cycling leg takes the ride's id and comes first; the others get a suffix."""
    if len(legs) > _MAX_LEGS:
        detail = f"expected one ride of at most {_MAX_LEGS} legs, got {len(legs)}"
        raise Problem(422, detail, field="body")
    main = max(legs, key=lambda leg: (leg.sport is Sport.CYCLING, len(leg.samples)))
    named = {ride_id: main}
    seen: Counter[Sport | None] = Counter()
    for leg in legs:
        if leg is not main:
            seen[leg.sport] += 1
            number = f"-{seen[leg.sport]}" if seen[leg.sport] > 1 else ""
            named[f"{ride_id}.{leg.sport}{number}"] = leg
    if (excess := max(map(len, named)) - _MAX_ID) > 0:
        detail = f"the ids of this file's other legs need a ride id {excess} characters shorter"
        raise Problem(422, detail, field="ride_id")
    return named
