"""Naming sensors, and deleting, replacing and rejecting, on a real server."""

import pytest

from loadtest.processes import until
from tests.formats import examples
from tests.riding import T0, Ride, faulty, open_socket, receive, simulated, steady, without
from truebeat.client import Client, ServiceError
from truebeat.simulation import Fault, inject

NAMED = {"heart_rate": {"id": "HRM <b>1</b>/é", "kind": "strap"}, "power": {"id": "pedals"}}


def rider(server, rider_id):
    return without(server.http.get(f"/v1/riders/{rider_id}").json(), "rider_id")


def season(server, rider_id, rides):
    for day, samples in rides.items():
        Ride(server, rider_id, day).send(samples, sensors=NAMED).finish()
    return rider(server, rider_id)


def days(*numbers):
    return {day: simulated(day=day) for day in numbers}


def put(ride, samples, query=""):
    return ride.http.put(f"{ride.path}/file{query}", content=examples.csv(samples))


def test_a_rider_lists_their_sensors(server, rider_id):
    strap, meter = season(server, rider_id, {0: simulated(), 1: faulty(day=1)})["sensors"]
    assert (strap["id"], strap["kind"], strap["rides"]) == (NAMED["heart_rate"]["id"], "strap", 2)
    assert strap["faulty_share"] == pytest.approx(0.1, abs=0.02)
    assert [each["faulty_share"] > 0 for each in strap["recent"]] == [False, True]
    assert "scale" not in strap
    assert (meter["sensor"], meter["scale"], meter["scale_sd"]) == ("power", 1, 0)
    put(Ride(server, rider_id, "c"), simulated(day=2), "?power_sensor=trainer")
    found = rider(server, rider_id)
    assert found["sensors"][2]["scale_sd"] > 0
    assert [(each["sensor"], each["id"]) for each in found["unnamed_sensors"]] == [
        ("heart_rate", None)
    ]


def test_a_ride_keeps_the_first_of_each_part_however_late_it_comes(server, rider_id):
    samples, late, early = simulated(), Ride(server, rider_id), Ride(server, f"{rider_id}-2")
    late.send(samples[:100], sensors={"power": {"id": "pedals"}}).send(samples[100:200])
    late.send(samples[200:], sensors=NAMED | {"power": {"id": "trainer"}})
    early.send(samples, sensors=NAMED)
    assert late.finish()["sensors"] == early.finish()["sensors"] == NAMED
    assert late.view("final") == early.view("final")


@pytest.mark.parametrize("part", [{"kind": "ring"}, {"id": ""}, {"id": "x" * 129}, {"id": 7}])
def test_a_malformed_sensor_is_named(server, rider_id, part):
    refused = Ride(server, rider_id).post(steady(0), sensors={"heart_rate": part}).json()
    assert refused["errors"][0]["field"] == f"sensors.heart_rate.{next(iter(part))}"


@pytest.mark.parametrize("deleted", [2, 7, 11])
def test_deleting_one_of_the_last_ten_leaves_the_rider_as_if_it_had_never_come(
    server, rider_id, deleted
):
    rides = days(*range(12)) | {deleted: simulated(seed=9, day=deleted)}
    before, ride = season(server, rider_id, rides), Ride(server, rider_id, deleted)
    for _ in range(2):
        assert server.http.delete(ride.path).status_code == 204
    del rides[deleted]
    assert rider(server, rider_id) == season(server, f"{rider_id}-2", rides) != before
    assert server.http.get(ride.path).status_code == 404
    listed = server.http.get("/v1/rides", params={"rider_id": rider_id, "since": 0}).json()
    assert (len(listed["rides"]), listed["deleted"][0]["ride_id"]) == (11, str(deleted))


def test_an_older_ride_is_erased_and_stays_learned_once(server, rider_id):
    before, ride = season(server, rider_id, days(*range(11))), Ride(server, rider_id, 0)
    server.http.delete(ride.path)
    assert server.http.get(ride.path).status_code == 404
    after = rider(server, rider_id)
    assert without(after, "sensors") == without(before, "sensors")
    assert [each["rides"] for each in after["sensors"]] == [10, 10]
    assert "learned from once" in ride.send(simulated(), sensors=NAMED).finish()["warnings"][0]
    assert rider(server, rider_id) == before


def test_a_ride_that_has_expired_is_still_taken_back(server, start_server, rider_id):
    brief = start_server("--ride-retention", 1)
    wanted = season(server, rider_id, days(0, 1))
    season(brief, rider_id, days(0, 1, 2))
    ride = Ride(brief, rider_id, 2)
    until(lambda: brief.http.get(ride.path).status_code == 404, "the ride to expire")
    brief.http.delete(ride.path)
    assert rider(brief, rider_id) == wanted


def test_deleting_a_live_ride_or_the_only_one_leaves_nothing(server, rider_id):
    ride = Ride(server, rider_id)
    with open_socket(server, rider_id) as socket:
        cursor = socket.response.headers["Truebeat-Cursor"]
        ride.send(faulty()).judged(600)
    server.http.delete(ride.path)
    with open_socket(server, rider_id, cursor) as socket:
        assert [event["type"] for event in receive(socket, "gap")] == ["gap"]
    assert ride.send(simulated(seconds=100), sensors=NAMED).finish()["samples"] == 100
    server.http.delete(ride.path)
    found = rider(server, rider_id)
    assert (found["rides_learned"], found["sports"], found["sensors"]) == (0, {}, [])


