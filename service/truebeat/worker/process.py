"""A worker as a process: the engine, the signals, the metrics port."""

import asyncio
import faulthandler
import logging
import os
import signal
import time

from prometheus_client import start_http_server

from truebeat.engine import Engine
from truebeat.runtime import process
from truebeat.runtime.devices import choose_device
from truebeat.runtime.settings import SetupError, WorkerSettings
from truebeat.store import leases
from truebeat.store.connection import Unavailable, connect
from truebeat.worker.loop import Worker
from truebeat.worker.metrics import Metrics
from truebeat.worker.precompile import warm_up

logger = logging.getLogger(__name__)

_STUCK = 120.0  # s without progress; finishing the longest ride takes a few


class _Watchdog:
    """Ends a process that is stuck, even in compiled code, and prints where it was."""

    def __init__(self) -> None:
        self._wound = 0.0

    def __call__(self) -> None:
        if time.monotonic() - self._wound > 1.0:
            self._wound = time.monotonic()
            process.exit_within(_STUCK)


def run(
    redis_url: str,
    settings: WorkerSettings,
    *,
    turn: int | None = None,
    metrics_address: tuple[str, int] | None = None,
) -> None:
    """Work until SIGTERM or SIGINT. `turn` picks the GPU; by default, the next one in turn."""
    faulthandler.enable()
    process.give_back_large_blocks()
    # Read by torch, if a GPU needs it. Batches are small, and more workers use more cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    process.run(_run(redis_url, settings, turn, metrics_address))


async def _run(
    redis_url: str,
    settings: WorkerSettings,
    turn: int | None,
    metrics_address: tuple[str, int] | None,
) -> None:
    async with connect(redis_url) as store:
        try:
            turn = await leases.next_turn(store) if turn is None else turn
            device = choose_device(settings.device, turn)
            engine = Engine.load(
                settings.model_dir, device=device, sensitivity=settings.sensitivity
            )
        except (ValueError, Unavailable) as error:
            raise SetupError(str(error)) from error
        warm_up(engine)
        metrics = Metrics(engine.version)
        if metrics_address is not None:
            host, port = metrics_address
            try:
                start_http_server(port, host, metrics.registry)
            except OSError as error:
                raise SetupError(f"cannot serve metrics on {host}:{port}: {error}") from error
        process.calm_the_collector()
        worker = Worker(store, engine, settings, metrics, _Watchdog())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, worker.stop)
        logger.info("judging with model %s on %s", engine.version, device)
        await worker.run()
