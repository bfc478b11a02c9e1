"""The WebSocket routes: the handshake, the limits, and how a socket ends."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from enum import IntEnum
from functools import partial

from fastapi import APIRouter, FastAPI, WebSocket, WebSocketDisconnect

from truebeat.api.access import SUBPROTOCOL, grant_of
from truebeat.api.context import RIDER, RiderId, Service
from truebeat.api.problems import Problem
from truebeat.api.push import cursors
from truebeat.api.push.streaming import Stream, TooSlow
from truebeat.store.connection import Unavailable

STALL = 10.0  # s for which a client may take nothing while there is something to send
_CLOSE_PATIENCE = 30.0  # s; the close frame queues behind all that the client has not read
_SOCKETS_FOR_A_RIDER = 32  # opened with tokens; so one rider's devices cannot use up the server's


class Close(IntEnum):
    """After any of these, reconnect. uvicorn adds 1011 (no pong) and 1012 (stopping)."""

    REDIS_IS_OUT = 1013
    TOKEN_EXPIRED = 4001
    TOO_SLOW = 4008


class _Seats:
    def __init__(self) -> None:
        self._total = 0
        self._by_rider: Counter[str | None] = Counter()

    @contextmanager
    def take(self, most: int, token_of: str | None) -> Iterator[None]:
        if self._total >= most:
            raise Problem(503, f"this server holds its limit of {most:,} sockets", retry_after=5)
        if token_of is not None and self._by_rider[token_of] >= _SOCKETS_FOR_A_RIDER:
            detail = f"a rider's tokens may hold {_SOCKETS_FOR_A_RIDER} sockets"
            raise Problem(429, detail, retry_after=5)
        self._total += 1
        self._by_rider[token_of] += 1
        try:
            yield
        finally:
            self._total -= 1
            self._by_rider[token_of] -= 1
            if not self._by_rider[token_of]:
                del self._by_rider[token_of]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.seats = _Seats()
    yield


router = APIRouter(lifespan=_lifespan)


@router.websocket(RIDER + "/events")
async def rider_events(
    socket: WebSocket,
    service: Service,
    rider_id: RiderId,
    after: str | None = None,
    updates: bool = False,
) -> None:
    await _serve(socket, service, rider_id, after or None, updates=updates)


@router.websocket("/v1/events")
async def all_events(
    socket: WebSocket, service: Service, after: str | None = None, updates: bool = False
) -> None:
    await _serve(socket, service, None, after or None, updates=updates)


async def _serve(
    socket: WebSocket, service: Service, rider_id: str | None, after: str | None, *, updates: bool
) -> None:
    grant, sources = grant_of(socket), cursors.feeds_of(service.store, rider_id)
    with (
        socket.app.state.seats.take(service.settings.max_sockets, grant.rider_id),
        service.metrics.sockets.track_inprogress(),
        suppress(WebSocketDisconnect),
    ):
        # Subscribed before the handshake is answered, so that no later event is missed.
        async with service.hub.subscribe(sources, rider_id) as (subscription, heads):
            valid = after is not None and cursors.read(after, len(sources))
            start = after if after and valid else cursors.write(heads)
            await socket.accept(
                SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None,
                [(cursors.HEADER.encode(), start.encode())],
            )
            send = partial(_send, socket)
            stream = Stream(service.store, sources, subscription, heads, send, updates=updates)
            code = await _until_closed(socket, stream, after, grant.expires)
        if code is Close.TOO_SLOW:
            service.metrics.slow_sockets.inc()
        if code is not None:
            with suppress(TimeoutError, RuntimeError):  # RuntimeError: uvicorn has closed it
                async with asyncio.timeout(_CLOSE_PATIENCE):
                    await socket.close(code, code.name.lower().replace("_", " "))


async def _until_closed(
    socket: WebSocket, stream: Stream, after: str | None, expires: float | None
) -> Close | None:
    """None if the client went away."""
    sending, listening = asyncio.create_task(stream.run(after)), asyncio.create_task(_drain(socket))
    try:
        done, _ = await asyncio.wait(
            [sending, listening],
            timeout=None if expires is None else expires - time.time(),
            return_when=asyncio.FIRST_COMPLETED,
        )
        if sending in done:
            sending.result()
    except TooSlow:
        return Close.TOO_SLOW
    except Unavailable:
        return Close.REDIS_IS_OUT
    finally:
        sending.cancel()
        listening.cancel()
    return None if done else Close.TOKEN_EXPIRED


async def _send(socket: WebSocket, text: str) -> None:
    try:
        async with asyncio.timeout(STALL):
            await socket.send_text(text)
    except TimeoutError:
        raise TooSlow from None
    except RuntimeError:  # uvicorn has closed it, for want of a pong
        raise WebSocketDisconnect from None


async def _drain(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
