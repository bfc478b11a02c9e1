"""The entries of one inbox that are still to be done, and which of them may be done next.

Each rider's entries are done in order, but samples may overtake what another rider waits for. An
entry leaves the inbox only once all before it have. If the worker dies before that, the next one
takes those samples for re-sent ones.
"""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from truebeat.core.samples import SAMPLE
from truebeat.store.connection import Position
from truebeat.store.inbox import SLICE, Delivery, Entry, Erase, Order, Preview
from truebeat.store.keys import riders_of

_MOST_OVERTAKEN = 8  # entries; in a stream of large bodies, all that follow would wait too


@dataclass(eq=False)
class _Item:
    position: Position
    entry: Entry  # of a long delivery, what is left of it
    samples: int  # that the whole of it adds to the backlog

    @cached_property
    def riders(self) -> frozenset[str]:
        entry = self.entry
        if isinstance(entry, Erase):
            return frozenset([entry.rider_id])
        return riders_of(entry.rides if isinstance(entry, Delivery) else [entry.ride])


class Pending:
    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._done: list[tuple[Position, int]] = []  # in order; not yet settled

    def __len__(self) -> int:
        return len(self._items)

    @property
    def oldest(self) -> Position:
        return self._items[0].position

    @property
    def order(self) -> Order | None:
        """The oldest entry, if it is an order. It stays so until it is `executed`."""
        entry = self._items[0].entry if self._items else None
        return None if isinstance(entry, Delivery) else entry

    def add(self, entries: Iterable[tuple[Position, Entry]]) -> None:
        for position, entry in entries:
            samples = entry.samples if isinstance(entry, Delivery | Preview) else 0
            self._items.append(_Item(position, entry, samples))

    def executed(self) -> None:
        self._finish(self._items[0])

    def has_samples(self, busy: set[str] | None) -> bool:
        return any(_ready(self._items, busy))

    def take(self, most: int, busy: set[str] | None) -> list[tuple[Position, Delivery]]:
        """The next deliveries, until they hold `most` samples, and a slice of any long one.

        `busy` has riders whose samples must wait. With None, nothing overtakes and nothing is cut.
        """
        taken = []
        for item, delivery in _ready(self._items.copy(), busy):
            if busy is not None and _is_long(item, delivery):
                delivery, item.entry = _cut(delivery)
            else:
                self._finish(item)
                most -= min(item.samples, SLICE)
            taken.append((item.position, delivery))
            if most <= 0:
                break
        return taken

    def settle(self) -> tuple[list[Position], int]:
        """The entries that may now leave the inbox, and their samples."""
        count = bisect.bisect(self._done, (self.oldest, 0)) if self._items else len(self._done)
        settled, self._done = self._done[:count], self._done[count:]
        return [position for position, _ in settled], sum(samples for _, samples in settled)

    def _finish(self, item: _Item) -> None:
        self._items.remove(item)
        bisect.insort(self._done, (item.position, item.samples))


def _ready(items: list[_Item], busy: set[str] | None) -> Iterator[tuple[_Item, Delivery]]:
    waiting, overtaken = [frozenset(busy)] if busy else [], 0
    for item in items:
        entry = item.entry
        if isinstance(entry, Delivery) and all(item.riders.isdisjoint(each) for each in waiting):
            is_long = _is_long(item, entry)
            yield item, entry
            if not is_long:
                continue
        overtaken += 1
        if busy is None or overtaken > _MOST_OVERTAKEN:
            return
        waiting.append(item.riders)


def _is_long(item: _Item, left: Delivery) -> bool:
    return item.samples > SLICE and left.samples > SLICE


def _cut(delivery: Delivery) -> tuple[Delivery, Delivery]:
    """The first slice and the rest."""
    parts = Delivery([], [], [], delivery.sensors), Delivery([], [], [], delivery.sensors)
    room = SLICE * SAMPLE.itemsize
    for ride, sport, piece in zip(delivery.rides, delivery.sports, delivery.pieces, strict=True):
        for part, records in zip(parts, (piece[:room], piece[room:]), strict=True):
            if records:
                part.rides.append(ride)
                part.sports.append(sport)
                part.pieces.append(records)
        room = max(room - len(piece), 0)
    return parts
