"""Leases, and the fence around a commit."""

import asyncio

import numpy as np
import pytest

from truebeat.store import commit, inbox, leases
from truebeat.store.commit import Commit
from truebeat.store.connection import Position, connect
from truebeat.store.history import ROW
from truebeat.store.journal import Rows


@pytest.fixture
def redis(start_redis):
    return start_redis()


def with_store(redis, scenario):
    async def run():
        async with connect(redis.url, 1) as store:
            await scenario(store, store.partitions[0])

    asyncio.run(run())


def one_row(lease):
    change = Commit(lease, 0)
    change.rows = Rows(["r/a"], np.array([1]), bytes(ROW.itemsize))
    return change


def test_an_owner_that_was_replaced_writes_nothing(redis):
    async def scenario(store, partition):
        first = await leases.claim(store, partition, "first")
        assert await leases.claim(store, partition, "second") is None
        redis.client.hset(partition.key, "expires", 0)
        second = await leases.claim(store, partition, "second")
        assert second.strikes == 1
        assert await commit.write(store, [one_row(first)]) == [None]
        terms = {"event_retention": 1000, "ride_retention": 1000, "idle": 1000}
        assert await leases.renew(store, [first], **terms) == [None]
        await leases.release(store, [first])
        assert not redis.client.exists(partition.tail("r/a"))
        assert await commit.write(store, [one_row(second)]) != [None]
        assert redis.client.strlen(partition.tail("r/a")) == ROW.itemsize

    with_store(redis, scenario)


def test_a_commit_that_arrives_twice_is_written_once(redis):
    async def scenario(store, partition):
        call = one_row(await leases.claim(store, partition, "worker")).call()
        first, second = await store.run_all([call, call])
        assert (first > 0, second) == (True, None)
        assert redis.client.strlen(partition.tail("r/a")) == ROW.itemsize

    with_store(redis, scenario)


def test_an_owner_that_is_ahead_of_redis_is_stopped(redis):
    async def scenario(store, partition):
        lease = await leases.claim(store, partition, "worker")
        await commit.write(store, [one_row(lease)])
        redis.client.hset(partition.key, "turn", 0)  # as after a failover that lost the commit
        assert await commit.write(store, [one_row(lease)]) == [None]

    with_store(redis, scenario)


def test_an_owner_that_read_another_inbox_trims_nothing(redis):
    async def scenario(store, partition):
        lease = await leases.claim(store, partition, "worker")
        for position in ("1-0", "2-0", "4-0"):
            redis.client.xadd(partition.inbox, {"entry": b""}, position)
        change = Commit(lease, 0)
        change.settled = [Position(1), Position(3), Position(4)]  # the second from an old primary
        assert await commit.write(store, [change]) == [None]
        assert await inbox.waiting(store, partition) == (Position(1), Position(4))
        change.settled = [Position(1), Position(2)]
        assert await commit.write(store, [change]) != [None]
        assert await inbox.waiting(store, partition) == (Position(4), Position(4))

    with_store(redis, scenario)
