"""The ASGI application: routes, access, and every error as a problem document."""

import re
from collections.abc import Sequence
from functools import cache, partial

from fastapi import APIRouter, FastAPI, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from truebeat.api import openapi
from truebeat.api.access import Access
from truebeat.api.prefix import WithoutPrefix
from truebeat.api.problems import Problem, malformed
from truebeat.api.push import cursors
from truebeat.api.requests.negotiation import REPAIRED
from truebeat.api.routes import (
    corrections,
    docs,
    export,
    files,
    health,
    listing,
    page,
    riders,
    rides,
    samples,
    sockets,
)
from truebeat.api.service import Service
from truebeat.store.connection import Unavailable

_INVALID = (RequestValidationError, WebSocketRequestValidationError)


def create_app(service: Service, routers: Sequence[APIRouter] = ()) -> FastAPI:
    app = FastAPI(
        title="truebeat",
        version="1",  # of the routes, as in /v1
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for module in (samples, sockets, rides, corrections, listing, files, riders, export, health):
        app.include_router(module.router)
    for router in (*routers, page.router, docs.router):
        app.include_router(router)
    for kind in (Problem, Unavailable, HTTPException, ClientDisconnect, *_INVALID, Exception):
        app.add_exception_handler(kind, _answer)

    keyed = bool(service.settings.api_keys)
    app.add_middleware(Access, service=service)
    if keyed:
        # A credential is never sent by the browser on its own, so a foreign page gains nothing.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=["*"],
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization"],
            expose_headers=[cursors.HEADER, REPAIRED, "Retry-After", "Content-Disposition"],
        )
    if service.settings.root_path:
        app.add_middleware(WithoutPrefix, prefix=service.settings.root_path)
    app.openapi = cache(partial(openapi.describe, app, keyed=keyed))  # type: ignore[method-assign]
    return app


async def _answer(connection: HTTPConnection, error: Exception) -> Response:
    problem = _as_problem(error)
    if problem.status == 405:
        problem.headers["Allow"] = _methods_of(connection) or problem.headers.get("Allow", "")
    service: Service = connection.app.state.service
    service.metrics.refused.labels(problem.status).inc()
    service.refusals.note(problem)
    return problem.response()


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case Unavailable():
            return Problem(503, str(error), retry_after=1)
        case HTTPException():
            return Problem(error.status_code, str(error.detail), headers=error.headers)
        case ClientDisconnect():
            return Problem(400, "the request was cut short")
        case RequestValidationError() | WebSocketRequestValidationError():
            # A location starts with "path" or "query", which is no part of the field's name.
            return malformed([{**each, "loc": each["loc"][1:]} for each in error.errors()])
    return Problem(500, "the server failed; its log has the cause")


def _methods_of(connection: HTTPConnection) -> str:
    """Every method of a path. The router names only those of the first route that matches."""
    for template, operations in connection.app.openapi()["paths"].items():
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), connection.scope["path"]):
            return ", ".join(method.upper() for method in operations)
    return ""
