"""Serving behind a proxy under a path prefix, whether or not the proxy takes it off."""

import re

from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from truebeat.runtime.settings import SetupError

_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
_OURS = ("v1", "static", "docs", "openapi.json", "metrics", "healthz", "readyz")


def check_prefix(prefix: str) -> None:
    if not _PREFIX.fullmatch(prefix) or prefix[1:].partition("/")[0] in _OURS:
        raise SetupError(f"expected a --root-path such as /truebeat, got {prefix!r}")


def prefix_of(connection: HTTPConnection) -> str:
    """What a client puts before our paths."""
    given: str = connection.app.state.service.settings.root_path
    forwarded = connection.headers.get("x-forwarded-prefix", "").rstrip("/")
    return given or (forwarded if _PREFIX.fullmatch(forwarded) else "")


class WithoutPrefix:
    """The outermost middleware, so that access is decided on the path that is routed."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        if path == self._prefix and scope["type"] == "http":  # the page's links are relative
            return await RedirectResponse(f"{path}/")(scope, receive, send)
        if path.startswith(f"{self._prefix}/"):
            scope = {**scope, "path": path.removeprefix(self._prefix)}
        await self._app(scope, receive, send)
