"""The OpenAPI document, with what FastAPI cannot see: hand-read bodies, access and events."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from truebeat.api.problems import ProblemDocument, problems
from truebeat.api.requests import payloads
from truebeat.events import Event

DESCRIPTION = """\
Finds and repairs faulty heart-rate and power readings while a ride is still going.

Post samples, and read events from a WebSocket. Each text frame is a JSON array of `Event`.

| Socket | Carries |
|---|---|
| `/v1/riders/{rider_id}/events[?after=ID]` | every event of one rider |
| `/v1/events[?after=ID]` | the anomaly and report events of all riders |

With `updates=true`, either socket also gets an open episode again when it changes materially.

A browser sends its credential as subprotocols: `new WebSocket(url, ["bearer", token])`.
"""
_REFERENCE = "#/components/schemas/{model}"
_UNSEEN: dict[str, Any] = {
    "ManyRides": payloads.ManyRides,
    "RideSamples": payloads.RideSamples,
    "FinishOptions": payloads.FinishOptions,
    "ProfileChanges": payloads.ProfileChanges,
    "TokenOptions": payloads.TokenOptions,
    "ProblemDocument": ProblemDocument,
    "Event": Event,
}


def describe(app: FastAPI, *, keyed: bool) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
    )
    document["servers"] = [{"url": "."}]  # beside this document, whatever its prefix
    schemas = document["components"]["schemas"]
    for name, kind in _UNSEEN.items():
        schema = TypeAdapter(kind).json_schema(
            ref_template=_REFERENCE, mode="serialization" if kind is Event else "validation"
        )
        schemas |= {**schema.pop("$defs", {}), name: schema} | schemas
    document["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer", "description": "An API key, or a token."}
    }
    refusals = {str(status): entry for status, entry in problems(401, 403).items()}
    for path, operations in document["paths"].items():
        if path.startswith("/v1/"):
            for operation in operations.values():
                operation["security"] = [{"bearer": []}] if keyed else []
                operation["responses"] |= refusals
    return document
