"""What commit 50df8a4 stored carries on: its data directory, and its model."""

import json
import logging
import tarfile
from pathlib import Path

import numpy as np
import pytest

from loadtest.processes import Server
from tests.released.write import PATHS, PATIENT, SENT, live_ride, run
from tests.riding import Ride
from truebeat.engine import Engine
from truebeat.samples import Sport


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("50df8a4.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def answers(stored):
    return json.loads((stored / "answers.json").read_text())


@pytest.fixture(scope="module")
def upgraded(stored):
    with Server(stored, *PATIENT) as server:
        server.ready()
        yield server, {path: server.http.get(path).json() for path in PATHS}


def holds(new, old):
    """Everything in `old` is in `new`, which may have more fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", PATHS)
def test_riders_and_rides_read_as_they_did(upgraded, answers, path):
    assert holds(upgraded[1][path], answers[path])


def test_a_live_ride_goes_on_with_its_rider_and_its_episode(upgraded, answers):
    server, samples = upgraded[0], live_ride()
    ride = Ride(server, "ana", "live")
    (opened,) = ride.report()["anomalies"]
    report, live = ride.send(samples[SENT:]).finish(), ride.view("live")
    assert {name: values[:SENT] for name, values in live.items()} == answers[PATHS[-1]]
    (episode,) = report["anomalies"]
    assert (episode["anomaly_id"], episode["cause"]) == (opened["anomaly_id"], "cadence_lock")
    assert episode["end"] == pytest.approx(samples["t"][SENT + 119], abs=10)
    assert set(live["heart_rate_status"][SENT : SENT + 110]) == {"anomalous"}
    after = slice(SENT + 150, None)
    assert np.abs(live["heart_rate_expected"][after] - samples["heart_rate"][after]).mean() < 5
    assert server.http.get("/v1/riders/ana").json()["rides_learned"] == 5


def test_a_runner_is_carried_over_to_the_running_model(upgraded, answers):
    def expected(rider):
        ride = Ride(upgraded[0], rider, "again").send(run(4), sport="running")
        ride.finish(learn=False)
        return np.array(ride.view("live")["heart_rate_expected"])

    known, stranger = (
        abs(np.mean(expected(rider) - answers["next run"])) for rider in ("ana", "stranger")
    )
    assert known < 4
    assert known < stranger / 2


def test_a_stored_ride_gains_its_quality_and_can_be_corrected(upgraded):
    http = upgraded[0].http
    listed = http.get("/v1/rides", params={"since": 0, "status": "finished"}).json()["rides"]
    paths = [f"/v1/riders/{each['rider_id']}/rides/{each['ride_id']}" for each in listed]
    path, report = next((p, r) for p in paths if (r := upgraded[1].get(p)) and r["anomalies"])
    assert report["quality"]["heart_rate"]["faulty_share"] > 0
    before = http.get("/v1/riders/ana").json()  # the deletion takes back only the rejections
    for episode in report["anomalies"]:
        answer = http.post(f"{path}/anomalies/{episode['anomaly_id']}/reject").raise_for_status()
    assert answer.json()["anomalies"] == []
    assert (http.delete(path).status_code, http.get(path).status_code) == (204, 404)
    assert http.get("/v1/riders/ana").json() == before


def test_a_model_of_format_1_keeps_its_weights_and_borrows_the_new_parts(stored, caplog):
    with caplog.at_level(logging.WARNING):
        old = Engine.load(stored / "model")
    assert "From it: the cycling models" in caplog.text
    assert "From the packaged model: the running model" in caplog.text
    new = Engine.load()

    def expected(engine, samples, sport):
        return engine.run(engine.start(0, sport), samples).results["heart_rate_expected"].tolist()

    assert expected(old, run(0), Sport.RUNNING) == expected(new, run(0), Sport.RUNNING)
    assert expected(old, live_ride(), Sport.CYCLING) != expected(new, live_ride(), Sport.CYCLING)


def test_with_its_own_model_a_stored_rider_is_expected_exactly_as_before(
    stored, answers, tmp_path_factory
):
    folder = tmp_path_factory.mktemp("own-model")
    with tarfile.open(Path(__file__).with_name("50df8a4.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    with Server(folder, "--model-dir", stored / "model", *PATIENT) as server:
        ride = Ride(server.ready(), "ana", "again").send(live_ride()[:SENT]).judged(SENT)
        assert "is of format 1" in server.log
        assert ride.view("live")["heart_rate_expected"] == answers[PATHS[-1]]["heart_rate_expected"]
