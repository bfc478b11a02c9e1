import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from truebeat.store.history import ROW
from truebeat.store.journal import Journal, Rows
from truebeat.store.keys import Partition

PARTITION = Partition(0, 1)
NAMES = [f"rider{number}/100%s" for number in range(60)]
STEPS = st.tuples(
    st.lists(st.sampled_from(NAMES), max_size=40),  # sealed first
    st.sampled_from([0, 1, 20, 45, 60]),  # rides that get rows
    st.sampled_from([False] * 7 + [True]),  # a spill is asked for
)


def apply(commands, stored):
    for verb, *words in commands:
        if verb == "DEL":
            stored.update(dict.fromkeys(words, b""))
        else:
            key, value = words
            stored[key] += value.encode() if isinstance(value, str) else value


@given(st.lists(STEPS, max_size=25), st.integers(0, 2**32))
def test_each_row_is_in_its_rides_tail_or_in_the_journal_for_any_owner(steps, seed):
    rng, journal = np.random.default_rng(seed), Journal(PARTITION)
    stored = dict.fromkeys([PARTITION.journal_index, PARTITION.journal_rows], b"")
    sent, tails = dict.fromkeys(NAMES, b""), dict.fromkeys(NAMES, b"")
    for sealed, rides, spill in steps:
        for name in sealed:
            apply(journal.drop(name), stored)
            sent[name] = tails[name] = b""
        names, counts = rng.permutation(NAMES)[:rides].tolist(), rng.integers(4, size=rides)
        pieces = [rng.bytes(count * ROW.itemsize) for count in counts]
        for name, piece in zip(names, pieces, strict=True):
            sent[name] += piece
        commands, spilled = journal.add(Rows(names, counts, b"".join(pieces)), spill=spill)
        apply(commands, stored)

        assert spilled.counts.all()
        assert spilled.counts.sum() * ROW.itemsize == len(spilled.packed)
        ends = (spilled.counts.cumsum() * ROW.itemsize).tolist()
        for name, start, end in zip(spilled.names, [0, *ends], ends, strict=False):
            tails[name] += spilled.packed[start:end]
        successor = Journal.read(PARTITION, *stored.values())
        for owner in (journal, successor):
            assert {name: tails[name] + owner.rows_of(name) for name in NAMES} == sent
        assert not (spill and any(stored.values()))
        journal = successor if rng.random() < 0.3 else journal
