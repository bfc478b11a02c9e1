"""Workers with engines and settings of the test's choosing, behind a real API and Redis."""

import asyncio
import shutil
import threading
import time

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.numpy import save_file

from loadtest.processes import PATIENCE, Redis, Server, until
from tests.riding import T0, Ride, as_columns, faulty, open_socket, receive, simulated, steady
from tests.working import Death, worker
from truebeat.engine import Engine
from truebeat.engine.artifacts import packaged_dir
from truebeat.report.columns import columns
from truebeat.runtime.devices import choose_device
from truebeat.runtime.settings import MAX_RIDE_SAMPLES, WorkerSettings
from truebeat.store import keys, leases
from truebeat.store.connection import connect
from truebeat.store.history import History
from truebeat.worker import guard, loop, pending
from truebeat.worker.metrics import Metrics

POISON = 666.0  # W


class Poisoned:
    def __init__(self, engine, error):
        self._engine, self._error = engine, error

    def __getattr__(self, name):
        return getattr(self._engine, name)

    def advance(self, table, rows, samples, counts):
        if (samples["power"] == POISON).any():
            raise self._error(f"cannot take {POISON} W")
        return self._engine.advance(table, rows, samples, counts)


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def api(tmp_path_factory, redis):
    flags = ["--redis-url", redis.url, "--workers", 0, "--partitions", 1, "--max-backlog", 5000]
    with Server(tmp_path_factory.mktemp("api"), *flags) as running:
        yield running.alive()


@pytest.fixture
def working(api, redis, engine, monkeypatch):
    """Runs a worker for the length of a `with`, in a thread."""
    monkeypatch.setattr(loop, "_BEAT", 0.05)
    return lambda engine=engine, **settings: worker(redis.url, engine, **settings)


def post_together(api, rider_id, **rides):
    body = [{"rider_id": rider_id, "ride_id": k, "samples": v} for k, v in rides.items()]
    api.http.post("/v1/samples", json={"rides": body}).raise_for_status()


def lapse(redis):
    """Spare the wait for a dead worker's lease."""
    redis.client.hset(keys.Partition(0, 1).key, "expires", 0)
    redis.client.delete(keys.WORKERS)


def test_the_service_says_what_the_engine_says(api, working, engine, rider_id):
    samples, ride = faulty(), Ride(api, rider_id)
    for piece in np.array_split(samples, [1, 130, 131, 390]):
        with working():  # each piece goes to a new owner, who has only what Redis has
            ride.send(piece).judged(int(piece["t"][-1] - T0 + 1))
    with working():
        ride.finish()
    state = engine.start(float(T0))
    assert ride.view("live") == columns(engine.run(state, samples).results)
    assert ride.view("final") == columns(engine.finish(state, samples).results)


class Held:
    """An engine whose finishes wait to be let go, and may then die."""

    def __init__(self, engine, dies):
        self._engine, self._dies = engine, dies
        self.entered, self.let_go = threading.Event(), threading.Event()

    def __getattr__(self, name):
        return getattr(self._engine, name)

    def finish(self, *given):
        self.entered.set()
        assert self.let_go.wait(PATIENCE)
        if self._dies:
            raise Death
        return self._engine.finish(*given)


@pytest.mark.parametrize("dies", [False, True])
def test_a_long_finish_holds_up_only_its_own_rider(api, redis, working, engine, rider_id, dies):
    held, other = Held(engine, dies), f"{rider_id}-other"
    with open_socket(api, other) as others, open_socket(api, rider_id) as own:
        with working(held) as metrics:
            long = Ride(api, rider_id).send(simulated())
            api.http.post(f"{long.path}/finish", headers={"Prefer": "respond-async"})
            assert held.entered.wait(PATIENCE)
            Ride(api, rider_id, "next").send(steady(9000))
            for second in range(3):
                Ride(api, other).send(steady(second))
                assert [event["t"] for event in receive(others, "sample")] == [T0 + second]
            held.let_go.set()
            until(lambda: metrics.deaths if dies else long.report()["status"] == "finished")
        if dies:
            lapse(redis)
        with working():
            assert Ride(api, other).send(steady(3)).finish()["samples"] == 4
            assert [event.get("t") for event in receive(others)] == [T0 + 3, None]
            events = receive(own, "sample", 601)
    assert [(event["type"], event["ride_id"]) for event in events[-2:]] == [
        ("report", "a"),
        ("sample", "next"),
    ]
    assert api.metric("truebeat_backlog_samples") == 0


