"""What a ride costs in memory, and whether anything grows faster than the load."""

import asyncio
import time

import redis

from loadtest.bench import Bench, Figure, Meter, drained, finish_all, preload
from loadtest.generator import Timetable, open_loop, saturate
from loadtest.processes import Server, resident_bytes
from loadtest.traffic import HOUR, LIVE_FROM, Fleet
from truebeat.runtime.settings import WorkerSettings

_STEADY_LOAD = 20_000  # samples a second; low enough that no backlog makes the batches cheaper


def _stored_bytes(server: Server) -> int:
    """What Redis has allocated, less the buffers that do not grow with the data."""
    with redis.Redis(unix_socket_path=str(server.data_dir / "redis" / "redis.sock")) as client:
        info = client.info("memory")
    return int(info["used_memory"] - info["mem_clients_normal"] - info["mem_aof_buffer"])


async def _live(server: Server, fleet: Fleet, seconds: range) -> None:
    bodies = (fleet.body(group, second) for second in seconds for group in range(fleet.groups))
    await saturate(server.port, [(("/v1/samples", body) for body in bodies)])
    await drained(server)


async def _cost(server: Server, fleet: Fleet, first: int, samples: int) -> float:
    """Microseconds of processor time for each sample, under a steady open-loop load."""
    size = len(fleet.riders)
    seconds = range(first, first + max(1, samples // size))
    meter = Meter(server)
    timetable = Timetable(time.perf_counter(), first, fleet.groups, size / _STEADY_LOAD)
    await open_loop(server.port, fleet, timetable, seconds)
    await drained(server)
    return sum(meter.microseconds_each(size * len(seconds)).values())


async def memory(bench: Bench) -> list[Figure]:
    """Redis's memory for hour-long rides that were sent second by second."""
    with bench.server("--event-retention", 1) as server:
        fleet, empty = bench.fleet(bench.scaled(250)), _stored_bytes(server)
        size = len(fleet.riders)
        # In short stretches, since a long backlog would make the stored chunks larger.
        for second in range(0, HOUR, 20):
            await _live(server, fleet, range(second, second + 20))
        await asyncio.sleep(2.5)
        live = (_stored_bytes(server) - empty) / size / 1000
        await finish_all(server, fleet)
        await asyncio.sleep(2.5)
        finished = (_stored_bytes(server) - empty) / size / 1000
    with bench.server() as server:
        fleet, seconds = bench.fleet(bench.scaled(10_000)), range(bench.scaled(10))
        for second in seconds:
            await _live(server, fleet, range(second, second + 1))
        with redis.Redis(unix_socket_path=str(server.data_dir / "redis" / "redis.sock")) as client:
            streams = client.scan_iter("*:events", 10_000)
            streamed = sum(client.memory_usage(key, 0) or 0 for key in streams)
    events = streamed / len(fleet.riders) / len(seconds) * WorkerSettings().event_retention / 1000
    return [
        Figure("a live ride, an hour in", live, "KB"),
        Figure("its events, for the default retention", events, "KB"),
        Figure("both together", live + events, "KB", at_most=200),
        Figure("a finished hour with both views, and its rider", finished, "KB", at_most=200),
    ]


async def scaling(bench: Bench) -> list[Figure]:
    """The cost of a sample with ten times the rides, and in rides ten times as long."""
    samples, by_rides, by_length, finishing = bench.scaled(150_000), [], [], []
    with bench.server() as server:
        for size in (bench.scaled(4000), 10 * bench.scaled(4000)):
            fleet = bench.fleet(size)
            await preload(server, fleet, fleet.staggered())
            by_rides.append(await _cost(server, fleet, LIVE_FROM, samples))
    with bench.server() as server:
        for length in (HOUR // 3, 10 * HOUR // 3):
            fleet = bench.fleet(bench.scaled(500))
            size = len(fleet.riders)
            await preload(server, fleet, [(0, length)] * size)
            by_length.append(await _cost(server, fleet, length, 240 * size))
            meter = Meter(server)
            await finish_all(server, fleet)
            finishing.append(sum(meter.microseconds_each(size * (length + 240)).values()))
    figures = []
    for name, (small, large) in {
        "the rides": by_rides,
        "as long": by_length,
        "as long, to finish": finishing,
    }.items():
        figures += [
            Figure(f"before ten times {name}", small, "us/sample"),
            Figure(f"ten times {name}", large / max(small, 1e-9), "x", at_most=1.5),
        ]
    return figures


async def soak(bench: Bench) -> list[Figure]:
    """Waves of new riders start, ride and finish. The processes must not grow."""
    sizes, waves = [], max(4, bench.scaled(16))
    with bench.server("--event-retention", 5, "--ride-retention", 5) as server:
        for _ in range(waves):
            fleet = bench.fleet(bench.scaled(250))
            await _live(server, fleet, range(300))
            await finish_all(server, fleet)
            sizes.append([resident_bytes(pid) / 1e6 for pid in (server.workers[0], server.pid)])
    (worker, api), (worker_after, api_after) = sizes[waves // 4], sizes[-1]
    return [
        Figure("worker, a quarter of the way in", worker, "MB"),
        Figure("worker at the end / then", worker_after / worker, "x", at_most=1.05),
        Figure("API, a quarter of the way in", api, "MB"),
        Figure("API at the end / then", api_after / api, "x", at_most=1.05),
    ]
