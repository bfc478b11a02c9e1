"""The primary that Sentinel names. redis-py has no URL for that, so the form is read here."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool

from truebeat.runtime import process
from truebeat.store.errors import FAILURES

SCHEMES = ("redis+sentinel://", "rediss+sentinel://")
_DEFAULT_PORT = 26379
_TIMEOUT = 1.0  # s for one Sentinel to answer, before the next is asked
_ASK_EVERY = 0.5  # s


@asynccontextmanager
async def primary(url: str, options: dict[str, Any]) -> AsyncIterator[Redis]:
    """For `redis[s]+sentinel://USER:PASSWORD@HOST:PORT,HOST:PORT/NAME?OPTIONS`. Raises ValueError.

    The user and the password are Redis's. Sentinel's own are the options `sentinel_username` and
    `sentinel_password`. TLS is for both.
    """
    scheme, _, rest = url.partition("://")
    rest, _, query = rest.partition("?")
    authority, _, name = rest.partition("/")
    credentials, _, hosts = authority.rpartition("@")
    if not name:
        raise ValueError("expected the name that Sentinel has for the primary")
    given: dict[str, Any] = dict(parse_url(f"redis://{credentials}@?{query}"))
    if scheme.startswith("rediss"):
        given["ssl"] = True
    own = {field: given.pop(f"sentinel_{field}", None) for field in ("username", "password")}
    own |= {option: value for option, value in given.items() if option.startswith("ssl")}
    own |= {"protocol": 2, "socket_timeout": _TIMEOUT, "socket_connect_timeout": _TIMEOUT}
    async with Sentinel(list(map(_address, hosts.split(","))), sentinel_kwargs=own) as sentinels:
        client = sentinels.master_for(unquote(name), **options | given)
        following = asyncio.create_task(_follow(client.connection_pool))
        try:
            yield client
        finally:
            await process.cancel([following])
            await client.aclose()


def _address(host: str) -> tuple[str, int]:
    parts = urlsplit(f"//{host}")
    if not parts.hostname:
        raise ValueError("expected a host")
    return parts.hostname, parts.port or _DEFAULT_PORT


async def _follow(pool: SentinelConnectionPool) -> None:
    """redis-py asks only when it connects, and a primary that Sentinel has replaced may go on
    taking writes for ten seconds, all of which are lost. Asking makes the pool leave it."""
    while True:
        await asyncio.sleep(_ASK_EVERY)
        with suppress(*FAILURES):
            await pool.get_master_address()  # type: ignore[no-untyped-call]
