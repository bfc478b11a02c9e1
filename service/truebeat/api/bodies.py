"""Reading a request's body, within a limit."""

from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError

from truebeat.api.problems import Problem, malformed

Model = TypeVar("Model", bound=BaseModel)
_SMALL_BODY = 2**16  # bytes; for a body that holds no samples


async def read_body(request: Request, limit: int) -> bytes:
    """Refuses a body past `limit` bytes as soon as that is known."""
    size = int(request.headers.get("content-length", 0))
    chunks: list[bytes] = []
    if size <= limit:
        size = 0
        async for chunk in request.stream():
            size += len(chunk)
            if size > limit:
                break
            chunks.append(chunk)
    if size > limit:
        raise Problem(413, f"expected at most {limit:,} bytes", field="body")
    return b"".join(chunks)


def validate(model: type[Model], body: bytes) -> Model:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        raise malformed(error.errors(include_input=False, include_url=False)) from None


async def read_options(request: Request, model: type[Model]) -> Model:
    """A small JSON body, whatever its Content-Type says. No body at all gives the defaults."""
    body = (await read_body(request, _SMALL_BODY)).strip()
    return validate(model, b"{}" if body in (b"", b"null") else body)


def takes(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """The OpenAPI description of a body that the route reads for itself."""
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {
        "requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}
    }
