"""Real processes on loopback, for the benchmarks and the tests: `serve`, workers and Redis."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

import httpx
import redis
from prometheus_client.parser import text_string_to_metric_families

from truebeat.store.valkey import server_program

T = TypeVar("T")
PATIENCE = 120.0  # s; a first start compiles the engine, perhaps on a busy machine
TRUEBEAT = (sys.executable, "-m", "truebeat")


def until(condition: Callable[[], T | None], what: str = "a condition") -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def metric(text: str, name: str, **labels: str) -> float:
    """The sum of the series in a scrape that have this name and these labels."""
    found = [
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    ]
    if not found:
        raise KeyError(name)
    return sum(found)


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def is_running(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Process:
    """A program whose output goes to a file. It can be started again after it has ended."""

    def __init__(
        self, command: Sequence[object], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self._command = [str(word) for word in command]
        self._log = log
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TRUEBEAT_")}
        self._env = inherited | dict(env or {})
        self.start()

    def start(self) -> None:
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with self._log.open("wb") as output:
            self.popen = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=self._env
            )

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_for(self, condition: Callable[[], T | None], what: str) -> T:
        def or_fail() -> T | None:
            if not (found := condition()) and self.popen.poll() is not None:
                raise RuntimeError(f"exited with {self.popen.returncode}:\n{self.log}")
            return found

        return until(or_fail, what)

    def says(self, pattern: str) -> re.Match[str]:
        return self.wait_for(lambda: re.search(pattern, self.log), f"{pattern!r} in {self._log}")

    def children(self, named: str) -> list[int]:
        listed = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        found = []
        for pid in listed:
            with suppress(OSError):
                if named in Path(f"/proc/{pid}/cmdline").read_text():
                    found.append(int(pid))
        return found

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    def stop(self) -> int:
        self.popen.terminate()
        self.popen.send_signal(signal.SIGCONT)
        try:
            return self.popen.wait(PATIENCE)
        finally:
            self.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Server(Process):
    """`truebeat serve`, with its data and its log in `folder`."""

    def __init__(
        self, folder: Path, *flags: object, key: str = "", env: Mapping[str, str] | None = None
    ) -> None:
        self.port = port = free_port()
        self.url, self.ws_url = f"http://127.0.0.1:{port}", f"ws://127.0.0.1:{port}"
        self.key = key
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(
            base_url=self.url, headers=self.headers, timeout=PATIENCE, trust_env=False
        )
        self.data_dir = folder / "data"
        command = [*TRUEBEAT, "serve", "--port", port, "--data-dir", self.data_dir, *flags]
        super().__init__(command, folder / "serve.log", {"TRUEBEAT_API_KEYS": key, **(env or {})})

    def alive(self) -> Self:
        self.wait_for(lambda: self.answers("/healthz"), "the API")
        return self

    def ready(self) -> Self:
        self.wait_for(lambda: self.answers("/readyz"), "a worker")
        self.wait_for(lambda: not self.metric("truebeat_partitions_unowned"), "the leases")
        return self

    def answers(self, path: str) -> bool:
        try:
            return self.http.get(path).is_success
        except httpx.TransportError:
            return False

    def metric(self, name: str, **labels: str) -> float:
        return metric(self.http.get("/metrics").text, name, **labels)

    @property
    def workers(self) -> list[int]:
        return self.children("truebeat.worker")

    def __exit__(self, *_: object) -> None:
        self.http.close()
        self.stop()


class Redis(Process):
    """A Redis with AOF on: `program`, or else the Valkey that `serve` embeds."""

    def __init__(
        self, folder: Path, *flags: object, program: str | None = None, password: str | None = None
    ) -> None:
        self.port = free_port()
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2)
        command = [program or server_program(), "--bind", "127.0.0.1", "--port", self.port]
        command += ["--dir", folder, "--appendonly", "yes", "--save", "", *flags]
        command += ["--requirepass", password] if password else []
        super().__init__(command, folder / "redis.log")

    def start(self) -> None:
        super().start()
        self.says("Ready to accept")

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self.kill()


class Sentinel(Process):
    """A lone Sentinel that knows `primary` by `name`. Both have the same password."""

    def __init__(self, folder: Path, name: str, primary: Redis, password: str) -> None:
        self.port = free_port()
        self.client = redis.Redis("127.0.0.1", self.port, password=password, protocol=2)
        folder.mkdir(parents=True)
        (config := folder / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {self.port}\nrequirepass {password}\n"
            f"sentinel monitor {name} 127.0.0.1 {primary.port} 1\n"
            f"sentinel auth-pass {name} {password}\n"
        )
        super().__init__([server_program(), config, "--sentinel"], folder / "sentinel.log")
        self.says(r"\+slave")

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self.kill()
