"""A 202 means judged exactly once, whatever happens to the processes afterwards."""

import signal
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from loadtest.processes import TRUEBEAT, Process, Redis, Server, free_port, until
from tests.riding import sunday

MID_RIDE = 23  # of 80 requests: past the first checkpoint, and inside a fault


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """Redis, an API and two workers, each a process of its own."""
    folder = tmp_path_factory.mktemp("faults")
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(folder))
        flags = ["--redis-url", redis.url, "--workers", 0, "--partitions", 2]
        api = stack.enter_context(Server(folder, *flags)).alive()
        command = [*TRUEBEAT, "worker", "--redis-url", redis.url, "--metrics-port"]
        workers = [
            stack.enter_context(Process([*command, free_port()], folder / f"worker-{number}.log"))
            for number in range(2)
        ]
        yield SimpleNamespace(redis=redis, api=api, workers=workers)


@pytest.fixture
def running(deployment):
    for worker in deployment.workers:
        if worker.popen.poll() is not None:
            worker.start()
    deployment.api.ready()
    until(lambda: balanced(deployment), "the partitions to be shared")
    return deployment


def balanced(deployment):
    latest = [worker.log.rpartition("holding ")[2] for worker in deployment.workers]
    return all(words.startswith("1 of 2") for words in latest)


def at(when, action):
    return lambda step: action() if step == when else None


def test_every_request_sent_twice(running, undisturbed, rider_id):
    assert sunday(running.api, rider_id, times=2) == undisturbed


def test_the_script_cache_flushed_again_and_again(running, undisturbed, rider_id):
    flush = running.redis.client.script_flush
    assert sunday(running.api, rider_id, lambda step: step % 3 or flush()) == undisturbed


def test_the_api_killed(running, undisturbed, rider_id):
    def crash():
        running.api.kill()
        running.api.start()

    assert sunday(running.api, rider_id, at(MID_RIDE, crash)) == undisturbed


def test_redis_killed_and_restarted_from_its_file(running, undisturbed, rider_id):
    def crash():
        running.redis.kill()
        refused = running.api.http.post(
            "/v1/riders/r/rides/a/samples", json={"samples": [{"t": 1}]}
        )
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
        assert running.api.http.get("/readyz").status_code == 503
        assert running.api.http.get("/healthz").status_code == 200
        assert running.api.metric("truebeat_redis_up") == 0
        running.redis.start()

    assert sunday(running.api, rider_id, at(MID_RIDE, crash)) == undisturbed


def test_a_worker_paused_past_its_lease_and_resumed(running, undisturbed, rider_id):
    paused, other = running.workers

    def disturb(step):
        if step == MID_RIDE:
            paused.popen.send_signal(signal.SIGSTOP)
        if step == MID_RIDE + 5:
            # It wakes with stale states, and with entries that it read and the other has judged.
            until(lambda: other.log.rpartition("holding ")[2].startswith("2 of"), "a takeover")
            paused.popen.send_signal(signal.SIGCONT)

    assert sunday(running.api, rider_id, disturb) == undisturbed


def test_a_worker_killed(running, undisturbed, rider_id):
    assert sunday(running.api, rider_id, at(MID_RIDE, running.workers[0].kill)) == undisturbed


def test_workers_and_apis_come_and_go_under_load(deployment, start_server, undisturbed, rider_id):
    coming, going = deployment.workers
    coming.stop()
    second = start_server("--redis-url", deployment.redis.url, "--workers", 0)

    def disturb(step):
        if step == 0:
            coming.start()
        if step == MID_RIDE:
            until(lambda: balanced(deployment), "the partitions to be shared")
        if step == 60:
            assert going.stop() == 0
            assert second.stop() == 0

    def front(step):
        return second if step % 2 and step < 60 else deployment.api

    assert sunday(deployment.api, rider_id, disturb, front=front) == undisturbed
    assert deployment.api.metric("truebeat_workers") == 1
