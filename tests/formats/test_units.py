"""Units that a file does not name, and that its other columns settle."""

import json

import numpy as np
import pytest

from truebeat.formats import FormatError

from . import examples
from .examples import START, read_one, spell

T = np.arange(0, 600, 2)
SPEED = 3.2 + 0.6 * np.sin(T / 40)  # m/s; slow enough to be believed in km/h or mph too
METRES = np.r_[0, np.cumsum(SPEED[1:] + SPEED[:-1])]
NORTH = 50 + METRES / 111_195
KPH, MPH, MILE = 3.6, 1 / 0.44704, 1609.344


def table(**columns):
    """A double underscore in a name begins its unit."""
    columns = {"time": T, "hr": 120 + T % 7} | columns
    names = [f"{name.replace('__', ' (')}{')' * ('__' in name)}" for name in columns]
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return "\n".join([",".join(names), *(",".join(map(str, row)) for row in rows)]) + "\n"


def assert_speed(content, expected=SPEED):
    recording = read_one(content)
    np.testing.assert_allclose(recording.samples["speed"], expected, atol=0.05)
    assert recording.warnings == []


@pytest.mark.parametrize("factor", [1, KPH, MPH])
@pytest.mark.parametrize(
    "evidence",
    [
        {"lat": NORTH.round(6), "lon": 6},
        {"distance": METRES.round()},
        {"distance__km": (METRES / 1000).round(2)},
        {"miles": (METRES / MILE).round(2)},
        {"distance": np.diff(METRES, prepend=0)},
        {"distance": METRES / 1000, "position_lat": NORTH, "position_long": 6},
    ],
    ids=["positions", "metres", "km", "miles", "metres of each row", "positions beside bare km"],
)
def test_distance_or_positions_settle_the_unit_of_speed(evidence, factor):
    assert_speed(table(speed=SPEED * factor, **evidence))


def test_pauses_restarts_and_reversed_rows_do_not_hide_the_evidence():
    columns = {"speed": SPEED * KPH, "distance": METRES}
    assert_speed(table(time=T + 900 * (T // 100), **columns))
    reversed_rows = {name: values[::-1] for name, values in columns.items()}
    assert_speed(table(time=T[::-1], **reversed_rows), SPEED[::-1])
    laps = read_one(table(time=T % 380, **columns))
    np.testing.assert_allclose(laps.samples["speed"], SPEED, atol=0.01)


def test_positions_that_drift_under_a_trainer_settle_nothing():
    steps = SPEED * 2 / KPH * np.repeat(np.tile([0.2, 1, 3], 4), 25)  # on the whole as if km/h
    assert_speed(table(speed=SPEED, lat=50 + np.cumsum(steps) / 111_195, lon=6))


def test_a_gpx_whose_speed_is_the_one_on_the_screen():
    text = examples.gpx().replace("<power>", "<speed>36</speed><power>")
    assert_speed(text, 10)


@pytest.mark.parametrize(
    ("factor", "unit", "length"), [(KPH, "speed (km/h)", 1000), (MPH, "speed (mph)", MILE)]
)
def test_speed_and_distance_that_may_be_km_or_miles_are_named(factor, unit, length):
    text = table(speed=SPEED * factor, distance=METRES / length)
    recording = read_one(text)
    assert np.isnan(recording.samples["speed"]).all()
    [warning] = recording.warnings
    assert "km or in miles" in warning
    assert repr(unit) in warning
    assert_speed(text.replace("speed", unit))


@pytest.mark.parametrize(("unit", "length"), [("distance (km)", 1000), ("distance (mi)", MILE)])
def test_a_distance_too_short_for_metres_is_named(unit, length):
    text = table(distance=METRES / length)
    [warning] = read_one(text).warnings
    assert repr(unit) in warning
    assert_speed(text.replace("distance", unit))


def test_a_unit_in_the_cells_is_not_settled_again():
    assert_speed(table(speed=[f"{x * KPH:.2f} km/h" for x in SPEED], distance=METRES / 1000))


def test_altitude_beside_miles_is_in_feet_until_it_is_named():
    text = table(mph=SPEED * MPH, altitude=1000)
    recording = read_one(text)
    assert recording.samples["altitude"] == pytest.approx(304.8)
    assert "'altitude (m)'" in recording.warnings[0]
    named = read_one(text.replace("altitude", "altitude (m)"))
    assert (set(named.samples["altitude"]), named.warnings) == ({1000}, [])


@pytest.mark.parametrize("written", [20, 68, 293.15])
def test_a_temperature_that_nobody_rides_in_is_not_celsius(written):
    assert read_one(table(temp=written)).samples["temperature"] == pytest.approx(20)


def test_json_may_give_a_unit_beside_the_values():
    feet = {"data": [1000, 1000], "unit": "ft"}
    streams = {"time": {"data": [0, 1]}, "heartrate": {"data": [90, 91]}, "altitude": feet}
    rows = [{"t": t, "hr": 90, "altitude": {"value": 1000, "unit": "ft"}} for t in (0, 1)]
    connect = {
        "metricDescriptors": [
            {"metricsIndex": 0, "key": "directTimestamp", "unit": {"key": "gmt"}},
            {"metricsIndex": 1, "key": "directElevation", "unit": {"key": "foot"}},
        ],
        "activityDetailMetrics": [{"metrics": [1000 * (START + t), 1000]} for t in (0, 1)],
    }
    for document in (streams, rows, connect):
        assert read_one(json.dumps(document)).samples["altitude"] == pytest.approx(304.8)


@pytest.mark.parametrize(
    "time",
    [T, T * 1000, (T / 60).round(4), (T / 3600).round(6), [spell(t * 60, "%T") for t in T]],
    ids=["s", "ms", "min", "h", "a stopwatch saved as hours"],
)
def test_speed_and_distance_settle_the_unit_of_time(time):
    recording = read_one(table(time=time, kph=SPEED * KPH, km=(METRES / 1000).round(3)))
    np.testing.assert_array_equal(recording.samples["t"], T)
    assert recording.warnings == []


STROKES = np.tile([0.65, 0.64, 0.66, 0.7, 0.68, 0.64], 50)  # s


@pytest.mark.parametrize(("name", "factor"), [("time", 1), ("time__s", 1), ("time", 1000)])
def test_times_that_are_each_strokes_own_are_summed(name, factor):
    columns = {"cadence": 60 / STROKES, "speed": SPEED * KPH, "distance": SPEED * STROKES}
    text = table(time=(STROKES * factor).round(2), **columns)
    text = text.replace("time", name.replace("__s", " (s)"))
    np.testing.assert_allclose(read_one(text).samples["t"], np.cumsum(STROKES))
    assert_speed(text)


@pytest.mark.parametrize(
    ("time", "name"),
    [
        (STROKES, "sample duration (s)"),
        (STROKES * 1000, "sample duration (ms)"),
        (np.ones(len(T)), "sample duration (s)"),
    ],
)
def test_durations_with_nothing_to_bear_them_out_are_named(time, name):
    text = table(time=time)
    with pytest.raises(FormatError, match="does not count up") as refusal:
        read_one(text)
    assert repr(name) in str(refusal.value)
    t = read_one(text.replace("time", name)).samples["t"]
    np.testing.assert_allclose(t, np.cumsum(time) / (1000 if "ms" in name else 1))
