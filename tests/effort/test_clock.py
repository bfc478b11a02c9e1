import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truebeat.effort.clock import new_clock, tick


def ticked(times):
    dt = np.zeros(len(times))
    tick(new_clock(), np.array(times, float), np.array([len(times)]), dt)
    return dt.tolist()


def test_time_is_what_has_elapsed():
    assert ticked([32, 32.5, 33, 40, 640]) == [1, 0.5, 0.5, 7, 600]


def test_repeated_and_late_samples_are_not_new():
    assert ticked([20, 22, 21, 22, 23, float("nan")]) == [1, 2, 0, 0, 1, 0]


@pytest.mark.parametrize("wild", [1e4, 4e9])
def test_a_wild_timestamp_neither_silences_the_ride_nor_rests_the_rider(wild):
    assert ticked([*range(10), wild, 10, 11, wild, 12]) == [1] * 13 + [0, 1]


def test_a_wild_first_timestamp_is_recovered_from():
    assert ticked([4e9, 1, 2, 3]) == [1, 1, 1, 1]


def test_a_long_pause_counts_once_the_next_sample_confirms_it():
    assert ticked([0, 1, 7201, 7202, 7203]) == [1, 1, 1, 7200, 1]


@settings(deadline=None)
@given(st.lists(st.sampled_from([1, 1, 1, 5, 100, 5000]), min_size=1, max_size=40), st.data())
def test_a_sample_sent_again_is_never_new(steps, data):
    times = np.cumsum(steps).tolist()
    again = data.draw(st.lists(st.sampled_from(times), min_size=1))
    dt = ticked(times + again)
    assert all(dt[: len(times)])
    assert not any(dt[len(times) :])
