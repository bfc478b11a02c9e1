"""Whole rides: started, streamed, finished and learned, by the service and by `check`."""

import asyncio
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from loadtest.bench import Bench, Figure, Meter, drained, finish_all, preload, timed, turns
from loadtest.generator import arrivals, lines_to, saturate, sockets_of
from loadtest.processes import PATIENCE, TRUEBEAT, Server
from loadtest.traffic import BODY, HOUR, Fleet
from truebeat.runtime.settings import MAX_RIDE_SAMPLES

_RIDE = HOUR // 2
_FINISHING = 32  # rides at once, before the sender waits
_REQUEST = 100_000  # samples; the most that one may hold
_INTERVAL = 0.05  # s between the samples of a ride that rides beside a long one


def _turnover(fleet: Fleet, ends: list[int], seconds: range) -> Iterator[tuple[bytes, list[str]]]:
    """Each second's body, and the rides that it ends. Their riders set out again at once."""
    ending: dict[int, list[int]] = {}
    for number, end in enumerate(ends):
        ending.setdefault(end, []).append(number)
    for second in seconds:
        numbers = ending.get(second, [])
        yield fleet.body(0, second), [f"{fleet.path(number)}/finish" for number in numbers]
        for number in numbers:
            fleet.set_out(number, "next")


async def _ride_and_finish(port: int, seconds: Iterator[tuple[bytes, list[str]]]) -> None:
    async with lines_to(port, 1 + _FINISHING) as (line, *others):
        finishes: deque[asyncio.Future[int]] = deque()
        statuses, turn = set(), 0
        for body, paths in seconds:
            statuses.add(await line.post("/v1/samples", body))
            for path in paths:
                if len(finishes) == _FINISHING:
                    statuses.add(await finishes.popleft())
                finishes.append(others[turn % _FINISHING].post(path, b""))
                turn += 1
        statuses.update(await asyncio.gather(*finishes))
    if statuses != {200, 202}:
        raise RuntimeError(f"expected 200 and 202, got {sorted(statuses)}")


async def rides(bench: Bench) -> list[Figure]:
    """A steady state: half-hour rides stream, finish and teach, and new ones start."""
    fleet, length = bench.fleet(min(bench.scaled(BODY), BODY)), max(60, bench.scaled(_RIDE))
    size = len(fleet.riders)
    began = [1 + number * (length - 1) // size for number in range(size)]
    ends, validating, judging = [start + length - 1 for start in began], 0.0, 0.0
    with bench.baseline() as port, bench.server() as server:
        await preload(server, fleet, [(second, length) for second in began])
        meter = Meter(server)
        for seconds in turns(range(length, 2 * length)):
            bodies = (("/v1/samples", fleet.body(0, second)) for second in seconds)
            validating += await timed(saturate(port, [bodies]))
            judging += await timed(_ride_and_finish(server.port, _turnover(fleet, ends, seconds)))
            judging += await timed(drained(server))
        costs = meter.microseconds_each(size * length)
        if server.http.get(f"/v1/riders/{fleet.riders[-1]}").json()["rides_learned"] != 1:
            raise RuntimeError("the rides did not teach")
    return [
        Figure("streamed, finished and learned", size * length / judging, "samples/s"),
        Figure("FastAPI and pydantic, validating only", size * length / validating, "samples/s"),
        Figure("whole rides / validated", validating / judging, "x", at_least=0.4),
        *(Figure(f"{part} time", cost, "us/sample") for part, cost in costs.items()),
    ]


async def _delays_beside(server: Server, fleet: Fleet, work: asyncio.Task[None]) -> list[float]:
    """Seconds from each second's request to the last of its events, while the work lasts."""
    delays: list[float] = []
    async with sockets_of(server.port, fleet.riders) as sockets, lines_to(server.port, 1) as lines:
        while not work.done():
            second, sent = len(delays), time.perf_counter()
            if (status := await lines[0].post("/v1/samples", fleet.body(0, second))) != 202:
                raise RuntimeError(f"expected live samples to be accepted, got {status}")
            heard = (arrivals(socket, range(second, second + 1)) for socket in sockets)
            await asyncio.wait_for(asyncio.gather(*heard), PATIENCE)
            delays.append(time.perf_counter() - sent)
            await asyncio.sleep(_INTERVAL)
    await work
    return delays


def _peak_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


async def long_ride(bench: Bench) -> list[Figure]:
    """The longest ride is sent at once and finished, beside live rides in every partition."""
    live, long, length = (
        bench.fleet(bench.scaled(100)),
        bench.fleet(1),
        bench.scaled(MAX_RIDE_SAMPLES),
    )
    spans = [(start, min(start + _REQUEST, length)) for start in range(0, length, _REQUEST)]
    bodies = [("/v1/samples", body) for span in spans for body in long.bulk([span])]
    with bench.server() as server:

        async def send() -> None:
            await asyncio.sleep(10 * _INTERVAL)
            began = time.perf_counter()
            await saturate(server.port, [bodies])
            await finish_all(server, long)
            took.append(time.perf_counter() - began)

        took: list[float] = []
        delays = await _delays_beside(server, live, asyncio.create_task(send()))
        peak = _peak_bytes(server.workers[0]) / 1e6
    return [
        Figure(f"a ride of {length:,} samples, judged and learned", took[0], "s"),
        Figure("longest that a live sample waited", max(delays), "s", at_most=1),
        Figure("the worker's peak memory", peak, "MB", at_most=500),
    ]


async def check(bench: Bench) -> list[Figure]:
    """`truebeat check` of an hour's ride, with its code compiled, against importing torch."""
    path = bench.scratch() / "ride.json"
    path.parent.mkdir(parents=True)
    path.write_bytes(bench.script.span(0, 0, HOUR))
    commands: list[list[str | Path]] = [
        [*TRUEBEAT, "check", path],
        [sys.executable, "-c", "import torch"],
    ]
    seconds = [[_seconds(command) for command in commands] for _ in range(1 + bench.scaled(5))]
    checking, importing = np.median(seconds[1:], axis=0).tolist()
    return [
        Figure("check", checking, "s"),
        Figure("import torch", importing, "s"),
        Figure("check / import torch", checking / importing, "x", at_most=1.5),
    ]


def _seconds(command: list[str | Path]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began
