"""`PUT RIDE/file`: a whole ride at once, as its device or app saved it."""

import asyncio
import re
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from operator import itemgetter
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.context import RIDE, RideId, RiderId, Service
from truebeat.api.problems import Problem, problems
from truebeat.api.reports import last_report
from truebeat.api.requests.bodies import stream_body
from truebeat.api.requests.negotiation import (
    COPIES,
    REPAIRED,
    download,
    prefers_async,
    queued,
    wants,
)
from truebeat.api.requests.payloads import parse_time
from truebeat.api.requests.unknown import ignored
from truebeat.api.routes.rides import QUEUED, Queued
from truebeat.core.samples import Results
from truebeat.core.sensors import Kind, Sensors
from truebeat.core.sports import Sport
from truebeat.events import Report, SensorId
from truebeat.formats import MAX_BYTES, FormatError, Recording
from truebeat.formats.choosing import main_of
from truebeat.formats.copies import to_write
from truebeat.formats.isolated import find_format, read_rides, start_reader, write_copy
from truebeat.formats.originals import Format
from truebeat.store.rides import StoredRide

_READERS = 2  # files parsed at once; the rest wait their turn
_MAX_UPLOADS = 64  # about half a minute's work for the readers
_MAX_HELD = 4 * MAX_BYTES  # bytes of uploads in memory
_COUNTED_BY = 2**16  # bytes
_PATIENCE = 300  # s for a body to arrive, so that a stalled one does not keep its place
_MAX_LEGS = 16  # a file with more is an archive, and not one ride
_MAX_ID = 128  # characters
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_COPY = {
    "content": dict.fromkeys(COPIES.values(), _BINARY),
    "headers": {
        REPAIRED: {
            "description": "With a repaired copy: how many readings it changes.",
            "schema": {"type": "integer"},
        }
    },
}


class FileReport(Report):
    """The report of the ride in a file."""

    other_rides: list[Report] = Field(
        [], description="The other activities of the file, each stored as a ride of its own."
    )


class FileOptions(BaseModel):
    learn: bool = Field(True, description="False leaves the rider untouched.")
    store: bool = Field(
        True, description="False judges the file as this rider's, and stores and teaches nothing."
    )
    sport: Sport | None = Field(
        None, description="Overrules the file's sport, or picks the legs of a multi-sport file."
    )
    replace: bool = Field(False, description="Put the file in the place of the ride's samples.")
    start: str | None = Field(
        None, description="Dates a file that has only elapsed times. Unix seconds, or ISO 8601."
    )
    heart_rate_sensor: SensorId | None = Field(None, description="Overrules a FIT file's own.")
    heart_rate_kind: Kind | None = None
    power_sensor: SensorId | None = Field(None, description="Overrules a FIT file's own.")


class _Uploads:
    """The uploads that this process holds, and their turns at the readers."""

    def __init__(self) -> None:
        self._readers = asyncio.Semaphore(_READERS)
        self._bytes = self._waiting = 0

    @contextmanager
    def hold(self, size: int) -> Iterator[None]:
        if self._waiting >= _MAX_UPLOADS or self._bytes + size > _MAX_HELD:
            raise Problem(429, "too many files are waiting to be read", retry_after=5)
        self._bytes += size
        try:
            yield
        finally:
            self._bytes -= size

    @asynccontextmanager
    async def reader(self, size: int) -> AsyncIterator[None]:
        with self.hold(size):
            self._waiting += 1
            try:
                async with self._readers:
                    yield
            except FormatError as error:
                raise Problem(413 if error.too_large else 422, str(error), field="body") from None
            except OSError as error:  # no process could be started, or it was killed
                detail = f"the file could not be read just now: {error}"
                raise Problem(503, detail, retry_after=5) from None
            finally:
                self._waiting -= 1


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.uploads = _Uploads()
    await start_reader()
    yield


router = APIRouter(lifespan=_lifespan, tags=["rides"])