def test_a_long_delivery_is_judged_in_slices_that_others_overtake(
    api, working, engine, rider_id, monkeypatch
):
    monkeypatch.setattr(pending, "SLICE", 170)
    samples, other, batches = faulty(seconds=1000), f"{rider_id}-other", []
    long = Ride(api, rider_id).send(samples[:900]).send(samples[900:])
    Ride(api, other).send(steady(0, 1))

    class Counting(Held):
        def advance(self, table, rows, samples, counts):
            batches.append(counts.tolist())
            return engine.advance(table, rows, samples, counts)

    with working(Counting(engine, dies=False)):
        long.judged(1000)
        assert long.view("live") == columns(engine.run(engine.start(float(T0)), samples).results)
    assert batches == [[170, 2], [170], [170], [170], [170], [150]]


def test_a_crowd_loses_nothing_in_the_journal(api, redis, working, engine, rider_id, monkeypatch):
    monkeypatch.setattr(guard, "_CACHED_RIDES", 7)
    rides = {f"{rider_id}-{seed}": simulated(seed % 5, 300, day=seed) for seed in range(40)}
    erased, finished, *others = rides
    wanted = {
        rider: engine.run(engine.start(float(samples["t"][0])), samples).results
        for rider, samples in rides.items()
    }
    journal, journalled = keys.Partition(0, 1).journal_rows, 0
    for start in range(0, 300, 75):
        with working():
            for end in range(start + 3, start + 76, 3):
                body = [
                    {
                        "rider_id": rider,
                        "ride_id": "a",
                        "samples": as_columns(samples[end - 3 : end]),
                    }
                    for rider, samples in rides.items()
                ]
                api.http.post("/v1/samples", json={"rides": body}).raise_for_status()
                rider = others[end % len(others)]
                assert Ride(api, rider).judged(end).view("live") == columns(wanted[rider][:end])
                journalled += redis.client.exists(journal)
                if end % 50 == 0:
                    Ride(api, finished).finish(learn=False)
                if end == 102:
                    api.http.delete(f"/v1/riders/{erased}").raise_for_status()
                    assert not redis.client.exists(journal)
    assert 30 < journalled < 100
    assert Ride(api, erased).view("live")["t"] == rides[erased]["t"][102:].tolist()
    for rider in (finished, *others):
        assert Ride(api, rider).view("live") == columns(wanted[rider])
    with working():
        for rider in rides:
            api.http.delete(f"/v1/riders/{rider}").raise_for_status()


def test_other_artifacts_take_over_riders_and_live_rides(api, working, engine, rider_id, tmp_path):
    weights = shutil.copytree(packaged_dir(), tmp_path / "model") / "predictor.safetensors"
    with safe_open(weights, "np") as stored:
        names, metadata = stored.keys(), stored.metadata()
        tensors = {name: stored.get_tensor(name) for name in names}
    changed = {name: t + 0.05 if name.endswith("straight") else t for name, t in tensors.items()}
    save_file({name: np.asarray(t) for name, t in changed.items()}, weights, metadata)
    retrained = Engine.load(weights.parent)
    assert retrained.version != engine.version

    earlier, samples, ride = simulated(), simulated(day=1), Ride(api, rider_id, "b")
    with working():
        Ride(api, rider_id).send(earlier).finish()
        said = ride.send(samples[:250]).send(samples[250:300]).judged(300).view("live")
    with working(retrained):
        assert ride.send(samples[300:]).finish()["samples"] == 600

    # What was said stays, and the rest is as if the new model had had the ride from its start.
    embedding = engine.learn(None, engine.finish(engine.start(float(T0)), earlier))
    state = retrained.start(float(samples["t"][0]), embedding=embedding)
    rest = columns(retrained.run(state, samples).results[300:])
    assert ride.view("live") == {name: said[name] + rest[name] for name in said}
    assert api.http.get(f"/v1/riders/{rider_id}").json()["rides_learned"] == 2


