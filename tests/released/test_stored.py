"""What each release stored carries on: its data directory, its model, and its rider file."""

import io
import json
import logging
import zipfile

import numpy as np
import pytest
import safetensors.numpy

import truebeat
from loadtest.processes import Server
from tests.released.archives import LIVE_VIEW, PATHS, PATIENT, RELEASES, SENT, rides, unpack
from tests.riding import Ride, as_columns, open_socket, receive
from truebeat.checking import library
from truebeat.core.anomalies import Cause
from truebeat.core.sports import Sport
from truebeat.engine import Engine, artifacts
from truebeat.simulation import Fault, Rider, inject

LIVE, RUN = rides()["live"], rides()["run"]
ROUNDING = 0.11  # bpm; results are in tenths, and the order of a sum may move one
BEN = "/v1/riders/ben"


def only(release):
    return pytest.mark.parametrize("release", [release], indirect=True)


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    return unpack(release, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def answers(stored):
    return json.loads((stored / "answers.json").read_text())


@pytest.fixture(scope="module")
def upgraded(stored, answers):
    """The server, and what it answered before any test changed it."""
    with Server(stored, *PATIENT) as server:
        server.ready()
        yield server, {path: server.http.get(path).json() for path in answers if path[0] == "/"}


def holds(new, old):
    """Everything in `old` is in `new`, which may have more fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_riders_and_rides_read_as_they_did(upgraded, answers):
    assert upgraded[1].keys() >= set(PATHS)
    assert [path for path, now in upgraded[1].items() if not holds(now, answers[path])] == []


def test_what_was_stored_is_a_repair_by_no_known_model_with_no_band(upgraded):
    server, now = upgraded
    report = now["/v1/riders/ana/rides/ride-3"]
    assert (report["model"], report["noted"]) == (None, None)
    assert {(each["repaired"], each["evidence"]) for each in report["anomalies"]} == {(True, None)}
    # `power_sd` lies where these rows had padding.
    assert {sd for path in PATHS for sd in now[path].get("power_sd", ())} == {None}
    with open_socket(server, "ana", after="0.0") as socket:
        events = receive(socket, "sample", 9 * len(LIVE) + SENT)
    old = [event for event in events if event["type"] == "sample"][: 9 * len(LIVE) + SENT]
    assert {event["power_sd"] for event in old} == {None}


def test_a_live_ride_goes_on_with_its_rider_and_its_episode(upgraded, answers):
    server = upgraded[0]
    ride = Ride(server, "ana", "live")
    (opened,) = ride.report()["anomalies"]
    assert ride.report()["model"] is None
    model = ride.send(LIVE[SENT : SENT + 1]).judged(SENT + 1).report()["model"]
    assert server.metric("truebeat_model_info", version=model) == 1
    report, live = ride.send(LIVE[SENT:]).finish(), ride.view("live")
    assert holds({name: values[:SENT] for name, values in live.items()}, answers[LIVE_VIEW])
    (episode,) = (each for each in report["anomalies"] if each["cause"] == "cadence_lock")
    assert (episode["anomaly_id"], report["model"]) == (opened["anomaly_id"], model)
    assert episode["end"] == pytest.approx(LIVE["t"][SENT + 119], abs=15)
    assert live["heart_rate_status"][SENT : SENT + 120].count("anomalous") > 100
    after = slice(SENT + 150, None)
    assert np.abs(live["heart_rate_expected"][after] - LIVE["heart_rate"][after]).mean() < 5
    assert server.http.get("/v1/riders/ana").json()["rides_learned"] == 5


@pytest.fixture(scope="module")
def runners_off(upgraded, answers):
    """In bpm from what the release expected of its runner: for her now, and for a stranger."""

    def expected(rider):
        ride = Ride(upgraded[0], rider, "again").send(RUN, sport="running")
        ride.finish(learn=False)
        return np.array(ride.view("live")["heart_rate_expected"])

    return [abs(np.mean(expected(rider) - answers["next run"])) for rider in ("ana", "stranger")]


def test_a_runner_is_carried_over_to_the_running_model(runners_off):
    assert runners_off[0] < 4


def test_a_runner_is_then_known_better_than_a_stranger(runners_off):
    known, stranger = runners_off
    assert known < stranger / 2


def test_a_stored_ride_has_its_quality_and_can_be_corrected(upgraded, release):
    http, path = upgraded[0].http, "/v1/riders/ana/rides/ride-3"
    report, before = upgraded[1][path], http.get("/v1/riders/ana").json()
    assert report["quality"]["heart_rate"]["faulty_share"] > 0
    (lock,) = (each for each in report["anomalies"] if each["cause"] == "cadence_lock")
    answer = http.post(f"{path}/anomalies/{lock['anomaly_id']}/reject").raise_for_status().json()
    assert lock["anomaly_id"] not in [each["anomaly_id"] for each in answer["anomalies"]]
    assert (http.delete(path).status_code, http.get(path).status_code) == (204, 404)
    after = http.get("/v1/riders/ana").json()
    if release == "50df8a4":  # it kept no lessons, so only the rejection is taken back
        assert after == before
    else:
        assert after["rides_learned"] == before["rides_learned"] - 1


@only("dfd80f5")
def test_named_sensors_lessons_and_a_rejection_outlast_a_second_look(upgraded):
    server = upgraded[0]
    assert server.http.delete(f"{BEN}/rides/ride-0").status_code == 204
    rider = server.http.get(BEN).json()
    assert rider["rides_learned"] == 2
    assert {each["id"]: each["rides"] for each in rider["sensors"]} == {"chest": 2, "pedals": 2}
    ride = Ride(server, "ben", "ride-1")
    report = ride.send([{"t": ride.report()["end"] + 1}]).finish()
    assert report["sensors"]["heart_rate"] == {"id": "chest", "kind": "strap"}
    assert "anomalous" in ride.view("live")["heart_rate_status"][610:790]
    assert set(ride.view("final")["heart_rate_status"][610:790]) == {"ok"}


def test_stored_rides_are_exported_and_learned_again_as_if_afresh(release, tmp_path):
    with Server(unpack(release, tmp_path), *PATIENT) as server:
        http = server.ready().http
        archive = zipfile.ZipFile(io.BytesIO(http.get("/v1/riders/ana/export").content))
        folders = {
            r["ride_id"]: r["folder"] for r in json.loads(archive.read("export.json"))["rides"]
        }
        http.put("/v1/riders/afresh", json={"mass": 70})
        for name in (f"ride-{day}" for day in range(4)):
            content = archive.read(f"{folders[name]}/samples.csv")
            http.put(f"/v1/riders/afresh/rides/{name}/file", content=content).raise_for_status()
        ours, theirs = (
            Ride(server, rider, "next").send(LIVE[:SENT]).judged(SENT).view("live")
            for rider in ("ana", "afresh")
        )
        live = http.get("/v1/riders/ana/rides/ride-3?view=live").json()
    assert ours["heart_rate_expected"] == pytest.approx(theirs["heart_rate_expected"], abs=ROUNDING)
    assert "cadence_lock" in [episode["cause"] for episode in live["anomalies"]]


def test_with_its_own_model_a_stored_rider_is_expected_as_before(release, answers, tmp_path):
    with Server(unpack(release, tmp_path), "--model-dir", tmp_path / "model", *PATIENT) as server:
        ride = Ride(server.ready(), "ana", "again").send(LIVE[:SENT]).judged(SENT)
        expected = ride.view("live")["heart_rate_expected"]
    assert expected == pytest.approx(answers[LIVE_VIEW]["heart_rate_expected"], abs=ROUNDING)


@only("dfd80f5")
def test_a_rider_file_serves_its_own_model_and_the_packaged_one(stored, answers, monkeypatch):
    def error(rider):
        result = truebeat.clean(as_columns(LIVE[:SENT]), rider)
        return np.abs(result.samples["heart_rate_expected"] - answers["from the rider file"])

    rider = truebeat.Rider.load(stored / "rider.json")
    assert error(rider).mean() < min(4, error(truebeat.Rider(mass=70)).mean() / 2)
    assert rider.rides_learned == 5
    monkeypatch.setattr(library, "_engine", lambda: Engine.load(stored / "model"))
    assert error(truebeat.Rider.load(stored / "rider.json")).max() < ROUNDING


@only("50df8a4")
def test_a_model_of_format_1_keeps_its_weights_and_borrows_the_new_parts(stored, caplog):
    with caplog.at_level(logging.WARNING):
        old = Engine.load(stored / "model")
    assert "is of format 1" in caplog.text
    assert "From it: the cycling models" in caplog.text
    assert "From the packaged model: the running model" in caplog.text
    new = Engine.load()

    def expected(engine, samples, sport):
        return engine.run(engine.start(0, sport), samples).results["heart_rate_expected"].tolist()

    assert expected(old, RUN, Sport.RUNNING) == expected(new, RUN, Sport.RUNNING)
    assert expected(old, LIVE, Sport.CYCLING) != expected(new, LIVE, Sport.CYCLING)


@only("dfd80f5")
def test_a_model_of_format_2_keeps_its_weights_and_finds_a_lock(stored, caplog):
    with caplog.at_level(logging.WARNING):
        old = Engine.load(stored / "model")
    assert "is of format 2. From the packaged model: the meter's scorer" in caplog.text
    kept = artifacts.load(stored / "model").detector.scorer
    written = safetensors.numpy.load_file(stored / "model" / artifacts.SCORER_FILE)
    assert (kept.first[: len(written["first"])] == written["first"]).all()
    assert (kept.second == written["second"]).all()
    locked = inject(Rider.from_seed(1).ride(0), Fault.CADENCE_LOCK, 1500, 180)
    (found,) = old.finish(old.start(float(locked["t"][0])), locked).anomalies
    assert (found.cause, found.repaired) == (Cause.CADENCE_LOCK, True)
