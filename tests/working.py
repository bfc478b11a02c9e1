"""A worker in a thread, so that a test can choose its engine."""

import asyncio
import threading
from contextlib import contextmanager

from loadtest.processes import PATIENCE
from truebeat.runtime.settings import WorkerSettings
from truebeat.store.connection import connect
from truebeat.worker.loop import Worker
from truebeat.worker.metrics import Metrics


class Death(BaseException):
    """Stands for a crash in compiled code: nothing catches it."""


@contextmanager
def worker(redis_url, engine, **settings):
    """Gives the worker's metrics, with what it died of in `deaths`."""
    metrics, stop = Metrics("test"), threading.Event()
    metrics.deaths = []

    async def run():
        async with connect(redis_url) as store:
            running = Worker(store, engine, WorkerSettings(**settings), metrics)
            stopper = asyncio.create_task(asyncio.to_thread(stop.wait))
            stopper.add_done_callback(lambda _: running.stop())
            try:
                await running.run()
            except (Death, Exception) as death:
                metrics.deaths.append(death)
            await stopper

    thread = threading.Thread(target=asyncio.run, args=[run()])
    thread.start()
    try:
        yield metrics
    finally:
        stop.set()
        thread.join(PATIENCE)
