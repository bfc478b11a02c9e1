"""A partition's newest rows, of all its rides together.

Appending to each ride's own tail each second would cost Redis more than all the rest of a sample's
path. So a commit of many rides appends once, to the journal, and every dozen samples or so the
journal is spilled into the tails. A ride's rows are its log, then its tail, then its journal rows.

The journal is two strings: the rows, and an index with a line `name offset size` for each piece.
A size of 0 says that the ride's earlier pieces have gone into its log, or were erased.
"""

import itertools
from collections.abc import Sequence
from typing import Self

from truebeat.store.history import ROW
from truebeat.store.keys import Partition
from truebeat.store.scripts import Command

_FEW_RIDES = 32  # so few that they may as well go straight to their tails
_ROWS_FOR_EACH_RIDE = range(8, 17)  # at a spill; partitions differ, so they do not spill together


class Journal:
    """The owner's copy. Its methods return the commands that bring Redis into line."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._rows: dict[str, bytes] = {}
        self._size = 0  # bytes of rows in Redis, dropped ones included
        self._spill_at = _ROWS_FOR_EACH_RIDE[partition.number % len(_ROWS_FOR_EACH_RIDE)]

    @classmethod
    def read(cls, partition: Partition, index: bytes, rows: bytes) -> Self:
        journal = cls(partition)
        journal._size = len(rows)
        for line in index.decode().split("\n")[1:]:
            name, offset, size = line.split(" ")
            piece = rows[int(offset) : int(offset) + int(size)]
            if piece:
                journal._rows[name] = journal.rows_of(name) + piece
            else:
                journal._rows.pop(name, None)
        return journal

    def rows_of(self, name: str) -> bytes:
        return self._rows.get(name, b"")

    def drop(self, name: str) -> list[Command]:
        if self._rows.pop(name, None) is None:
            return []
        return [("APPEND", self._partition.journal_index, f"\n{name} 0 0")]

    def add(
        self, names: Sequence[str], sizes: Sequence[int], rows: bytes, *, spill: bool
    ) -> tuple[list[Command], dict[str, bytes]]:
        """Take `sizes[i]` bytes of rows for each ride. Also returns what the tails are to get."""
        held, base = self._rows, self._size
        starts = itertools.accumulate(sizes, initial=0)
        pieces = [piece for piece in zip(names, starts, sizes, strict=False) if piece[2]]
        for name, start, size in pieces:
            held[name] = held.get(name, b"") + rows[start : start + size]
        self._size += len(rows)
        keys = self._partition.journal_index, self._partition.journal_rows
        full = self._size >= self._spill_at * ROW.itemsize * len(held)
        if spill or full or len(held) <= _FEW_RIDES:
            self._rows, self._size = {}, 0
            return [("DEL", *keys)] if base else [], held
        index = "".join([f"\n{name} {base + start} {size}" for name, start, size in pieces])
        return [("APPEND", keys[0], index), ("APPEND", keys[1], rows)] if rows else [], {}
