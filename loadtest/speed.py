"""How many samples a second the service judges, and how soon their events arrive."""

import asyncio
import os
import signal
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from loadtest.bench import Bench, Figure, Meter, drained, preload, timed, turns
from loadtest.generator import (
    Request,
    Timetable,
    arrivals,
    lines_to,
    open_loop,
    saturate,
    sockets_of,
)
from loadtest.processes import PATIENCE
from loadtest.traffic import BODY, LIVE_FROM, Fleet

_LINES = 4  # connections for bodies of many rides
_SINGLE_LINES = 128  # and for requests of one sample
_JUDGED = "truebeat_samples_total"
_Queues = Sequence[Iterable[Request]]


def _bodies(fleet: Fleet, seconds: range) -> list[Iterator[Request]]:
    def queue(line: int) -> Iterator[Request]:
        for second in seconds:
            for group in range(line, fleet.groups, _LINES):
                yield "/v1/samples", fleet.body(group, second)

    return [queue(line) for line in range(_LINES)]


def _singles(fleet: Fleet, seconds: range) -> list[list[Request]]:
    return [
        [
            (f"{fleet.path(number)}/samples", fleet.single(number, second))
            for second in seconds
            for number in range(line, len(fleet.riders), _SINGLE_LINES)
        ]
        for line in range(_SINGLE_LINES)
    ]


async def _rates(
    bench: Bench, fleet: Fleet, seconds: range, requests: Callable[[Fleet, range], _Queues]
) -> tuple[float, float, dict[str, float]]:
    """Samples a second of the baseline and of the service, and what each sample cost the service.

    The service is timed from a turn's first request until its last sample is committed.
    """
    samples, plain, judging = len(fleet.riders) * len(seconds), 0.0, 0.0
    with bench.baseline() as port, bench.server() as server:
        await preload(server, fleet, fleet.staggered())
        total, meter = server.metric(_JUDGED) + samples, Meter(server)
        for turn in turns(seconds):
            plain += await timed(saturate(port, requests(fleet, turn)))
            judging += await timed(saturate(server.port, requests(fleet, turn)))
            judging += await timed(drained(server))
        costs = meter.microseconds_each(samples)
        server.wait_for(lambda: server.metric(_JUDGED) == total, "a count")
    return samples / plain, samples / judging, costs


async def throughput(bench: Bench) -> list[Figure]:
    """Bodies of 1,000 rides with one sample each."""
    from loadtest.solver import naive_service_rate

    fleet = bench.fleet(bench.scaled(50_000))
    seconds = range(LIVE_FROM, LIVE_FROM + bench.scaled(30))
    validated, judged, costs = await _rates(bench, fleet, seconds, _bodies)
    # torchdiffeq's default solver, and a much quicker one that takes a single step a second.
    naive = {method: naive_service_rate(bench, method) for method in ("dopri5", "rk4")}
    bench.top_load = judged
    return [
        Figure("judged end to end", judged, "samples/s"),
        Figure("FastAPI and pydantic, validating only", validated, "samples/s"),
        *(
            Figure(f"odeint ({m}) and Redis for each sample", n, "samples/s")
            for m, n in naive.items()
        ),
        Figure("judged / validated", judged / validated, "x", at_least=0.6),
        *(Figure(f"judged / odeint ({m})", judged / n, "x", at_least=50) for m, n in naive.items()),
        *(Figure(f"{part} time", cost, "us/sample") for part, cost in costs.items()),
    ]


async def singles(bench: Bench) -> list[Figure]:
    """Requests of one sample each."""
    fleet = bench.fleet(bench.scaled(5000))
    seconds = range(LIVE_FROM, LIVE_FROM + bench.scaled(12))
    bare, judged, costs = await _rates(bench, fleet, seconds, _singles)
    return [
        Figure("judged end to end", judged, "requests/s"),
        Figure("bare FastAPI endpoint", bare, "requests/s"),
        Figure("judged / bare", judged / bare, "x", at_least=1 / 3),
        *(Figure(f"{part} time", cost, "us/request") for part, cost in costs.items()),
    ]


async def latency(bench: Bench) -> list[Figure]:
    """From when a request was due to its event on a socket, with 1,000 sockets open."""
    if bench.top_load is None:
        await throughput(bench)
    rate = (bench.top_load or 0) / 2
    fleet = bench.fleet(max(2, round(rate * bench.scale)))  # so each ride sends once a second
    watched = np.linspace(0, len(fleet.riders) - 1, bench.scaled(1000)).astype(int).tolist()
    seconds = range(LIVE_FROM, LIVE_FROM + bench.scaled(20))
    with bench.server() as server:
        await preload(server, fleet, fleet.staggered())
        async with sockets_of(server.port, (fleet.riders[n] for n in watched)) as sockets:
            timetable = Timetable(time.perf_counter() + 0.5, seconds.start, fleet.groups, 1.0)
            listening = asyncio.gather(*(arrivals(socket, seconds) for socket in sockets))
            await open_loop(server.port, fleet, timetable, seconds)
            heard = await asyncio.wait_for(listening, PATIENCE)
            loaded = [
                1000 * (when - timetable.due(number // BODY, second))
                for number, times in zip(watched, heard, strict=True)
                for second, when in zip(seconds, times, strict=True)
            ]
            idle = []
            async with lines_to(server.port, 1) as (line,):
                for number, socket in list(zip(watched, sockets, strict=True))[::10]:
                    await asyncio.sleep(0.03)
                    began = time.perf_counter()
                    line.post(f"{fleet.path(number)}/samples", fleet.single(number, seconds.stop))
                    (when,) = await arrivals(socket, range(seconds.stop, seconds.stop + 1))
                    idle.append(1000 * (when - began))
    return [
        Figure("open-loop load", len(fleet.riders), "samples/s"),
        Figure("median under load", float(np.median(loaded)), "ms"),
        Figure("p99 under load", float(np.percentile(loaded, 99)), "ms", at_most=250),
        Figure("median when idle", float(np.median(idle)), "ms", at_most=20),
    ]


async def takeover(bench: Bench) -> list[Figure]:
    """One of two workers is killed under load. How long until every ride has moved on?"""
    fleet = bench.fleet(bench.scaled(10_000))
    seconds = range(LIVE_FROM, LIVE_FROM + 16)
    watched = range(0, len(fleet.riders), max(1, len(fleet.riders) // 200))
    with bench.server("--workers", 2) as server:
        server.says(r"(?s)holding 8 of 16.*holding 8 of 16")
        await preload(server, fleet, fleet.staggered())
        async with sockets_of(server.port, (fleet.riders[n] for n in watched)) as sockets:
            timetable = Timetable(time.perf_counter() + 0.5, seconds.start, fleet.groups, 1.0)
            listening = asyncio.gather(*(arrivals(socket, seconds) for socket in sockets))
            asyncio.get_running_loop().call_later(2.5, os.kill, server.workers[0], signal.SIGKILL)
            await open_loop(server.port, fleet, timetable, seconds)
            heard = await asyncio.wait_for(listening, PATIENCE)
    silence = max(float(np.diff(times).max()) for times in heard)
    return [Figure(f"longest silence, {len(fleet.riders):,} rides", silence, "s", at_most=10)]
