"""All of `serve`: Redis, the workers and the API, started in that order and stopped in reverse."""

import asyncio
import itertools
import logging
import resource
import signal
import socket
import tempfile
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import uvicorn
from fastapi import APIRouter

from truebeat.api.access import check_exposure
from truebeat.api.app import create_app
from truebeat.api.prefix import check_prefix
from truebeat.api.push import webhook
from truebeat.api.service import Service
from truebeat.runtime import logs, process
from truebeat.runtime.settings import Settings, SetupError
from truebeat.store.connection import connect
from truebeat.store.embedded import EmbeddedRedis
from truebeat.worker.pool import Pool

logger = logging.getLogger("truebeat.server")  # operators filter by this name

Companion: TypeAlias = Callable[[str], Awaitable[object]]
_TEND_INTERVAL = 0.1  # s
_TICKS_TO_COMPACT = 600  # so about once a minute
_GRACE = 5  # s for requests in flight, once we are told to stop
_LONGEST_STOP = 60.0  # s for all that follows the API; each step has a shorter limit of its own
_KEEP_ALIVE = 75  # s; longer than load balancers keep a connection, so they close it first
_LARGEST_CLIENT_FRAME = 4096  # bytes; clients have nothing to say on a socket
_MOST_FILES = 2**20


class _Uvicorn(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn raises SIGTERM again once it has stopped, which would leave our children."""
        yield


def run(
    settings: Settings, *, routers: Sequence[APIRouter] = (), alongside: Companion | None = None
) -> None:
    """Serve until SIGTERM or SIGINT, or until `alongside(url)`, begun once ready, returns."""
    logs.configure(settings.log)
    check_exposure(settings)
    check_prefix(settings.root_path)
    if settings.webhook:
        webhook.check(settings.webhook)
    _allow_many_files()
    with _listen(settings.host, settings.port) as listener:
        process.run(_run(settings, listener, routers, alongside))


async def _run(
    settings: Settings,
    listener: socket.socket,
    routers: Sequence[APIRouter],
    alongside: Companion | None,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        embedded, redis_url = None, settings.redis_url
        if redis_url is None:
            embedded = stack.enter_context(EmbeddedRedis(settings.data_dir, settings.fsync))
            redis_url = embedded.url
            logger.info("keeping data in %s", settings.data_dir)
        stopping = asyncio.create_task(stop.wait())
        opening = connect(redis_url, settings.partitions, settings.wait_replicas)
        connecting = asyncio.create_task(stack.enter_async_context(opening))
        # Redis may take any time to load its data.
        await asyncio.wait([connecting, stopping], return_when=asyncio.FIRST_COMPLETED)
        if not connecting.done():
            await process.cancel([connecting])
            return
        service = Service(connecting.result(), settings)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="truebeat-metrics-")))
        registry = service.metrics.registry
        pool = Pool(settings.workers, redis_url, settings.worker, settings.log, scratch, registry)
        stack.push_async_callback(pool.close)
        stack.push_async_callback(service.close)
        stack.callback(process.exit_within, _LONGEST_STOP)
        await service.start()
        pool.tend()

        api = _Uvicorn(_config(service, routers))
        process.calm_the_collector()
        serving = asyncio.create_task(api.serve([listener]))
        others = [
            stopping,
            asyncio.create_task(_tend(pool, embedded)),
            asyncio.create_task(_accompany(service, _url(listener), alongside)),
        ]
        done, _ = await asyncio.wait([serving, *others], return_when=asyncio.FIRST_COMPLETED)
        await process.cancel(others)
        api.should_exit = True
        service.progress.hurry(_GRACE - 1)
        stopped, _ = await asyncio.wait([serving], timeout=2 * _GRACE)
        await process.cancel([serving])
        for task in done | stopped:
            task.result()


def _config(service: Service, routers: Sequence[APIRouter]) -> uvicorn.Config:
    return uvicorn.Config(
        create_app(service, routers),
        http="httptools",
        ws="websockets-sansio",  # its `send` waits for the peer, which is how we see a slow one
        ws_max_size=_LARGEST_CLIENT_FRAME,
        ws_per_message_deflate=False,  # it costs a compressor's memory for each socket
        log_config=None,
        log_level=logs.library_level(service.settings.log),
        access_log=False,  # a client may put a secret in a URL
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE,
        timeout_graceful_shutdown=_GRACE,
    )


async def _tend(pool: Pool, embedded: EmbeddedRedis | None) -> None:
    for tick in itertools.count(1):
        if embedded is not None and tick % _TICKS_TO_COMPACT == 0:
            await asyncio.to_thread(embedded.compact_if_old)
        if embedded is not None and not embedded.running:
            logger.error("the embedded Redis died; starting it again")
            embedded.start()
            await asyncio.sleep(1.0)
        pool.tend()
        await asyncio.sleep(_TEND_INTERVAL)


async def _accompany(service: Service, url: str, alongside: Companion | None) -> None:
    logger.info("listening on %s", url)
    while await service.why_not_ready():  # noqa: ASYNC110 (readiness lives in Redis)
        await asyncio.sleep(_TEND_INTERVAL)
    logger.info("ready")
    await (alongside(url) if alongside else asyncio.Event().wait())


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0])  # IPv4, if the name has both
        return socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"cannot listen on {host}:{port}: {error.strerror}") from error


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _allow_many_files() -> None:
    """Each socket is a file, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_FILES if hard == resource.RLIM_INFINITY else hard
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
