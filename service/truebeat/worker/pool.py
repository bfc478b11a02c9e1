"""The worker processes of `serve`, seen from their parent, which never imports torch."""

import asyncio
import logging
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from prometheus_client import CollectorRegistry, Counter, multiprocess

from truebeat.runtime.settings import SETUP_FAILED, LogSettings, SetupError, WorkerSettings

logger = logging.getLogger(__name__)

_SHORTEST_LIFE = 5.0  # s from one start to the next, so a worker that cannot run does not spin
_PATIENCE = 15.0  # s for the workers to commit and stop
_KILL_PATIENCE = 1.0  # s


class Brief(NamedTuple):
    """What a child is told. It goes through a pipe, so that no password shows in `ps`."""

    redis_url: str
    settings: WorkerSettings
    log: LogSettings
    turn: int


class Pool:
    def __init__(
        self,
        size: int,
        redis_url: str,
        settings: WorkerSettings,
        log: LogSettings,
        metrics_dir: Path,
        registry: CollectorRegistry,
    ) -> None:
        self._briefs = [Brief(redis_url, settings, log, turn) for turn in range(size)]
        self._metrics_dir = metrics_dir
        self._children: dict[int, tuple[subprocess.Popen[bytes], float]] = {}
        self._restarted: set[int] = set()
        self._restarts = Counter(
            "truebeat_worker_restarts", "Workers that died and were replaced.", registry=registry
        )
        multiprocess.MultiProcessCollector(registry, str(metrics_dir))  # type: ignore[no-untyped-call]

    def tend(self) -> None:
        """Start each worker that is not running. Raises if one could not be set up at all."""
        for brief in self._briefs:
            if brief.turn in self._children:
                child, started = self._children[brief.turn]
                if child.poll() is None:
                    continue
                if child.returncode == SETUP_FAILED and brief.turn not in self._restarted:
                    raise SetupError("a worker could not start; its reason is above")
                if time.monotonic() - started < _SHORTEST_LIFE:
                    continue
                logger.error(
                    "worker %d exited with %d; starting another", child.pid, child.returncode
                )
                self._forget(child)
                self._restarted.add(brief.turn)
                self._restarts.inc()
            self._children[brief.turn] = (self._start(brief), time.monotonic())

    async def close(self) -> None:
        children = [child for child, _ in self._children.values()]
        for child in children:
            child.terminate()
        deadline = time.monotonic() + _PATIENCE
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(child.wait, max(0.0, deadline - time.monotonic()))
            child.kill()
            with suppress(subprocess.TimeoutExpired):  # one that is stuck in a driver may not die
                child.wait(_KILL_PATIENCE)
            self._forget(child)

    def _start(self, brief: Brief) -> subprocess.Popen[bytes]:
        environment = os.environ | {"PROMETHEUS_MULTIPROC_DIR": str(self._metrics_dir)}
        environment.setdefault("OMP_NUM_THREADS", "1")
        environment.pop("TRUEBEAT_API_KEYS", None)
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "truebeat.worker"],
            bufsize=0,
            stdin=subprocess.PIPE,  # it closes when we die, however we die, and the child stops
            env=environment,
            start_new_session=True,  # so that Ctrl-C reaches it in order, through us
        )
        if child.stdin is not None:
            child.stdin.write(msgspec.json.encode(brief, enc_hook=str) + b"\n")
        return child

    def _forget(self, child: subprocess.Popen[bytes]) -> None:
        if child.stdin is not None:
            child.stdin.close()
        multiprocess.mark_process_dead(child.pid, str(self._metrics_dir))  # type: ignore[no-untyped-call]