@pytest.mark.parametrize("at_once", [1, 512])
def test_a_ride_that_fails_the_engine_is_set_aside(
    api, working, engine, rider_id, caplog, monkeypatch, at_once
):
    monkeypatch.setattr(guard, "_CACHED_RIDES", at_once)
    with working(Poisoned(engine, RuntimeError)) as metrics:
        bad = steady(0, 1, power=POISON)
        post_together(api, rider_id, a=steady(0, 1), bad=bad, b=steady(0, 1), c=steady(0, 1))
        post_together(api, rider_id, a=steady(2), bad=steady(2), b=steady(2), c=steady(2))
        reports = {name: Ride(api, rider_id, name).finish() for name in ("a", "bad", "b", "c")}
    assert [bool(report["warnings"]) for report in reports.values()] == [False, True, False, False]
    assert [len(Ride(api, rider_id, name).view("live")["t"]) for name in reports] == [3, 0, 3, 3]
    assert Ride(api, rider_id, "bad").view("final")["power"] == [POISON, POISON, 200]
    assert metrics.registry.get_sample_value("truebeat_rides_set_aside_total") == 1
    assert f"{rider_id}/bad is set aside" in caplog.text
    assert "666.0" not in caplog.text


def test_a_ride_that_kills_workers_is_found(api, redis, working, engine, rider_id):
    post_together(api, rider_id, a=steady(0, 1), bad=steady(0, power=POISON), b=steady(0, 1))
    for _ in range(3):
        with working(Poisoned(engine, Death)) as metrics:
            until(lambda: metrics.deaths, "the worker to die")
        lapse(redis)
    with working(Poisoned(engine, Death)) as metrics:
        reports = [Ride(api, rider_id, name).finish() for name in ("a", "bad", "b")]
    assert not metrics.deaths
    assert [bool(report["warnings"]) for report in reports] == [False, True, False]


def test_a_broken_device_ends_the_worker_and_blames_no_ride(api, redis, working, engine, rider_id):
    broken = Poisoned(engine, RuntimeError)
    broken.run = lambda *_: 1 / 0
    ride = Ride(api, rider_id).send(steady(0, 1, power=POISON))
    with working(broken) as metrics:
        until(lambda: metrics.deaths, "the worker to die")
    lapse(redis)
    with working():
        assert ride.finish()["warnings"] == []
    assert ride.view("live")["power"] == [POISON, POISON]


def test_a_stop_does_not_wait_for_work_that_is_stuck(
    api, redis, working, engine, monkeypatch, rider_id
):
    monkeypatch.setattr(loop, "_STOP_PATIENCE", 0.1)
    stuck, began, freed = Poisoned(engine, Death), threading.Event(), threading.Event()
    stuck.advance = lambda *given: (began.set(), freed.wait(PATIENCE), engine.advance(*given))[-1]
    ride = Ride(api, rider_id).send(steady(*range(3000)))  # enough to be judged in a thread

    async def stop_meanwhile():
        async with connect(redis.url) as store:
            worker = loop.Worker(store, stuck, WorkerSettings(), Metrics("test"))
            running = asyncio.create_task(worker.run())
            await asyncio.to_thread(began.wait, PATIENCE)
            worker.stop()
            await running
            freed.set()

    asyncio.run(stop_meanwhile())
    assert api.metric("truebeat_partitions_unowned") == 1
    assert api.metric("truebeat_backlog_samples") == 3000
    with working():
        assert ride.finish()["samples"] == 3000


def test_an_idle_ride_finishes_and_then_expires_but_its_rider_stays(api, redis, working, rider_id):
    ride = Ride(api, rider_id)
    with working(idle_timeout=0.3, ride_retention=1.0, event_retention=0.5):
        with open_socket(api, rider_id) as socket:
            ride.send(simulated())
            events = receive(socket)
        assert events[-1]["samples"] == 600
        until(lambda: api.http.get(ride.path).status_code == 404, "the ride to expire")
        until(lambda: not redis.client.xlen(keys.Partition(0, 1).events), "the events to expire")
        with open_socket(api, rider_id, events[5]["id"]) as socket:
            assert [event["type"] for event in receive(socket, "gap")] == ["gap"]
        with open_socket(api, rider_id, events[-1]["id"]) as socket:  # it missed nothing
            ride.send(simulated())
            assert "gap" not in {event["type"] for event in receive(socket)}
    assert api.http.get(f"/v1/riders/{rider_id}").json()["rides_learned"] == 1


def test_a_ride_whose_samples_are_in_the_backlog_is_not_idle(api, working, rider_id):
    ride = Ride(api, rider_id)
    with open_socket(api, rider_id) as socket:
        with working():
            ride.send(steady(0)).judged(1)
        ride.send(steady(1))
        time.sleep(1.5)
        with working(idle_timeout=1.0):
            assert receive(socket)[-1]["samples"] == 2


def test_with_no_worker_samples_wait_until_the_backlog_is_full(api, working, rider_id):
    ride = Ride(api, rider_id).send(steady(*range(5000)))
    refused = ride.post(steady(5000))
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert api.http.get("/readyz").json()["detail"] == "no worker is running"
    assert api.metric("truebeat_backlog_samples") == 5000
    with working():
        assert ride.judged(5000).send(steady(5000)).finish()["samples"] == 5001
    assert api.metric("truebeat_backlog_samples") == 0


