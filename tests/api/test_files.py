import gzip

import pytest

from tests.formats import examples
from tests.formats.examples import CYCLING, RIDE, RUNNING, SWIMMING, later
from truebeat.api.problems import Problem
from truebeat.api.routes import files


@pytest.fixture
def rider(rider_id):
    return f"/v1/riders/{rider_id}"


def test_a_file_becomes_a_finished_ride_and_teaches_once(server, rider):
    data = gzip.compress(examples.fit())
    report = server.http.put(f"{rider}/rides/a/file", content=data).raise_for_status().json()
    assert (report["status"], report["samples"], report["other_rides"]) == ("finished", 40, [])
    assert report["summary"]["before"]["mean_heart_rate"] == 139.5
    stored = server.http.get(f"{rider}/rides/a/samples").json()
    assert stored["heart_rate"] == RIDE["heart_rate"].tolist()
    assert stored["t"] == RIDE["t"].tolist()

    assert server.http.put(f"{rider}/rides/a/file", content=examples.tcx()).json() == report
    assert server.http.get(rider).json()["rides_learned"] == 1


def test_learn_false_a_clock_from_zero_and_a_given_sport(server, rider):
    server.http.put(rider, json={"mass": 70}).raise_for_status()
    url = f"{rider}/rides/a/file?learn=false&sport=running"
    report = server.http.put(url, content=examples.strava()).json()
    assert (report["sport"], report["start"], report["samples"]) == ("running", 0, 40)
    assert server.http.get(rider).json()["rides_learned"] == 0


def test_each_leg_of_a_triathlon_is_a_ride(server, rider):
    data = examples.fit((SWIMMING, later(-100)), (CYCLING, RIDE), (RUNNING, later(100)))
    report = server.http.put(f"{rider}/rides/tri/file", content=data).json()
    assert (report["ride_id"], report["sport"]) == ("tri", "cycling")
    assert "swimming" in report["warnings"][0]
    assert [leg["ride_id"] for leg in report["other_rides"]] == ["tri.running"]
    assert server.http.get(f"{rider}/rides/tri.running").json()["sport"] == "running"


@pytest.mark.parametrize(
    ("data", "warning"),
    [(examples.fit()[:400], "damaged"), (b"t,speed\n0,5\n1,6\n", "nothing to judge")],
    ids=["damaged", "no readings"],
)
def test_warnings_reach_the_report(server, rider, data, warning):
    answer = server.http.put(f"{rider}/rides/a/file", content=data).raise_for_status()
    assert warning in answer.json()["warnings"][0]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"content": b""}, 422, "empty"),
        ({"content": b"t;power\n0;950\n1;1,100\n"}, 422, "ambiguous"),
        ({"content": gzip.compress(bytes(1 << 20)) * 1024}, 413, "unpacks to more than"),
        ({"files": {"file": examples.fit()}}, 422, "got a form"),
    ],
    ids=["empty", "ambiguous", "bomb", "form"],
)
def test_a_refused_file_names_the_cause_and_stores_nothing(server, rider, body, status, cause):
    answer = server.http.put(f"{rider}/rides/a/file", **body)
    assert answer.status_code == status
    assert answer.headers["content-type"] == "application/problem+json"
    assert cause in answer.json()["detail"]
    assert server.http.get(f"{rider}/rides/a").status_code == 404


def test_uploads_beyond_the_memory_budget_are_told_to_come_back():
    uploads = files._Uploads()
    with uploads.hold(files._MAX_HELD), pytest.raises(Problem, match="too many"), uploads.hold(1):
        pass
    with uploads.hold(files._MAX_HELD):
        pass


def test_a_file_for_a_ride_of_another_sport_says_how_to_change_it(server, rider):
    def put(query):
        return server.http.put(f"{rider}/rides/a/file?{query}", content=examples.fit()).json()

    put("learn=false")
    assert "stored as cycling" in put("sport=running")["warnings"][-1]
    replaced = put("sport=running&replace=true")
    assert (replaced["sport"], replaced["warnings"]) == ("running", [])
