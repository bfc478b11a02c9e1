"""The engine goes on while Redis is slow over a commit, and a commit that fails loses nothing."""

import asyncio

from loadtest.processes import until
from tests.riding import Ride, simulated
from truebeat.engine import Engine
from truebeat.report.columns import columns
from truebeat.runtime.settings import WorkerSettings
from truebeat.store import keys, rides
from truebeat.store.connection import Unavailable, connect
from truebeat.worker import judging, loop
from truebeat.worker.metrics import Metrics

PARTITIONS = 4


def test_batches_overtake_one_whose_commit_hangs_and_fails(start_redis, start_server, monkeypatch):
    redis, engine, tails, fetches = start_redis(), Engine.load(), rides.tails, []
    flags = "--redis-url", redis.url, "--workers", 0, "--partitions", PARTITIONS
    api = start_server(*flags, ready=False)
    riders = {keys.partition_number(f"r{n}", PARTITIONS): f"r{n}" for n in range(20)}.values()
    sent = {rider: simulated(seed, 600) for seed, rider in enumerate(riders)}
    for rider, samples in sent.items():
        Ride(api, rider).send(samples[:300]).send(samples[300:])
    monkeypatch.setattr(judging, "_BATCH", 300)
    monkeypatch.setattr(judging, "_LEAST_SHARE", 300)

    async def work():
        overtaken = asyncio.Event()

        async def first_hangs(store, wanted):
            fetches.append(wanted)
            if len(fetches) == 1:
                await overtaken.wait()
                return [Unavailable("no answer")] * len(wanted)
            if len(fetches) == 3:
                overtaken.set()
            return await tails(store, wanted)

        monkeypatch.setattr(rides, "tails", first_hangs)
        async with connect(redis.url) as store:
            worker = loop.Worker(store, engine, WorkerSettings(), Metrics("test"))
            running = asyncio.create_task(worker.run())
            await asyncio.to_thread(until, lambda: not api.metric("truebeat_backlog_samples"))
            worker.stop()
            await running

    asyncio.run(work())
    assert len(fetches) == 2 * PARTITIONS + 1
    for rider, samples in sent.items():
        wanted = engine.run(engine.start(float(samples["t"][0])), samples).results
        assert Ride(api, rider).view("live") == columns(wanted)
