"""A replica takes the primary's place: behind one address, under Sentinel, and in a cluster."""

import asyncio
import signal
import time

import pytest

from loadtest.processes import Sentinel, free_port, until
from tests.acl import least_user, refusals
from tests.receiver import Receiver
from tests.relay import Relay
from tests.resharding import cluster
from tests.riding import Ride, open_socket, receive, steady, sunday
from truebeat.runtime.settings import SetupError
from truebeat.store import inbox
from truebeat.store.connection import Position, Unavailable, connect
from truebeat.store.inbox import Erase

RECOVERY = 10.0  # s
PROMPT = ("--repl-diskless-sync-delay", 0)


def until_replicated(primary):
    def confirmed():
        pipeline = primary.client.pipeline(transaction=False)
        return pipeline.publish("tick", "").wait(1, 100).execute()[1]

    until(confirmed, "the replica")


@pytest.fixture
def pair(start_redis):
    flags = (*PROMPT, "--masterauth", "admin")
    primary = start_redis(*flags, password="admin")
    replica = start_redis(*flags, "--replicaof", "127.0.0.1", primary.port, password="admin")
    least_user(primary, replica)
    until_replicated(primary)
    return primary, replica


@pytest.fixture
def address(cleanup, pair):
    relay = cleanup.enter_context(Relay(pair[0].url))
    relay.url = relay.url.replace("http://", "redis://truebeat:s3cret@")
    return relay


def recovers(ride, second):
    began = time.monotonic()
    until(lambda: ride.post(steady(second)).status_code == 202, "a 202")
    return time.monotonic() - began < RECOVERY


def test_a_failover_behind_one_address(pair, address, start_server, cleanup, undisturbed, rider_id):
    old, new = pair
    receiver = cleanup.enter_context(Receiver())
    server = start_server("--redis-url", address.url, "--partitions", 2, env=receiver.env)
    socket = cleanup.enter_context(open_socket(server, rider_id))
    ride = Ride(server, rider_id).send(steady(0))

    def disturb(step):
        if step == 23:
            old.client.execute_command("FAILOVER")
            until(lambda: server.metric("truebeat_redis_fault", cause="not_primary"), "the fault")
            assert server.metric("truebeat_redis_up") == 0
            address.point_at(new.url)
            assert recovers(ride, 1)
            assert server.metric("truebeat_redis_up") == 1

    assert sunday(server, rider_id, disturb) == undisturbed
    ride.finish()
    assert [event["type"] for event in receive(socket)] == ["sample", "sample", "report"]
    assert receiver.report(rider_id)["samples"] == 2
    assert server.http.delete(f"/v1/riders/{rider_id}").status_code == 204
    assert refusals(old, new) == {"info"}


def test_an_idle_process_follows_a_failover_with_its_first_write(pair, address):
    old, new = pair

    async def scenario():
        async with connect(address.url, 1) as store:
            (partition,) = store.partitions
            await asyncio.gather(*(inbox.waiting(store, partition) for _ in range(5)))
            old.client.execute_command("FAILOVER")
            until(lambda: old.client.info()["master_failover_state"] == "no-failover")
            address.point_at(new.url)
            await asyncio.gather(*(inbox.order(store, partition, Erase("a")) for _ in range(5)))
            assert new.client.xlen(partition.inbox) == 5

    asyncio.run(scenario())


def test_a_202_waits_for_a_replica(pair, address, start_server):
    old, new = pair
    flags = ("--workers", 0, "--partitions", 1, "--wait-replicas", 1)
    api = start_server("--redis-url", address.url, *flags, ready=False)
    ride = Ride(api, "anna").send(steady(0, 1))

    new.popen.send_signal(signal.SIGSTOP)
    refused = ride.post(steady(2))
    assert (refused.status_code, "replicas" in refused.text) == (503, True)
    assert api.http.put("/v1/riders/anna", json={"mass": 60}).status_code == 503
    for _ in range(2):  # the second finds nothing left to change on the primary
        assert api.http.put("/v1/riders/anna", json={"mass": None}).status_code == 503
    assert api.metric("truebeat_redis_fault", cause="replicas") == 1

    old.kill()
    new.popen.send_signal(signal.SIGCONT)
    new.client.replicaof("NO", "ONE")
    address.point_at(new.url)
    assert api.metric("truebeat_backlog_samples") >= 2
    assert ride.post(steady(3)).status_code == 503
    old.start()
    old.client.replicaof("127.0.0.1", new.port)
    assert recovers(ride, 3)


def test_sentinel_names_the_primary(pair, start_server, cleanup, folders):
    old, new = pair
    sentinel = cleanup.enter_context(Sentinel(next(folders), "rides", old, "admin"))
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"  # the first is down
    url = f"redis+sentinel://truebeat:s3cret@{hosts}/rides?sentinel_password=admin"
    api = start_server("--redis-url", url, "--workers", 0, ready=False)
    ride = Ride(api, "anna").send(steady(0))

    old.client.execute_command("ACL", "SETUSER", "default", "-replicaof", "-slaveof")  # stays up
    sentinel.client.execute_command("SENTINEL", "FAILOVER", "rides")
    sentinel.says(r"\+promoted-slave")

    def reaches_the_new_primary():
        before = new.client.info()["master_repl_offset"]
        ride.post(steady(*range(1000)))
        return new.client.info()["master_repl_offset"] > before + 10_000

    until(reaches_the_new_primary, "samples on the new primary")
    assert "s3cret" not in api.log

    async def mistaken():
        async with connect(f"redis://:admin@127.0.0.1:{sentinel.port}"):
            pass

    with pytest.raises(SetupError, match=r"redis\+sentinel://"):
        asyncio.run(mistaken())


def test_a_cluster_waits_for_the_replica_of_the_slot(start_cluster, start_redis):
    (old,) = start_cluster(1, *PROMPT)
    new = start_redis("--cluster-enabled", "yes", "--cluster-port", bus := free_port(), *PROMPT)
    cluster(old, "MEET", "127.0.0.1", new.port, bus)
    until(lambda: cluster(old, "MYID") in cluster(new, "NODES"), "the nodes to meet")

    async def scenario():
        async with connect(least_user(old, new), 1, replicas=1) as store:
            (partition,) = store.partitions
            with pytest.raises(Unavailable, match="replicas"):
                await inbox.order(store, partition, Erase("unconfirmed"))
            cluster(new, "REPLICATE", cluster(old, "MYID"))
            until_replicated(old)
            kept = [await inbox.order(store, partition, Erase("before"))]
            cluster(new, "FAILOVER", "TAKEOVER")
            until(lambda: old.client.info()["role"] == "slave", "the failover")
            until_replicated(new)
            kept.append(await inbox.order(store, partition, Erase("after")))
            assert [at for at, _ in await inbox.take(store, partition, Position())][1:] == kept

    asyncio.run(scenario())
    assert refusals(old, new) == {"info"}
