from functools import reduce

import pytest

from truebeat.rider.reliability import Reliability


def rate_after(*faulty_seconds):
    return reduce(lambda r, s: r.after(3600, s), faulty_seconds, Reliability()).fault_rate


def test_sound_rides_lower_the_rate_and_faulty_ones_raise_it():
    assert rate_after(*[0] * 10) < rate_after() / 3
    assert rate_after(600, 600, 600) > 0.5


def test_a_few_wrong_seconds_hardly_count():
    assert rate_after(*[3] * 10) < rate_after() / 2


def test_a_scrap_of_a_ride_hardly_counts():
    assert Reliability().after(3, 0).fault_rate == pytest.approx(rate_after(), abs=0.001)


def test_a_mended_sensor_is_trusted_again():
    assert rate_after(*[600] * 20, *[0] * 20) < 1.3 * rate_after()