def test_replacing_is_a_delete_and_an_upload(server, rider_id):
    ours, theirs = Ride(server, rider_id, "b"), Ride(server, f"{rider_id}-2", "b")
    for name in (rider_id, f"{rider_id}-2"):
        season(server, name, days(0))
    put(ours, simulated(seed=9, day=1))
    before = ours.report()
    assert server.http.put(f"{ours.path}/file?replace=true", content=b"junk").status_code == 422
    assert ours.report() == before
    reports = [put(ours, simulated(day=2), "?replace=true").json() for _ in range(2)]
    wanted = put(theirs, simulated(day=2)).json()
    assert [without(each, "rider_id") for each in reports] == [without(wanted, "rider_id")] * 2
    assert rider(server, rider_id) == rider(server, f"{rider_id}-2")


def test_a_second_file_from_another_day_is_warned_of(server, rider_id):
    ride, samples = Ride(server, rider_id), simulated()
    assert (
        put(ride, samples[:300]).json()["warnings"]
        == put(ride, samples[300:]).json()["warnings"]
        == []
    )
    [warning] = put(ride, simulated(day=9)).json()["warnings"]
    assert "9 days from" in warning
    assert "replace=true" in warning


def test_one_recording_teaches_once_and_a_scrap_never(server, rider_id):
    Ride(server, rider_id, "scrap").send(steady(0, 1, 2), sensors=NAMED).finish()
    assert rider(server, rider_id)["sensors"] == []
    once = season(server, rider_id, days(0))
    assert (
        "learned from once"
        in put(Ride(server, rider_id, "copy"), simulated()).json()["warnings"][0]
    )
    assert season(server, rider_id, {"another": simulated()}) == once
    assert once["rides_learned"] == 1


@pytest.mark.parametrize("learn", [True, False])
def test_rejecting_restores_the_readings_and_tells_everyone(server, rider_id, learn):
    season(server, rider_id, days(0, 1))
    samples, ride = faulty(day=2), Ride(server, rider_id)
    spike, lock = ride.send(samples, sensors=NAMED).finish(learn=learn)["anomalies"]
    before, live = rider(server, rider_id), ride.view("live")
    path = f"{ride.path}/anomalies/{lock['anomaly_id']}/reject"
    with open_socket(server, rider_id) as socket:
        report = server.http.post(path).raise_for_status().json()
        retracted, told = receive(socket)
    assert report["anomalies"] == told["anomalies"] == [spike]
    assert (retracted["anomaly_id"], retracted["state"]) == (lock["anomaly_id"], "retracted")
    assert report["quality"]["heart_rate"]["faulty_share"] < 0.01
    final = ride.view("final")
    assert final["heart_rate_clean"][200:] == final["heart_rate"][200:]
    assert set(final["heart_rate_status"][200:]) == {"ok"}
    assert ride.view("live") == live
    after = rider(server, rider_id)
    assert after["rides_learned"] == before["rides_learned"]
    assert (after["embedding"] != before["embedding"]) is learn
    assert server.http.post(path).json() == report == ride.report() == ride.finish(learn=learn)
    assert rider(server, rider_id) == after

    def confidence(name):
        episodes = Ride(server, name, "next").send(faulty(day=3), sensors=NAMED).finish(learn=False)
        return sum(
            each["confidence"] for each in episodes["anomalies"] if each["cause"] == lock["cause"]
        )

    season(server, f"{rider_id}-2", days(0, 1))
    assert confidence(rider_id) < confidence(f"{rider_id}-2") - 0.02
    reopened = ride.send([{"t": samples["t"][-1] + 1}]).finish(learn=learn)
    assert (reopened["samples"], reopened["anomalies"]) == (601, [spike])


@pytest.mark.parametrize(
    "fault", [Fault.POWER_HALF, Fault.CADENCE_LOCK, Fault.POWER_SPIKE, Fault.DROPOUT]
)
def test_every_kind_of_episode_can_be_rejected(server, rider_id, fault):
    season(server, rider_id, {day: simulated(seconds=1500, day=day) for day in range(4)})
    whole = fault in (Fault.POWER_HALF, Fault.CADENCE_LOCK)
    samples = inject(simulated(seconds=1500, day=4), fault, *(() if whole else (600, 60)))
    Ride(server, rider_id).send(samples, sensors=NAMED)
    with Client(server.url) as client:
        report = client.finish(rider_id, "a")
        assert report.anomalies
        assert (report.verdict != "ok") is whole
        for episode in report.anomalies:
            report = client.reject(rider_id, "a", episode.anomaly_id)
        final = client.results(rider_id, "a", "final")
    assert (report.verdict, report.anomalies) == ("ok", [])
    assert "anomalous" not in final["heart_rate_status"] + final["power_status"]


def test_what_cannot_be_rejected_says_why(server, rider_id):
    ride = Ride(server, rider_id)
    assert (
        server.http.post(f"{ride.path}/anomalies/x/reject").json()["errors"][0]["field"]
        == "ride_id"
    )
    episode = ride.send(faulty()).judged(600).report()["anomalies"][0]["anomaly_id"]
    assert server.http.post(f"{ride.path}/anomalies/{episode}/reject").status_code == 409
    assert ride.finish()["start"] == T0
    refused = server.http.post(f"{ride.path}/anomalies/x/reject")
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (404, "anomaly_id")


def test_a_token_corrects_nothing(keyed_server, rider_id):
    report = Ride(keyed_server, rider_id).send(faulty()).finish()
    with Client(keyed_server.url, keyed_server.key) as backend:
        token = backend.token(rider_id)
    with Client(keyed_server.url, token) as client:
        for correct in (
            lambda: client.delete(rider_id, "a"),
            lambda: client.upload(rider_id, "a", examples.fit(), replace=True),
            lambda: client.reject(rider_id, "a", report["anomalies"][0]["anomaly_id"]),
        ):
            with pytest.raises(ServiceError, match="403"):
                correct()
    assert Ride(keyed_server, rider_id).report() == report
