"""`PUT RIDE/file` answered with the repaired file, and with nothing stored."""

import gzip

import numpy as np
import pytest

from loadtest.processes import until
from tests.formats import examples, others
from tests.formats.test_tracks_repair import gpx, tcx
from tests.riding import Ride, faulty, open_socket, receive, simulated
from truebeat.client import Client
from truebeat.formats.originals import original_of

TYPES = {
    "fit": "application/vnd.ant.fit",
    "tcx": "application/vnd.garmin.tcx+xml",
    "gpx": "application/gpx+xml",
}


def file_of(kind, samples):
    if kind == "fit":
        return examples.fit((examples.CYCLING, samples))
    return {"tcx": tcx, "gpx": gpx}[kind](samples).encode()


def spiked():
    samples = examples.RIDE.copy()
    samples["power"][9] = 13069
    return samples


def put(ride, data, accept="application/json", **query):
    return ride.http.put(
        f"{ride.path}/file", content=data, headers={"Accept": accept}, params=query
    )


@pytest.mark.parametrize("kind", TYPES)
def test_a_file_comes_back_repaired_in_its_own_format(server, rider_id, kind):
    ride, data = Ride(server, rider_id), file_of(kind, spiked())
    answer = put(ride, gzip.compress(data), ", ".join(TYPES.values())).raise_for_status()
    assert (answer.headers["Content-Type"], answer.headers["Truebeat-Repaired"]) == (
        TYPES[kind],
        "1",
    )
    assert f'filename="a.clean.{kind}"' in answer.headers["Content-Disposition"]
    power = others.shown(answer.content)["power"]
    assert power.tolist() == pytest.approx(ride.view("final")["power_clean"], abs=0.5)
    assert power[9] < 300
    assert original_of(answer.content, []) == data

    again = Ride(server, rider_id, "again")
    assert "repaired copy" in put(again, answer.content).json()["warnings"][0]
    assert again.view("final")["power"] == spiked()["power"].tolist()
    assert server.http.get(f"/v1/riders/{rider_id}").json()["rides_learned"] == 1


@pytest.mark.parametrize("kind", TYPES)
def test_a_file_with_no_fault_comes_back_as_it_was(server, rider_id, kind):
    samples = examples.RIDE.copy()
    samples["power"][20], samples["power"][0], samples["heart_rate"][7] = 260, np.nan, np.nan
    answer = put(Ride(server, rider_id), data := file_of(kind, samples), TYPES[kind])
    assert (answer.content, answer.headers["Truebeat-Repaired"]) == (data, "0")


def test_a_file_is_not_converted_and_the_refusal_names_its_type(server, rider_id):
    answer = put(ride := Ride(server, rider_id), file_of("gpx", spiked()), TYPES["tcx"])
    assert answer.status_code == 406
    assert TYPES["gpx"] in answer.json()["detail"]
    assert server.http.get(ride.path).status_code == 404


def test_an_undated_file_that_is_given_a_start_is_repaired_too(server, rider_id):
    samples = examples.later(examples.FIT_EPOCH + 5000 - examples.START, spiked())
    answer = put(Ride(server, rider_id), file_of("fit", samples), TYPES["fit"], start=1718877600.3)
    assert others.shown(answer.content)["power"][9] < 300


def test_store_false_judges_as_the_riders_own_and_leaves_no_trace(start_server, start_redis):
    redis = start_redis()
    server = start_server("--redis-url", redis.url)
    server.http.put("/v1/riders/ana", json={"max_heart_rate": 201}).raise_for_status()
    put(Ride(server, "ana", "first"), file_of("fit", simulated())).raise_for_status()
    ride, data = Ride(server, "ana"), file_of("fit", faulty(day=1))
    rider, keys = server.http.get("/v1/riders/ana").json(), set(redis.client.keys("*:*ana*"))

    with open_socket(server, "ana") as socket:
        report = put(ride, data, store=False).raise_for_status().json()
        copy = put(ride, data, TYPES["fit"], store=False).raise_for_status().content
        strangers = put(Ride(server, "nobody"), data, store=False).raise_for_status().json()
        assert server.http.get("/v1/riders/ana").json() == rider
        assert server.http.get(ride.path).status_code == 404
        assert server.http.get("/v1/riders/nobody").status_code == 404
        assert set(redis.client.keys("*:*ana*")) == keys
        assert redis.client.keys("*nobody*") == []
        until(lambda: not any(map(redis.client.xlen, redis.client.keys("*:inbox"))), "no samples")
        Ride(server, "ana", "next").send([{"t": 1, "power": 100}])
        assert receive(socket, "sample")[0]["ride_id"] == "next"

    stored = put(ride, data, learn=False).json()
    assert report["summary"]["max_heart_rate"] == 201
    assert report["summary"]["after"] != strangers["summary"]["after"]
    for each in (report, stored):  # a stored ride's episodes keep the ids that they had live
        for episode in each["anomalies"]:
            del episode["anomaly_id"]
        for finding in each["findings"]:
            del finding["anomaly_ids"]
    assert report["anomalies"]
    assert report == stored
    assert put(ride, data, TYPES["fit"], learn=False).content == copy


def test_store_false_leaves_a_stored_ride_of_that_id_alone(server, rider_id):
    ride = Ride(server, rider_id)
    stored = put(ride, examples.fit()).json()
    legs = (examples.CYCLING, spiked()), (examples.RUNNING, examples.later(100))
    report = put(ride, examples.fit(*legs), store=False).json()
    assert [leg["ride_id"] for leg in report["other_rides"]] == ["a.running"]
    refused = put(ride, examples.fit(*legs), store=False, replace=True)
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "replace")
    assert ride.report() | {"other_rides": []} == stored
    assert server.http.get(f"{ride.path}.running").status_code == 404


def test_the_client_repairs_a_file_without_storing_it(server, rider_id):
    with Client(server.url) as client:
        copy = client.repair(rider_id, "a", file_of("tcx", spiked()), store=False)
        assert others.shown(copy)["power"][9] < 300
        assert client.upload(rider_id, "a", copy, store=False).anomalies
        assert client.rides(rider_id) == []


def test_a_copy_follows_the_riders_policy_and_corrections(server, rider_id):
    ride, data = Ride(server, rider_id), file_of("fit", spiked())
    (spike,) = put(ride, data).json()["anomalies"]
    server.http.post(f"{ride.path}/anomalies/{spike['anomaly_id']}/reject").raise_for_status()
    assert put(ride, data, TYPES["fit"]).content == data
    assert put(ride, data, TYPES["fit"], store=False).content != data
    server.http.put(
        f"/v1/riders/{rider_id}", json={"repair": {"power": "never"}}
    ).raise_for_status()
    assert put(ride, data, TYPES["fit"], store=False).content == data
