"""What the benchmarks share: a fresh server for each, and the shape of a figure."""

import asyncio
import itertools
import sys
import time
from collections.abc import Awaitable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from loadtest.generator import saturate
from loadtest.processes import PATIENCE, Process, Server, cpu_seconds, free_port
from loadtest.traffic import Fleet, Script

_TURNS = 6


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


@dataclass
class Bench:
    folder: Path
    script: Script
    device: str = "cpu"
    scale: float = 1.0  # of every fleet and every run
    top_load: float | None = None  # samples a second, once it has been measured
    _numbers: Iterator[int] = field(default_factory=itertools.count)

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))

    def scratch(self) -> Path:
        return self.folder / str(next(self._numbers))

    def fleet(self, size: int) -> Fleet:
        return Fleet(self.script, f"rider{next(self._numbers)}", size)

    @contextmanager
    def server(self, *flags: object) -> Iterator[Server]:
        with Server(self.scratch(), "--device", self.device, *flags) as server:
            yield server.ready()

    @contextmanager
    def baseline(self) -> Iterator[int]:
        """The port of plain FastAPI, on the same uvicorn, event loop and HTTP parser."""
        port = free_port()
        command = [sys.executable, "-m", "loadtest.baselines", port]
        with Process(command, self.scratch() / "baseline.log") as process:
            process.says("Uvicorn running")
            yield port


async def drained(server: Server) -> None:
    """Wait until every accepted sample is judged."""
    deadline = time.monotonic() + 5 * PATIENCE
    while backlog := server.metric("truebeat_backlog_samples"):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{backlog} samples were never judged:\n{server.log}")
        await asyncio.sleep(min(1.0, 0.02 + backlog / 3e5))  # a scrape takes time from the server


async def preload(server: Server, fleet: Fleet, spans: Sequence[tuple[int, int]]) -> None:
    await saturate(server.port, [(("/v1/samples", body) for body in fleet.bulk(spans))])
    await drained(server)


async def finish_all(server: Server, fleet: Fleet) -> None:
    finishes = [(f"{fleet.path(number)}/finish", b"") for number in range(len(fleet.riders))]
    await saturate(server.port, [finishes[line::8] for line in range(8)])


def turns(seconds: range) -> list[range]:
    """The baseline and the service take these alternately: a shared machine's speed drifts."""
    step = -(-len(seconds) // _TURNS)
    return [seconds[at : at + step] for at in range(0, len(seconds), step)]


async def timed(work: Awaitable[object]) -> float:
    began = time.perf_counter()
    await work
    return time.perf_counter() - began


class Meter:
    """The processor time that each part of a server has used since the meter was made."""

    def __init__(self, server: Server) -> None:
        self._pids = {"API": server.pid, "worker": server.workers[0]}
        self._pids["Redis"] = server.children("valkey")[0]
        self._before = {name: cpu_seconds(pid) for name, pid in self._pids.items()}

    def microseconds_each(self, count: int) -> dict[str, float]:
        return {
            name: (cpu_seconds(pid) - self._before[name]) * 1e6 / count
            for name, pid in self._pids.items()
        }
