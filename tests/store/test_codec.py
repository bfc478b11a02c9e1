import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.riding import simulated
from truebeat.core.samples import CHANNELS, RESULT, SAMPLE, merge, pack
from truebeat.store import codec, keys
from truebeat.store.history import ROW, History, news, tail_rows

READINGS = st.one_of(
    st.floats(width=32), st.integers(-3, 300), st.integers(-9999, 9999).map(lambda n: n / 100)
)
ROWS = st.lists(st.tuples(st.floats(), *[READINGS] * len(CHANNELS)), max_size=6)


def assert_same(found, wanted):
    for name in wanted.dtype.names:
        np.testing.assert_array_equal(found[name], wanted[name])


@settings(deadline=None, derandomize=True, max_examples=150)
@given(ROWS)
def test_any_reading_comes_back_exactly(rows):
    table = np.array(rows, SAMPLE)
    assert_same(codec.expand(codec.compress(table), SAMPLE), table)


@settings(deadline=None, derandomize=True, max_examples=50)
@given(st.lists(ROWS, max_size=4))
def test_tables_with_unlike_decimals_come_back_as_one(parts):
    stored = [codec.compress(np.array(rows, SAMPLE)) for rows in parts]
    wanted = np.array([row for rows in parts for row in rows], SAMPLE)
    assert_same(codec.expand_all(stored, SAMPLE), wanted)


@pytest.mark.parametrize("late", [0.5, 0.001, np.pi, 1e20, -np.inf])
def test_a_late_reading_may_need_more_decimals_than_the_first(late):
    table = pack(np.arange(100), speed=[*range(99), 0])
    table["speed"][-1] = late
    assert_same(codec.expand(codec.compress(table), SAMPLE), table)


def test_a_ride_shrinks_to_a_third():
    samples = simulated(seconds=3600)
    assert len(codec.compress(samples)) < samples.nbytes / 3


def test_a_column_that_was_added_leaves_the_older_ones_as_earlier_releases_read_them():
    bare = np.zeros(50, RESULT)
    bare["t"], bare["power"] = np.arange(50), 200
    banded = bare.copy()
    banded["power_sd"] = np.linspace(0, 65535, 50)
    stored = [codec.compress(table) for table in (bare, banded)]
    assert_same(codec.expand_all(stored, RESULT), np.concatenate([bare, banded]))
    assert zlib.decompress(stored[0][5:]) == zlib.decompress(stored[1][5:])
    with pytest.raises(ValueError, match="cut short"):
        codec.expand(stored[1][:-6], RESULT)


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="expected table format 1, got 2"):
        codec.expand(b"\x02" + codec.compress(simulated(seconds=60))[1:], SAMPLE)


def test_what_is_stored_keeps_its_shape():
    """Change any of these, and the data of every deployment needs a new format version."""
    assert CHANNELS == (
        "heart_rate",
        "power",
        "cadence",
        "speed",
        "altitude",
        "grade",
        "temperature",
    )
    assert (SAMPLE.itemsize, RESULT.itemsize, ROW.itemsize) == (36, 40, 76)
    assert [keys.partition_number(rider, 16) for rider in ("r1", "anna")] == [1, 7]
    assert keys.Partition(3, 16).ride("r1/a") == "tb:{3.0}:ride:r1/a"


def test_a_tail_keeps_every_sample_and_only_real_results():
    samples = simulated(seconds=60)[:5]
    results = np.zeros(3, RESULT)
    results["t"] = [10, 20, 21]
    rows = tail_rows(samples, np.array([2, 1, 2]), results, np.array([1, 0, 2]))
    cuts = [rows[a * ROW.itemsize : b * ROW.itemsize] for a, b in ((0, 2), (2, 3), (3, 5))]
    tails = [History.from_tail(cut) for cut in cuts]
    assert [tail.results["t"].tolist() for tail in tails] == [[10], [], [20, 21]]
    assert_same(History.from_chunks([tail.sealed().chunk for tail in tails]).samples, samples)


PARTIAL = st.lists(st.tuples(st.integers(0, 4), *[st.sampled_from([np.nan, 90, 120])] * 2))


@settings(deadline=None, derandomize=True)
@given(PARTIAL, PARTIAL)
def test_dropping_repeats_never_changes_the_merged_ride(earlier, later):
    known, sent = (
        pack(table[:, 0], heart_rate=table[:, 1], power=table[:, 2])
        for table in (np.reshape(earlier, (-1, 3)), np.reshape(later, (-1, 3)))
    )
    kept = np.concatenate([known, news(known, sent)])
    assert_same(merge(kept), merge(np.concatenate([known, sent])))
    assert len(news(kept, sent)) == 0
