"""A partition's newest rows, of all its rides together.

Appending to each ride's own tail each second would cost Redis more than all the rest of a sample's
path. So a commit of many rides appends once, to the journal, and every dozen samples or so the
journal is spilled into the tails. A ride's rows are its log, then its tail, then its journal rows.

The journal is two strings: the rows, and an index with a line `name offset size` for each piece.
A size of 0 says that the ride's earlier pieces have gone into its log, or were erased.
"""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from truebeat.store.history import ROW
from truebeat.store.keys import Partition
from truebeat.store.scripts import Command

_FEW_RIDES = 32  # so few that they may as well go straight to their tails
_ROWS_FOR_EACH_RIDE = range(8, 17)  # at a spill; partitions differ, so they do not spill together
_OPAQUE_ROW = np.dtype(f"V{ROW.itemsize}")


class Rows(NamedTuple):
    """Of some rides, ride after ride."""

    names: Sequence[str] = ()
    counts: NDArray[np.int64] = np.zeros(0, np.int64)  # for each of them
    packed: bytes = b""

    def without_empty_rides(self) -> "Rows":
        if np.count_nonzero(self.counts) == len(self.counts):
            return self
        names = list(itertools.compress(self.names, self.counts.tolist()))
        return Rows(names, self.counts[self.counts > 0], self.packed)


class Journal:
    """The owner's copy. Its methods return the commands that bring Redis into line.

    Rows stay in order of arrival until a spill, so adding one makes no Python object.
    """

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._spill_at = _ROWS_FOR_EACH_RIDE[partition.number % len(_ROWS_FOR_EACH_RIDE)]
        self._clear()

    def _clear(self) -> None:
        self._rows = bytearray()  # as in Redis, dropped ones included
        self._owners = array("q")  # the number of each row's ride
        self._numbers: defaultdict[str, int] = defaultdict(itertools.count().__next__)

    @classmethod
    def read(cls, partition: Partition, index: bytes, rows: bytes) -> Self:
        """The index has its pieces in the order of the rows, with no gaps."""
        journal = cls(partition)
        journal._rows += rows
        for line in index.decode().split("\n")[1:]:
            name, _, size = line.split(" ")
            if count := int(size) // ROW.itemsize:
                journal._owners.extend([journal._numbers[name]] * count)
            else:
                journal._numbers.pop(name, None)
        return journal

    def rows_of(self, name: str) -> bytes:
        if name not in self._numbers:
            return b""
        its = np.frombuffer(self._owners, np.int64) == self._numbers[name]
        return np.frombuffer(self._rows, _OPAQUE_ROW).compress(its).tobytes()

    def drop(self, name: str) -> list[Command]:
        if self._numbers.pop(name, None) is None:
            return []
        return [("APPEND", self._partition.journal_index, f"\n{name} 0 0")]

    def add(self, new: Rows, *, spill: bool) -> tuple[list[Command], Rows]:
        """Also returns what the tails are to get."""
        new, base = new.without_empty_rides(), len(self._rows)
        if not base and (spill or self._is_due(len(new.packed), len(new.names))):
            return [], new
        numbers = np.fromiter(map(self._numbers.__getitem__, new.names), np.int64, len(new.names))
        self._owners.frombytes(numbers.repeat(new.counts).tobytes())
        self._rows += new.packed
        keys = self._partition.journal_index, self._partition.journal_rows
        if spill or self._is_due(len(self._rows), len(self._numbers)):
            return [("DEL", *keys)], self._spill()
        if not new.packed:
            return [], Rows()
        return [("APPEND", keys[0], _index(new, base)), ("APPEND", keys[1], new.packed)], Rows()

    def _is_due(self, size: int, rides: int) -> bool:
        return rides <= _FEW_RIDES or size >= self._spill_at * ROW.itemsize * rides

    def _spill(self) -> Rows:
        """Numbers rise in the order of the names, and a dropped one is never given again."""
        owners, held = np.frombuffer(self._owners, np.int64), self._numbers
        numbers, counts = np.fromiter(held.values(), np.int64, len(held)), np.bincount(owners)
        is_held = np.zeros(len(counts), bool)
        is_held[numbers] = True
        order = owners.argsort(kind="stable")
        rows = np.frombuffer(self._rows, _OPAQUE_ROW).take(order[is_held[owners[order]]])
        self._clear()
        return Rows(list(held), counts[numbers], rows.tobytes())


def _index(rows: Rows, base: int) -> str:
    sizes = rows.counts * ROW.itemsize
    words: list[object] = [None] * (3 * len(sizes))
    words[::3], words[2::3] = rows.names, sizes.tolist()
    words[1::3] = (base + sizes.cumsum() - sizes).tolist()
    return "\n%s %d %d" * len(sizes) % tuple(words)