@router.put(
    RIDE + "/file",
    response_model=FileReport,
    responses=problems(406, 413, 422, 429, 503) | QUEUED | {200: _COPY},
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/octet-stream": _BINARY}}
    },
)
async def put_file(
    request: Request,
    service: Service,
    rider_id: RiderId,
    ride_id: RideId,
    options: Annotated[FileOptions, Query()],
) -> FileReport | Response:
    """Judge and finish a ride from a FIT, TCX, GPX, CSV or JSON file, gzipped or not.

    The body is the file itself. Sending it again changes nothing. Accept the type of a FIT, TCX or
    GPX file to get its repaired copy in place of the report.
    """
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Problem(422, "expected the file itself as the body, got a form", field="body")
    if options.replace and not options.store:
        raise Problem(422, "expected replace=true or store=false, got both", field="replace")
    start, uploads = _moment(options.start), request.app.state.uploads
    warnings = ignored(request.query_params, FileOptions.model_fields, " in the query")
    data = await _receive(request, uploads)
    async with uploads.reader(len(data)):
        recordings = await read_rides(data, options.sport, start)
        kind = await _copy_wanted(request, data)
    data = data if kind else b""
    named = Sensors(options.heart_rate_sensor, options.heart_rate_kind, options.power_sensor)
    legs = _name(ride_id, [replace(r, sensors=named.filled_from(r.sensors)) for r in recordings])
    if options.store:
        place = await service.submit(
            rider_id, legs, learn=options.learn, replace=options.replace, named=named
        )
        if prefers_async(request) and not kind:
            warnings += dict.fromkeys(warning for leg in legs.values() for warning in leg.warnings)
            body = Queued(rider_id=rider_id, ride_ids=list(legs), warnings=warnings)
            return queued(request, rider_id, ride_id, body.model_dump_json())
        await service.wait_for(rider_id, place)
        stored = [await service.finished(rider_id, leg_id) for leg_id in legs]
        reports, views = list(map(last_report, stored)), map(_final_view, stored)
    else:
        answers = await service.preview(rider_id, legs)
        reports, views = [report for report, _ in answers], map(itemgetter(1), answers)
    if not kind:
        for leg, report in zip(legs.values(), reports, strict=True):
            if report.sport != leg.sport:
                report.warnings.append(
                    f"the ride is stored as {report.sport}, so this file was not judged as "
                    f"{leg.sport}; send it with replace=true to change that"
                )
        reports[0].warnings += warnings
        return FileReport(**dict(reports[0]), other_rides=reports[1:])
    rides = list(map(to_write, legs.values(), reports, views))
    async with uploads.reader(len(data)):
        copy = await write_copy(data, rides)
    response = download(copy.content, COPIES[kind], f"{ride_id}.clean.{kind}")
    response.headers[REPAIRED] = str(copy.repaired)
    return response


async def _copy_wanted(request: Request, data: bytes) -> Format | None:
    """The file's format, if a repaired copy is asked for. A file is never converted."""
    wanted = [kind for kind, media_type in COPIES.items() if wants(request, media_type)]
    if not wanted:
        return None
    kind = await find_format(data)
    if kind is None:
        detail = "only a FIT, TCX or GPX file can be answered with a repaired copy"
        raise Problem(406, detail, field="Accept")
    if kind not in wanted:
        detail = f"this is a {kind.name} file, so its repaired copy is {COPIES[kind]}"
        raise Problem(406, detail, field="Accept")
    return kind


def _final_view(ride: StoredRide) -> Results:
    if not ride.facts.finished:
        raise Problem(503, "new samples have reopened the ride", retry_after=1)
    return ride.final_view()[0]


async def _receive(request: Request, uploads: _Uploads) -> bytes:
    """Only the bytes that have come are counted, so a stalled upload keeps no other out."""
    data, counted = bytearray(), 0
    with ExitStack() as held:
        try:
            async with asyncio.timeout(_PATIENCE):
                async for chunk in stream_body(request, MAX_BYTES):
                    data += chunk
                    while counted < len(data):
                        held.enter_context(uploads.hold(_COUNTED_BY))
                        counted += _COUNTED_BY
        except TimeoutError:
            detail = f"expected the whole file within {_PATIENCE} s"
            raise Problem(408, detail, field="body") from None
        return bytes(data)


def _moment(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value: float | str = float(text)
    except ValueError:
        value = re.sub(r"(?<=\d) (?=\d\d(:?\d\d)?$)(?<=:\d\d )", "+", text)  # an unescaped plus
    try:
        return parse_time(value)
    except ValueError as error:
        raise Problem(422, str(error), field="start") from None


def _name(ride_id: str, legs: list[Recording]) -> dict[str, Recording]:
    """The longest cycling leg takes the ride's id and comes first; the others get a suffix."""
    if len(legs) > _MAX_LEGS:
        detail = f"expected at most {_MAX_LEGS} activities in one file, got {len(legs)}"
        raise Problem(422, detail, field="body")
    main = main_of(legs)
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
