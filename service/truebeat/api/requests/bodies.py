"""Reading a request's body, within a limit."""

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterator
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from truebeat.api.problems import Problem, malformed
from truebeat.api.requests.unknown import ignored
from truebeat.formats.packing import GZIP

Model = TypeVar("Model", bound=BaseModel)
_SMALL_BODY = 2**16  # bytes; for a body that holds no samples


async def stream_body(request: Request, limit: int) -> AsyncIterator[bytes]:
    """Refuses a body past `limit` bytes as soon as that is known."""
    size = int(request.headers.get("content-length", 0))
    if size <= limit:
        size = 0
        async for chunk in request.stream():
            if (size := size + len(chunk)) > limit:
                break
            yield chunk
    if size > limit:
        raise Problem(413, f"expected at most {limit:,} bytes", field="body")


async def read_json(request: Request, limit: int) -> bytes:
    """The whole body, gunzipped if need be. The limit holds both before and after."""
    body = b"".join([chunk async for chunk in stream_body(request, limit)])
    if body.startswith(GZIP):
        try:
            return await asyncio.to_thread(_gunzip, body, limit)
        except (OSError, EOFError, zlib.error):
            raise Problem(422, "the gzip data is damaged or cut short", field="body") from None
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding != "identity" and body and not body.lstrip().startswith(b"{"):
        raise Problem(415, "expected plain JSON, or gzip", field="Content-Encoding")
    return body


def _gunzip(packed: bytes, limit: int) -> bytes:
    with gzip.open(io.BytesIO(packed)) as file:
        body = file.read(limit + 1)
    if len(body) > limit:
        raise Problem(413, f"expected at most {limit:,} bytes once gunzipped", field="body")
    return body


def validate(model: type[Model], body: bytes) -> Model:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        raise malformed(error.errors(include_input=False, include_url=False)) from None


async def read_options(request: Request, model: type[Model]) -> tuple[Model, list[str]]:
    """A small JSON body, whatever its Content-Type says, and warnings of what was ignored.

    No body at all gives the defaults.
    """
    body = (await read_json(request, _SMALL_BODY)).strip()
    body = b"{}" if body in (b"", b"null") else body
    options = validate(model, body)
    warnings = ignored(from_json(body), model.model_fields)
    return options, warnings + ignored(request.query_params, (), " in the query")


def takes(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """The OpenAPI description of a body that the route reads for itself."""
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {
        "requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}
    }
