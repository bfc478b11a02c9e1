"""Who may ask what. Heart rate is health data."""

import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from truebeat.api.problems import Problem
from truebeat.api.service import Service
from truebeat.api.tokens import Grant
from truebeat.runtime.settings import Settings, SetupError

SUBPROTOCOL = "bearer"  # a browser cannot set a header on a socket, so it offers: bearer, TOKEN
_PROBES = ("/healthz", "/readyz")
_CORRECTION = re.compile(
    r"(POST|DELETE) /v1/riders/[^/]+/rides/[^/]+/anomalies/[^/]+/(accept|reject|correction)"
)


def check_exposure(settings: Settings) -> None:
    if not (settings.api_keys or settings.allow_unauthenticated or _is_loopback(settings.host)):
        raise SetupError(
            f"with no API keys, anyone who can reach {settings.host or 'this machine'} could read "
            "riders' health data; set TRUEBEAT_API_KEYS, or pass --allow-unauthenticated"
        )


def grant_of(connection: HTTPConnection) -> Grant:
    grant: Grant = connection.scope.get("truebeat.grant", Grant())
    return grant


class Access:
    """Middleware, so that no route can forget it and no body is read before it."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service
        self._settings = service.settings
        self._is_ours = lru_cache(maxsize=64)(self._is_our_host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            path = scope["path"]
            try:
                if not self._settings.api_keys:
                    if path not in _PROBES:
                        self._check_browser(dict(scope["headers"]))
                elif path == "/v1" or path.startswith("/v1/"):
                    scope["truebeat.grant"] = self._authorise(scope)
            except Problem as problem:
                self._service.metrics.refused.labels(problem.status).inc()
                return await problem.response()(scope, receive, send)
        await self._app(scope, receive, send)

    def _authorise(self, scope: Scope) -> Grant:
        scheme, _, credential = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
        offered = scope.get("subprotocols", ())
        if len(offered) == 2 and offered[0] == SUBPROTOCOL:
            scheme, credential = b"bearer", offered[1].encode(errors="replace")
        grant = scheme.lower() == b"bearer" and self._service.credentials.check(credential.strip())
        if not grant:
            detail = "expected Bearer and an API key, or a rider's token that has not expired"
            headers = {"WWW-Authenticate": "Bearer"}
            raise Problem(401, detail, field="Authorization", headers=headers)
        if grant.rider_id is not None:
            path = scope["path"]
            own = f"{path}/".startswith(f"/v1/riders/{grant.rider_id}/") or path == "/v1/rides"
            method = scope.get("method", "GET")
            corrects = grant.corrections and _CORRECTION.fullmatch(f"{method} {path}")
            if not own or not (method == "GET" or corrects):
                raise beyond_token()
        return grant

    def _check_browser(self, headers: Mapping[bytes, bytes]) -> None:
        """With no keys, only these two headers keep out a web page that the user has open."""
        host = headers.get(b"host", b"").decode("latin-1").lower()
        if not self._is_ours(host):
            detail = "this server has no API keys, and answers only to localhost or --allowed-hosts"
            raise Problem(403, detail, field="Host")
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host:
            detail = "this server has no API keys, and answers only to its own pages"
            raise Problem(403, detail, field="Origin")

    def _is_our_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        settings = self._settings
        if _is_loopback(name) or name in (each.lower() for each in settings.allowed_hosts):
            return True
        # DNS rebinding needs a name, so a server that is meant to be reached may go by any address.
        return settings.allow_unauthenticated and (name == settings.host or bool(_address(name)))


def beyond_token() -> Problem:
    detail = "a rider's token can only read that rider, or correct their episodes if issued to"
    return Problem(403, detail, field="Authorization")


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return name == "localhost" if address is None else address.is_loopback
