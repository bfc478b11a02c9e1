"""`truebeat serve` as a process: what it starts, what it restarts, and how it refuses to start."""

import importlib
import os
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
import redis
from websockets.exceptions import ConnectionClosed

from loadtest.processes import PATIENCE, TRUEBEAT, Server, is_running, until
from tests.riding import Ride, open_socket, steady, sunday
from truebeat.store.embedded import EmbeddedRedis


def refusal(*flags, env=None):
    command = [*TRUEBEAT, "serve", "--port", "0", *map(str, flags)]
    ended = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, env=os.environ | (env or {})
    )
    assert ended.returncode == 2
    assert "Traceback" not in ended.stderr
    return ended.stderr


def test_it_outlives_the_death_of_each_of_its_parts(start_server, undisturbed, rider_id):
    server = start_server("--fsync", "always", "--partitions", 2)

    def disturb(step):
        if step == 15:
            os.kill(server.workers[0], signal.SIGKILL)
        if step == 30:
            os.kill(server.children("valkey")[0], signal.SIGKILL)
        if step == 65:
            assert server.metric("truebeat_worker_restarts_total") == 1
            children = server.children("")
            server.kill()
            server.start()
            until(lambda: not any(map(is_running, children)), "the orphans to stop")

    assert sunday(server, rider_id, disturb) == undisturbed

    children = server.children("")
    assert len(children) == 2
    with open_socket(server, rider_id) as events:
        assert server.stop() == 0
        with pytest.raises(ConnectionClosed) as closed:
            events.recv(PATIENCE)
    assert closed.value.rcvd.code == 1012
    assert not any(map(is_running, children))


def test_it_stops_while_it_waits_for_redis(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(PATIENCE)
        url = f"redis://127.0.0.1:{silent.getsockname()[1]}"
        with Server(tmp_path, "--redis-url", url) as server, silent.accept()[0]:
            assert server.stop() == 0


def test_the_api_process_loads_neither_torch_nor_the_engine(server, rider_id):
    Ride(server, rider_id).send(steady(0, 1)).finish()
    importlib.import_module("torch")  # here, to show that the maps would tell
    api, worker, here = (
        Path(f"/proc/{pid}/maps").read_text() for pid in (server.pid, server.workers[0], "self")
    )
    assert ("libtorch" in api, "libtorch" in here) == (False, True)
    assert ("llvmlite" in api, "llvmlite" in worker) == (False, True)


def test_a_data_directory_serves_one_server(server):
    assert "another truebeat is using" in refusal("--data-dir", server.data_dir)


def test_it_stops_a_redis_that_was_left_behind(tmp_path):
    deep = tmp_path / ("too-long-for-a-socket-" * 5)
    with EmbeddedRedis(deep) as embedded:
        left_behind = embedded._process
        embedded.start()
        assert left_behind.wait(PATIENCE) == 0
        assert embedded.running


def test_what_was_erased_leaves_the_disk_within_a_day(tmp_path):
    def on_disk():
        with suppress(FileNotFoundError):
            return b"".join(path.read_bytes() for path in tmp_path.glob("redis/appendonlydir/*"))
        return b"anna"

    with EmbeddedRedis(tmp_path) as embedded, redis.Redis.from_url(embedded.url) as client:
        client.set("anna", 1)
        client.delete("anna")
        until(lambda: b"anna" in on_disk(), "the write")
        embedded.compact_if_old()
        assert client.info("persistence")["aof_rewrites"] == 0
        for base in tmp_path.glob("redis/appendonlydir/*.base.*"):
            os.utime(base, (0, time.time() - 86401))
        embedded.compact_if_old()
        until(lambda: b"anna" not in on_disk(), "the rewrite")


def test_it_will_not_face_the_network_without_keys(tmp_path):
    said = refusal("--data-dir", tmp_path, env={"TRUEBEAT_HOST": "0.0.0.0"})
    assert "TRUEBEAT_API_KEYS" in said
    assert "--allow-unauthenticated" in said


def test_the_embedded_redis_has_no_replica_to_wait_for(tmp_path):
    assert "needs --redis-url" in refusal("--data-dir", tmp_path, "--wait-replicas", 1)


def test_a_port_in_use_is_named(server, tmp_path):
    port = server.url.rpartition(":")[2]
    assert f"cannot listen on 127.0.0.1:{port}" in refusal("--port", port, "--data-dir", tmp_path)


def test_a_worker_that_cannot_be_set_up_stops_it(tmp_path):
    assert "abacus" in refusal("--data-dir", tmp_path, "--device", "abacus")
