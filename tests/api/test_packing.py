import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truebeat.api.problems import Problem
from truebeat.api.requests import packing, payloads
from truebeat.api.requests.bodies import validate
from truebeat.store.inbox import unpack


def read(samples):
    body = samples if isinstance(samples, bytes) else json.dumps({"samples": samples}).encode()
    ((_, _, _, records),) = packing.one_ride(body, "r", "a").pieces
    return unpack(records)


def test_rows_and_columns_are_the_same_samples():
    rows = [{"t": "2024-12-20T01:00:00+01:00", "power": 0}, {"t": 1734652801.5, "heart_rate": 90}]
    columns = {"t": [1734652800, 1734652801.5], "power": [0, None], "heart_rate": [255, 90]}
    assert read(rows).tobytes() == read(columns).tobytes()
    assert read(rows)["t"].tolist() == [1734652800, 1734652801.5]


def test_partial_samples_are_merged_and_a_sentinel_hides_no_reading():
    merged = read([{"t": 2}, {"t": 1, "heart_rate": 0, "power": 200}, {"t": 1, "heart_rate": 140}])
    assert merged[["t", "heart_rate", "power"]][0].tolist() == (1, 140, 200)
    assert len(merged) == 2


def test_a_ride_named_twice_in_a_body_is_one_piece():
    halves = [{"t": 1, "power": 200}, {"t": 1, "heart_rate": 140}]
    rides = [{"rider_id": "r", "ride_id": "a", "samples": [half]} for half in halves]
    ((_, _, _, records),), sent, *_ = packing.many_rides(json.dumps({"rides": rides}).encode())
    assert (sent, unpack(records)[["heart_rate", "power"]].tolist()) == (2, [(140, 200)])


@pytest.mark.parametrize("reading", [b"NaN", b"Infinity", b"-1e999", b"1e300", b"9" * 30, b"-40"])
def test_an_impossible_reading_is_taken(reading):
    power = read(b'{"samples": [{"t": 1, "power": %s}]}' % reading)["power"]
    assert np.isnan(power).all() if reading == b"NaN" else np.isfinite(power).all()


@pytest.mark.parametrize(
    ("body", "field", "cause"),
    [
        ({"samples": [{"t": 1}, {"power": 1}]}, "samples[1].t", "required"),
        ({"samples": [{"t": "2024-12-20T01:00:00"}]}, "samples[0].t", "offset"),
        ({"samples": [{"t": 1734652800000}]}, "samples[0].t", "milliseconds"),
        ({"samples": [{"t": float("nan")}]}, "samples[0].t", "seconds"),
        ({"samples": [{"t": True}]}, "samples[0].t", "seconds"),
        ({"samples": [{"t": 1, "power": "240"}]}, "samples[0].power", "number"),
        ({"samples": {"t": [1, None]}}, "samples.t[1]", "seconds"),
        ({"samples": {"t": [1, 2], "power": [1]}}, "samples", "power to have as many"),
        ({"samples": {"t": [1], "power": []}}, "samples", "power to have as many"),
        ({"samples": 7}, "samples", "expected a list"),
        ({"samples": [], "sport": "rowing"}, "sport", "cycling"),
        ([], "body", "object"),
        (b'{"samples": [', "body", "Invalid JSON"),
        (b'{"samples": [], "x": ' + b"[" * 100_000, "body", "Invalid JSON"),
        (b'{"samples": [{"t": "\xff"}]}', "body", "Invalid JSON"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_malformed_body_is_refused_by_field(body, field, cause):
    with pytest.raises(Problem) as refused:
        read(body if isinstance(body, bytes) else json.dumps(body).encode())
    (error,) = refused.value.errors
    assert (refused.value.status, error.field) == (422, field)
    assert cause in error.message


VALUES = st.sampled_from([1, 2.5, 1e11, None, True, "7", "2024-12-20T01:00:00Z", [], 10**20])
NAMES = st.sampled_from(["t", "t", "power", "grade", "latitude"])
SAMPLES = st.lists(st.dictionaries(NAMES, VALUES), max_size=2) | st.dictionaries(
    NAMES, st.lists(VALUES, max_size=2)
)
IDS = st.sampled_from(["a", "a", "a" * 128, "a" * 129, "", "a\n", "a/b", "é", 1])


@settings(deadline=None, derandomize=True, max_examples=300)
@given(IDS, SAMPLES)
def test_the_fast_reader_takes_just_what_the_published_models_take(rider_id, samples):
    body = json.dumps({"rides": [{"rider_id": rider_id, "ride_id": "a", "samples": samples}]})

    def takes(reader):
        try:
            return reader(body.encode()) is not None
        except Problem:
            return False

    assert takes(packing.many_rides) == takes(lambda text: validate(payloads.ManyRides, text))
