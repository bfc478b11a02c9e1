"""The load generator: HTTP in, WebSocket out. Every run is bounded, and goes to loopback only."""

import asyncio
import json
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple, cast

import httptools
from websockets.asyncio.client import ClientConnection, connect

from loadtest.processes import PATIENCE
from loadtest.traffic import T0, Fleet

Request = tuple[str, bytes]  # a path to post to, and the body


class Line(asyncio.Protocol):
    """One HTTP/1.1 connection. Requests are pipelined, so sending never waits for an answer."""

    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(self)
        self._answers: deque[asyncio.Future[int]] = deque()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_message_complete(self) -> None:
        if not (answer := self._answers.popleft()).done():
            answer.set_result(self._parser.get_status_code())

    def connection_lost(self, exc: Exception | None) -> None:
        for answer in self._answers:
            if not answer.done():
                answer.set_exception(ConnectionError("the server closed the connection"))

    def post(self, path: str, body: bytes) -> asyncio.Future[int]:
        head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        self.transport.writelines([f"{head}Content-Length: {len(body)}\r\n\r\n".encode(), body])
        self._answers.append(asyncio.get_running_loop().create_future())
        return self._answers[-1]


@asynccontextmanager
async def lines_to(port: int, count: int) -> AsyncIterator[list[Line]]:
    loop = asyncio.get_running_loop()
    lines = [(await loop.create_connection(Line, "127.0.0.1", port))[1] for _ in range(count)]
    try:
        yield lines
    finally:
        for line in lines:
            line.transport.close()


async def saturate(port: int, queues: Sequence[Iterable[Request]]) -> None:
    """Send each queue in order on a connection of its own, as fast as the server takes it."""

    async def send(line: Line, queue: Iterable[Request]) -> None:
        for request in queue:
            for _ in range(round(PATIENCE)):
                if (status := await line.post(*request)) != 429:
                    break
                await asyncio.sleep(1.0)  # as Retry-After says
            if status >= 300:
                raise RuntimeError(f"{request[0]} answered {status}")

    async with lines_to(port, len(queues)) as lines:
        await asyncio.gather(*map(send, lines, queues))


class Timetable(NamedTuple):
    """When each body of an open-loop run is due. The groups take turns, evenly spaced."""

    start: float  # by time.perf_counter
    first_second: int
    groups: int
    period: float  # s from one sample of a ride to its next

    def due(self, group: int, second: int) -> float:
        return self.start + (second - self.first_second + group / self.groups) * self.period


async def open_loop(port: int, fleet: Fleet, timetable: Timetable, seconds: range) -> None:
    """Send on the timetable, whether or not the server keeps up."""
    answers = []
    async with lines_to(port, fleet.groups) as lines:
        for second in seconds:
            for group, line in enumerate(lines):
                body = fleet.body(group, second)
                await asyncio.sleep(timetable.due(group, second) - time.perf_counter())
                answers.append(line.post("/v1/samples", body))
        statuses = set(await asyncio.wait_for(asyncio.gather(*answers), PATIENCE))
    if statuses != {202}:
        raise RuntimeError(f"the server did not keep up: it answered {sorted(statuses)}")


@asynccontextmanager
async def sockets_of(port: int, riders: Iterable[str]) -> AsyncIterator[list[ClientConnection]]:
    async with AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(
                connect(f"ws://127.0.0.1:{port}/v1/riders/{rider}/events", proxy=None)
            )
            for rider in riders
        ]


async def arrivals(socket: ClientConnection, seconds: range) -> list[float]:
    """When the event of each second came. Each must come once, and in order."""
    times: list[float] = []
    while len(times) < len(seconds):
        frame, now = await socket.recv(), time.perf_counter()
        for event in json.loads(frame):
            if event["type"] == "sample":
                if event["t"] != T0 + seconds[len(times)]:
                    raise RuntimeError(f"expected second {seconds[len(times)]}, got {event}")
                times.append(now)
    return times