def test_a_bulk_send_leaves_room_in_the_backlog_for_live_samples(api, working, rider_id):
    bulk = Ride(api, f"{rider_id}-bulk").send(steady(*range(40_000)))
    assert bulk.post(steady(*range(40_000, 80_000))).status_code == 429
    live = Ride(api, rider_id).send(steady(*range(5000)))
    assert live.post(steady(5000)).status_code == 429
    with working():
        assert (bulk.finish()["samples"], live.finish()["samples"]) == (40_000, 5000)
    # The room ends with the bulk send.
    assert live.send(steady(*range(5000, 10_000))).post(steady(10_000)).status_code == 429
    with working():
        assert live.finish()["samples"] == 10_000


def test_a_full_redis_refuses_samples_and_judges_those_it_took(api, redis, working, rider_id):
    ride = Ride(api, rider_id).send(steady(*range(100)))
    redis.client.config_set("maxmemory", 1)
    try:
        with working():
            refused = ride.post(steady(100))
            assert (refused.status_code, refused.json()["detail"]) == (503, "Redis is full")
            assert "Retry-After" in refused.headers
            assert ride.finish()["samples"] == 100
            assert api.http.get("/readyz").json()["detail"] == "Redis is full"
            assert api.metric("truebeat_redis_fault", cause="memory") == 1
            assert api.metric("truebeat_workers") == 1
            assert api.http.delete(f"/v1/riders/{rider_id}").status_code == 204
    finally:
        redis.client.config_set("maxmemory", 0)


def test_erasing_leaves_no_key_of_the_rider(api, redis, working, rider_id):
    with working():
        Ride(api, rider_id, "a").send(faulty()).finish()
        Ride(api, rider_id, "b").send(faulty(day=1)).judged(600).send(steady(90000))
        assert redis.client.keys(f"*{rider_id}*")
        api.http.delete(f"/v1/riders/{rider_id}").raise_for_status()
        assert redis.client.keys(f"*{rider_id}*") == []
        assert rider_id not in api.http.get("/v1/rides").text
        assert Ride(api, rider_id, "b").send(steady(5)).finish()["samples"] == 1


def test_posting_the_ride_so_far_again_and_again_stores_it_once(api, redis, working, rider_id):
    samples, ride = simulated(seconds=3000), Ride(api, rider_id)
    with working():
        for end in range(300, 3001, 300):
            ride.send(samples[:end]).judged(end)
    log = redis.client.lrange(keys.Partition(0, 1).log(f"{rider_id}/a"), 0, -1)
    assert len(History.from_chunks(log).samples) == 3000


def test_a_ride_at_its_length_limit_takes_no_more(api, working, rider_id):
    ride = Ride(api, rider_id)
    with working():
        for at in range(0, MAX_RIDE_SAMPLES, 100_000):
            ride.send({"t": list(range(at, at + 100_000))})
            until(lambda: api.metric("truebeat_backlog_samples") == 0)
        Ride(api, rider_id, "next").send(steady(0))
        refused = ride.post(steady(0))
        assert refused.status_code == 413
        assert "at most 400,000 samples" in refused.json()["detail"]
        api.http.delete(f"/v1/riders/{rider_id}").raise_for_status()
        assert ride.send(steady(0)).finish()["samples"] == 1


def test_a_redis_that_comes_back_empty_is_used_afresh(api, redis, working, rider_id):
    with working(), open_socket(api, rider_id) as socket:
        Ride(api, rider_id).send(steady(0)).finish()
        receive(socket)
        redis.client.flushall()
        assert Ride(api, rider_id).send(steady(1)).finish()["samples"] == 1
        assert [event["type"] for event in receive(socket)] == ["gap", "sample", "report"]
        until(lambda: redis.client.hget(keys.LAYOUT, "partitions") == b"1", "the layout")


def test_workers_take_gpus_in_turn(monkeypatch, redis):
    async def turns():
        async with connect(redis.url) as store:
            return [await leases.next_turn(store) for _ in range(3)]

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr("truebeat.runtime.devices._probe", lambda device: None)
    assert [choose_device("auto", t) for t in asyncio.run(turns())] == [
        "cuda:0",
        "cuda:1",
        "cuda:0",
    ]
    assert choose_device("cpu", 1) == "cpu"
