"""The client for asyncio. Its calls are those of the blocking one."""

import asyncio
import inspect
from collections.abc import Generator
from contextlib import suppress
from typing import Any, Self

import httpx
from websockets.asyncio.client import ClientConnection, connect

from truebeat.client.batching import Gathering
from truebeat.client.effects import (
    Call,
    Connect,
    Effect,
    Receive,
    Request,
    Sleep,
    awaitable,
    run_async,
)
from truebeat.client.routes import TIMEOUT, Key, Routes, Sample
from truebeat.client.stream import CLOSE_TIMEOUT, Following
from truebeat.core.sports import Sport
from truebeat.events import Event


class _Driver:
    _http: httpx.AsyncClient
    _socket: ClientConnection | None = None
    _closed: asyncio.Event

    async def _perform(self, effect: Effect) -> Any:
        match effect:
            case Request(method, url, content, headers):
                return await self._http.request(method, url, content=content, headers=headers)
            case Call(function, blocks):
                outcome = asyncio.to_thread(function) if blocks else function()
                return await outcome if inspect.isawaitable(outcome) else outcome
            case Sleep(seconds):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closed.wait(), seconds)
                return self._closed.is_set()
            case Receive(timeout):
                assert self._socket
                return await asyncio.wait_for(self._socket.recv(), timeout)
            case Connect(url, headers):
                socket = self._socket = await connect(
                    url, additional_headers=headers, max_size=None, close_timeout=CLOSE_TIMEOUT
                )
                if self._closed.is_set():  # by another task, meanwhile
                    await socket.close()
                return socket.response and socket.response.headers.get("Truebeat-Cursor")


class AsyncClient(_Driver):
    """`Client` with every call awaited. Tasks may share it, and `key` may be an async function."""

    def __init__(
        self, url: str = "http://127.0.0.1:8000", key: Key = None, *, patience: float = 60.0
    ) -> None:
        self._logic = Routes(url, key, patience)
        self._closed, self._http = asyncio.Event(), httpx.AsyncClient(timeout=TIMEOUT)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._closed.set()
        await self._http.aclose()

    send = awaitable(Routes.send)
    finish = awaitable(Routes.finish)
    upload = awaitable(Routes.upload)
    repair = awaitable(Routes.repair)
    report = awaitable(Routes.report)
    results = awaitable(Routes.results)
    rides = awaitable(Routes.rides)
    reject = awaitable(Routes.reject)
    accept = awaitable(Routes.accept)
    undo = awaitable(Routes.undo)
    delete = awaitable(Routes.delete)
    rider = awaitable(Routes.rider)
    set_profile = awaitable(Routes.set_profile)
    set_policy = awaitable(Routes.set_policy)
    export = awaitable(Routes.export)
    token = awaitable(Routes.token)
    erase = awaitable(Routes.erase)

    def batch(self, *, size: int = 1000, wait: float = 0.25) -> "AsyncBatch":
        return AsyncBatch(self, size, wait)

    def events(
        self,
        rider_id: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        updates: bool = False,
    ) -> "AsyncEventStream":
        """Enter the stream with `async with`, or await it, before sending what it should see."""
        return AsyncEventStream(Following(self._logic, rider_id, after, timeout, updates=updates))


class AsyncBatch:
    """As `Batch`, for use by one task."""

    def __init__(self, client: AsyncClient, size: int, wait: float) -> None:
        self._logic, self._perform = Gathering(client._logic, size, wait), client._perform

    async def __aenter__(self) -> Self:
        return self

    __aexit__ = awaitable(Gathering.leave)
    add = awaitable(Gathering.add)
    flush = awaitable(Gathering.flush)

    def take(self) -> list[tuple[str, str, Sample, Sport | None]]:
        return self._logic.take()


class AsyncEventStream(_Driver):
    """As `EventStream`, for `async for`."""

    def __init__(self, following: Following) -> None:
        self._logic, self._closed = following, asyncio.Event()

    @property
    def cursor(self) -> str | None:
        return self._logic.cursor

    async def __aenter__(self) -> Self:
        await run_async(self, self._logic.connect())
        return self

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if (event := await run_async(self, self._logic.next_event())) is None:
            raise StopAsyncIteration
        return event

    async def close(self) -> None:
        self._logic.closed = True
        self._closed.set()
        if self._socket:
            await self._socket.close()
