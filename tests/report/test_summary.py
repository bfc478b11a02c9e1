import json

import numpy as np
import pytest

from truebeat.core.riders import Profile
from truebeat.core.samples import RESULT
from truebeat.report.summary import summarise

RIDER = Profile(max_heart_rate=200)


def results(t, heart_rate=np.nan, power=np.nan, **clean):
    rows = np.zeros(len(t), RESULT)
    rows["t"] = t
    rows["heart_rate"] = rows["heart_rate_clean"] = heart_rate
    rows["power"] = rows["power_clean"] = power
    for name, values in clean.items():
        rows[name] = values
    return rows


def test_load_is_minutes_times_zone_number():
    heart_rate = np.repeat([99, 100, 120, 159, 160, 180, 210], 60)
    summary = summarise(results(np.arange(420), heart_rate), RIDER)
    assert summary.before.time_in_zones == [60, 60, 60, 60, 120]
    assert summary.before.training_load == 1 + 2 + 3 + 4 + 2 * 5
    assert (summary.max_heart_rate, summary.max_heart_rate_source) == (200, "profile")


def test_a_rider_without_a_maximum_is_told_of_the_default():
    summary = summarise(results(np.arange(60), 171), Profile(mass=70))
    assert (summary.max_heart_rate, summary.max_heart_rate_source) == (190, "default")
    assert summary.after.time_in_zones == [0, 0, 0, 0, 60]


def test_before_uses_readings_and_after_uses_clean_values():
    readings = np.repeat([75, np.nan], 300)
    ride = results(np.arange(600), readings, 100, heart_rate_clean=150, power_clean=200)
    before, after = summarise(ride, RIDER).before, summarise(ride, RIDER).after
    assert (before.training_load, before.mean_heart_rate, before.normalised_power) == (0, 75, 100)
    assert (after.training_load, after.mean_heart_rate, after.normalised_power) == (30, 150, 200)


def test_normalised_power_follows_its_definition():
    power = np.random.default_rng(0).integers(0, 600, 900).astype(float)
    power[300:500] += 300
    rolling = np.convolve(power, np.ones(30) / 30, "valid")
    summary = summarise(results(np.arange(900), power=power))
    assert summary.before.normalised_power == pytest.approx(np.mean(rolling**4) ** 0.25, abs=0.06)


def test_pauses_smart_recording_and_order_change_nothing():
    t = np.arange(1200)
    heart_rate, power = np.repeat([120, 170], 600), np.repeat([100, 300], 600)
    whole = results(t, heart_rate, power)
    expected = summarise(whole, RIDER)
    assert expected.duration == 1200
    assert summarise(results(t + 3600 * (t >= 500), heart_rate, power), RIDER) == expected
    assert summarise(whole[(t >= 600) | (t % 6 == 0)], RIDER) == expected
    assert summarise(whole[::-1], RIDER) == expected


def test_a_value_a_minute_counts_in_full():
    assert summarise(results(np.arange(0, 3600, 60), 110), RIDER).after.training_load == 60


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, -3e38])
@pytest.mark.parametrize("t", [[], [5], [5, 5, 5], [0, 1e300], list(range(90))])
def test_json_holds_no_nan_or_infinity(t, value):
    json.dumps(summarise(results(t, value, value)).model_dump(), allow_nan=False)
