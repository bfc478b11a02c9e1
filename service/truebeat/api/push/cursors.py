"""Cursors: where a client is in each of the streams that its socket follows."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from truebeat.store import feed
from truebeat.store.connection import Position, Store
from truebeat.store.feed import Feed

HEADER = "Truebeat-Cursor"
DESCRIBED: dict[int | str, dict[str, Any]] = {
    200: {
        "headers": {
            HEADER: {
                "description": "Open the socket with this as `after` to go on from this answer.",
                "schema": {"type": "string"},
            }
        }
    }
}
_MARK = re.compile(r"([0-9a-f]{1,12})\.([0-9a-f]{1,12})(?:\.([0-9a-f]{1,8}))?")


class Mark(NamedTuple):
    """A place in one stream."""

    position: Position
    seen: int | None = None  # events of that entry that the client has; None for all of them

    def __str__(self) -> str:
        whole = f"{self.position.ms:x}.{self.position.serial:x}"
        return whole if self.seen is None else f"{whole}.{self.seen:x}"


def feeds_of(store: Store, rider_id: str | None) -> list[Feed]:
    """The streams behind one rider's socket, or behind the socket of all riders."""
    if rider_id is not None:
        return [Feed(store.partition(rider_id))]
    return [Feed(partition, notices_only=True) for partition in store.partitions]


def write(positions: Sequence[Position]) -> str:
    return "_".join(str(Mark(position)) for position in positions)


def read(cursor: str, streams: int) -> list[Mark] | None:
    marks = []
    for part in cursor.split("_"):
        if not (match := _MARK.fullmatch(part)):
            return None
        ms, serial, seen = match.groups()
        marks.append(Mark(Position(int(ms, 16), int(serial, 16)), int(seen, 16) if seen else None))
    return marks if len(marks) == streams else None


async def can_honour(store: Store, source: Feed, mark: Mark, head: Position) -> bool:
    """Whether every event after the mark is still held."""
    if mark == Mark(head):
        return True
    first = await feed.first_from(store, source, mark.position)
    if first is None:
        return False
    # The marked entry may have expired, if the client had all of it and the next one is there.
    return first == mark.position or (
        mark.seen is None and first.serial == mark.position.serial + 1
    )
