"""Opening the redis-py client that a URL calls for: one server, Sentinel, or a cluster."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from truebeat.runtime.settings import SetupError
from truebeat.store import sentinel
from truebeat.store.errors import FAILURES, NotPrimary

logger = logging.getLogger(__name__)

_TIMEOUT = 5.0  # s; a Redis that is silent for longer is down
_STARTUP_PATIENCE = 10.0  # s; Redis may be starting at the same time as we are
_STARTUP_PAUSE = 0.05  # s between attempts
# So a call waits 0.1 s for a moving slot. redis-py's 16 hold up the other partitions for 0.4 s.
_REDIRECTIONS = 4
_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_timeout": _TIMEOUT,
    "socket_connect_timeout": _TIMEOUT,
    "max_connections": 4096,  # redis-py fails a command past its cap, which is 100 by default
    # Once, for a pooled connection that a restart left dead. Every write may be repeated.
    "retry": Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
}
_CLIENT_REPR = re.compile(r"<redis\..*?> - ")  # redis-py puts one before each Sentinel's error
_BAD_URL = (
    "expected a Redis URL such as redis://:PASSWORD@HOST:6379, rediss://..., unix://... "
    "or redis+sentinel://:PASSWORD@HOST:26379,HOST:26379/NAME"
)


@asynccontextmanager
async def open_client(url: str) -> AsyncIterator[Redis | RedisCluster]:
    """Raises `SetupError` with the cause, and without the URL's password."""
    options: dict[str, Any] = _OPTIONS | {"redis_connect_func": _require_primary}
    async with AsyncExitStack() as stack:
        try:
            if url.startswith(sentinel.SCHEMES):
                client = await stack.enter_async_context(sentinel.primary(url, options))
            else:
                client = Redis.from_url(url, **options)
                stack.push_async_callback(client.aclose)
        except (ValueError, TypeError) as error:
            raise SetupError(_BAD_URL) from error
        if await _greet(client) != "cluster":
            yield client
            return
        await client.aclose()
        try:
            cluster = RedisCluster.from_url(url, **_OPTIONS)
        except (ValueError, TypeError, exceptions.RedisClusterException) as error:
            raise SetupError(_BAD_URL) from error
        stack.push_async_callback(cluster.aclose)
        cluster.RedisClusterRequestTTL = _REDIRECTIONS
        await _map_slots(cluster)
        yield cluster


async def _require_primary(connection: AbstractConnection) -> None:
    """A replica would answer reads, from the past. In a cluster it redirects them."""
    await connection.on_connect()
    await connection.send_command("HELLO")
    server = _described(await connection.read_response())
    if server["mode"] == "standalone" and server["role"] != "master":
        raise NotPrimary("expected the primary, got a replica")


def _described(hello: Any) -> dict[str, str]:
    """The text fields of a reply to HELLO, which unlike INFO and ROLE no ACL can forbid."""
    pairs = hello.items() if isinstance(hello, dict) else zip(hello[::2], hello[1::2], strict=True)
    return {name.decode(): value.decode() for name, value in pairs if isinstance(value, bytes)}


async def _greet(client: Any) -> str:
    """Wait for Redis to answer, check that it can keep our promises, and return its mode."""
    deadline = time.monotonic() + _STARTUP_PATIENCE
    while True:
        try:
            await client.ping()  # unlike HELLO, this fails while the data is being loaded
            server = _described(await client.execute_command("HELLO"))
            if server["mode"] == "sentinel":
                raise SetupError("this is a Sentinel: name it as redis+sentinel://HOST:PORT/NAME")
            if int(server["version"].split(".")[0]) < 7:
                raise SetupError(f"expected Redis 7.0 or later, got {server['version']}")
            await _warn_of_losses(client)
            return server["mode"]
        except exceptions.BusyLoadingError:
            deadline = time.monotonic() + _STARTUP_PATIENCE
        except (*FAILURES, TypeError) as error:  # TypeError: an unknown option in the URL
            passing = isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError)
            refused = isinstance(error, exceptions.AuthenticationError) or "SSL" in str(error)
            if refused or not passing or time.monotonic() > deadline:
                cause = _CLIENT_REPR.sub("", str(error))
                raise SetupError(f"cannot use Redis: {cause}") from error
        await asyncio.sleep(_STARTUP_PAUSE)


async def _warn_of_losses(client: Redis) -> None:
    try:
        info = await client.info()
    except exceptions.ResponseError:
        logger.info("Redis refuses INFO, so appendonly and maxmemory-policy go unchecked")
        return
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        logger.warning("Redis may evict rides and riders: set maxmemory-policy noeviction")
    if not info.get("aof_enabled"):
        logger.warning("Redis loses accepted samples when it restarts: set appendonly yes")


async def _map_slots(client: RedisCluster) -> None:
    """Until it has the map, redis-py sends a command to any node, though that may be down."""
    deadline = time.monotonic() + _STARTUP_PATIENCE
    while True:
        try:
            await client.initialize()
            return
        except FAILURES as error:
            if time.monotonic() > deadline:
                raise SetupError(f"cannot use the Redis cluster: {error}") from error
        # It also asks its first node for the list of commands, and would ask the same one again.
        if asked := client.commands_parser.node:
            client.nodes_manager.move_node_to_end_of_cached_nodes(asked.name)
        await asyncio.sleep(_STARTUP_PAUSE)
