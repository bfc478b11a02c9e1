"""One way to talk to Redis, whether it is a single server or a cluster."""

import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, Self

from redis.asyncio import RedisCluster

from truebeat.runtime.settings import DEFAULT_PARTITIONS, SetupError
from truebeat.store import keys, scripts
from truebeat.store.clients import open_client
from truebeat.store.errors import Unavailable as Unavailable
from truebeat.store.errors import unavailable
from truebeat.store.keys import Partition
from truebeat.store.scripts import Call
from truebeat.store.transport import ClusterTransport, ServerTransport

FORMAT = 1  # of the keys and of every value under them
_BLOCK = 2000  # ms that one read of a stream waits; under the client's timeout


class Position(NamedTuple):
    """A stream id: when the entry was added, by the Redis clock, and a number."""

    ms: int = 0
    serial: int = 0

    @classmethod
    def parse(cls, stored: bytes | None) -> Self:
        return cls(*map(int, stored.split(b"-"))) if stored else cls()

    def __str__(self) -> str:
        return f"{self.ms}-{self.serial}"


class Store:
    """A connection, and the layout that was found behind it."""

    def __init__(self, transport: ServerTransport, replicas: int = 0) -> None:
        self._transport = transport
        self.replicas = replicas  # that must confirm a call that is `replicated`
        self.partitions: list[Partition] = []
        self.secret = b""

    def partition(self, rider_id: str) -> Partition:
        return self.partitions[keys.partition_number(rider_id, len(self.partitions))]

    async def run(self, call: Call, *, replicated: bool = False) -> Any:
        (reply,) = await self.run_all([call], replicated=replicated)
        return reply

    async def run_all(self, calls: Sequence[Call], *, replicated: bool = False) -> list[Any]:
        replies = await self.run_each(calls, replicated=replicated)
        for reply in replies:
            if isinstance(reply, Unavailable):
                raise reply
        return replies

    async def run_each(self, calls: Sequence[Call], *, replicated: bool = False) -> list[Any]:
        """Run calls in one round trip. One that fails has an `Unavailable` for its reply.

        `replicated` is for the writes that a client is told are kept.
        """
        if not calls:
            return []
        replies = await self._transport.run(calls, self.replicas if replicated else 0)
        return [unavailable(r) if isinstance(r, Exception) else r for r in replies]

    async def read(
        self, stream: str, after: Position, count: int, *, wait: bool = True
    ) -> list[tuple[Position, bytes]]:
        """Up to `count` entries after a position. With `wait`, gives them a moment to come."""
        block = ("BLOCK", _BLOCK) if wait else ()
        command: scripts.Command = ("XREAD", "COUNT", count, *block, "STREAMS", stream, str(after))
        reply = await self._transport.read(stream, command)
        if isinstance(reply, Exception):
            raise unavailable(reply) from reply
        entries = reply[0][1] if reply else []
        return [(Position.parse(id_), fields[b"entry"]) for id_, fields in entries]

    async def settle_layout(self, partitions: int | None = None) -> None:
        """Adopt the stored layout. The first process to start on an empty Redis writes it."""
        wanted: dict[str, scripts.Word] = {
            "format": FORMAT,
            "partitions": partitions or DEFAULT_PARTITIONS,
            "secret": self.secret or secrets.token_bytes(32),
        }
        commands: list[scripts.Command] = [("HSETNX", keys.LAYOUT, *x) for x in wanted.items()]
        commands.append(("HMGET", keys.LAYOUT, *wanted))
        replies = await self.run(scripts.write(keys.LAYOUT, commands, even_if_full=True))
        stored_format, count, self.secret = int(replies[-1][0]), int(replies[-1][1]), replies[-1][2]
        if stored_format != FORMAT:
            raise SetupError(f"expected storage format {FORMAT} in Redis, got {stored_format}")
        if partitions not in (None, count):
            raise SetupError(
                f"this Redis is laid out in {count} partitions, not {partitions}; "
                "the number cannot change once it is set"
            )
        if not self.partitions:
            self.partitions = [Partition(number, count) for number in range(count)]


@asynccontextmanager
async def connect(
    url: str, partitions: int | None = None, replicas: int = 0
) -> AsyncIterator[Store]:
    """Open a store, or raise `SetupError` with the cause and without the URL's password."""
    async with open_client(url) as client:
        kind = ClusterTransport if isinstance(client, RedisCluster) else ServerTransport
        store = Store(kind(client), replicas)
        try:
            await store.settle_layout(partitions)
        except Unavailable as error:
            raise SetupError(str(error)) from error
        yield store
