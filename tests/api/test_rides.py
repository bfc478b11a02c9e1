"""The routes of samples, rides and riders, on a real server."""

import http.client
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loadtest.processes import PATIENCE
from tests.riding import T0, Ride, faulty, open_socket, receive, simulated, steady
from truebeat.events import Report
from truebeat.report.columns import RESULT_FIELDS
from truebeat.runtime.settings import MAX_BODY_BYTES, MAX_REQUEST_SAMPLES


@pytest.fixture
def ride(server, rider_id):
    return Ride(server, rider_id)


def rider(server, rider_id):
    return server.http.get(f"/v1/riders/{rider_id}").json()


def test_a_ride_from_first_sample_to_report(server, ride, rider_id):
    assert ride.post(faulty()).json() == {"accepted": 600}
    live = ride.judged(600).report()
    assert (live["status"], live["start"], live["end"]) == ("live", T0, T0 + 599)
    assert live["anomalies"]
    assert server.http.get(f"{ride.path}/samples?view=final").status_code == 409
    said = ride.view("live")

    report = ride.finish()
    assert Report(**report).summary.duration == 600
    assert (report["status"], report["samples"]) == ("finished", 600)
    assert report == ride.report() == ride.finish()
    assert ride.view("live") == said
    assert server.http.get(f"{ride.path}/samples").json() == ride.view("final")
    assert {name: len(column) for name, column in ride.view("final").items()} == dict.fromkeys(
        RESULT_FIELDS, 600
    )
    assert rider(server, rider_id)["rides_learned"] == 1
    assert any(rider(server, rider_id)["embedding"])


def test_readings_come_back_as_they_were_sent(ride):
    readings = [151.2, 0.123456, -40, 1e30, 16777216, 13069]
    ride.send({"t": [T0 + s / 2 for s in range(6)], "power": readings}).finish()
    assert ride.view("live")["power"] == ride.view("final")["power"] == readings
    assert ride.view("live")["t"][:2] == [T0, T0 + 0.5]


def test_late_and_partial_samples_count_in_the_final_view_only(ride):
    ride.send(steady(0, 2)).send(steady(1)).send([{"t": T0 + 3, "heart_rate": 131}])
    ride.send([{"t": T0 + 3, "heart_rate": 99, "power": 210}]).finish()
    live, final = ride.view("live"), ride.view("final")
    assert (live["t"], live["power"][-1]) == ([T0, T0 + 2, T0 + 3], None)
    assert final["t"] == [T0, T0 + 1, T0 + 2, T0 + 3]
    assert (final["heart_rate"][-1], final["power"][-1]) == (131, 210)


def test_new_samples_reopen_a_ride_and_old_ones_do_not(server, ride, rider_id):
    samples = simulated()
    ride.send(samples[:500]).finish()
    taught = rider(server, rider_id)
    ride.send(samples[100:200])
    Ride(server, rider_id, "later").send(steady(0)).judged(1)
    assert ride.report()["status"] == "finished"
    assert ride.send(samples[450:]).judged(600).report()["status"] == "live"
    assert ride.finish()["samples"] == 600
    assert rider(server, rider_id) == taught
    unbroken = Ride(server, f"{rider_id}-2").send(samples)
    unbroken.finish()
    assert ride.view("live") == unbroken.view("live")
    assert ride.view("final") == unbroken.view("final")


def test_a_ride_teaches_only_when_asked_and_only_once(server, ride, rider_id):
    ride.send(simulated()).finish(learn=False)
    untouched = rider(server, rider_id)
    assert (untouched["rides_learned"], any(untouched["embedding"])) == (0, False)
    ride.finish()
    ride.finish()
    assert rider(server, rider_id)["rides_learned"] == 1


def test_a_ride_whose_heart_rate_comes_late_still_teaches(server, ride, rider_id):
    effort = simulated()
    effort["heart_rate"] = np.nan
    ride.send(effort).finish()
    assert rider(server, rider_id)["sports"] == {}
    ride.send(simulated()).finish()
    assert rider(server, rider_id)["rides_learned"] == 1


def test_each_sport_has_its_own_embedding(server, rider_id):
    Ride(server, rider_id, "run").send(simulated(), sport="running").send(steady(700)).finish()
    runner = rider(server, rider_id)
    assert (list(runner["sports"]), runner["rides_learned"]) == (["running"], 1)
    for day in (1, 2):
        Ride(server, rider_id, f"ride-{day}").send(simulated(day=day)).finish()
    both = rider(server, rider_id)
    assert both["rides_learned"] == 2
    assert both["sports"]["running"] == runner["sports"]["running"]


def test_a_profile_is_set_in_parts(server, rider_id):
    path = f"/v1/riders/{rider_id}"
    assert server.http.get(path).status_code == 404
    server.http.put(path, json={"mass": 70.5, "ftp": 250, "max_heart_rate": 140})
    changed = server.http.put(path, json={"ftp": None}).json()
    assert (changed["mass"], changed["ftp"], changed["rides_learned"]) == (70.5, None, 0)
    for field, value in {"mass": -1, "ftp": "x", "resting_heart_rate": 145}.items():
        assert server.http.put(path, json={field: value}).json()["errors"][0]["field"] == field
    assert rider(server, rider_id) == changed


def test_rides_are_listed_live_first(server, rider_id):
    Ride(server, rider_id, "going").send(steady(0))
    report = Ride(server, rider_id, "done").send(faulty()).finish()
    going, done = server.http.get("/v1/rides", params={"rider_id": rider_id}).json()["rides"]
    assert (going["ride_id"], going["status"], going["verdict"]) == ("going", "live", None)
    assert (done["verdict"], done["anomalies"]) == (report["verdict"], len(report["anomalies"]))
    assert going in server.http.get("/v1/rides?limit=1000").json()["rides"]
    assert len(server.http.get("/v1/rides?limit=1").json()["rides"]) == 1


def test_a_malformed_request_stores_nothing(server, ride, rider_id):
    good = {"rider_id": rider_id, "ride_id": "a", "samples": steady(0)}
    refused = server.http.post("/v1/samples", json={"rides": [good, good | {"ride_id": "a b"}]})
    assert refused.headers["Content-Type"] == "application/problem+json"
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "rides[1].ride_id")
    assert server.http.post(f"{ride.path}/finish").status_code == 404
    assert server.http.get("/v1/riders/a b").json()["errors"][0]["field"] == "rider_id"


def test_a_day_long_ride_fits_in_one_request(ride):
    day = np.tile(simulated(seconds=3600), 24)
    day["t"] = T0 + np.arange(86400)
    assert ride.send(day).finish()["samples"] == 86400


def test_past_a_limit_the_refusal_names_it(server, ride):
    refused = ride.post({"t": list(range(MAX_REQUEST_SAMPLES + 1))})
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (413, "samples")
    endless = (b" " * 2**20 for _ in range(33))
    assert server.http.post("/v1/samples", content=endless).status_code == 413
    # A length that is declared is refused before any of the body is sent.
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=PATIENCE)
    connection.request("POST", "/v1/samples", headers={"Content-Length": MAX_BODY_BYTES + 1})
    assert b"at most 33,554,432 bytes" in connection.getresponse().read()
    connection.close()


@pytest.mark.parametrize("wild", [0, 4e9, 9e10])
def test_one_wild_timestamp_does_not_silence_the_ride(server, ride, rider_id, wild):
    with open_socket(server, rider_id) as socket:
        with_wild = [*steady(28), {"t": wild, "heart_rate": 130}, *steady(29)]
        ride.send(steady(*range(28))).send(with_wild).send(with_wild)
        for second in range(30, 60):
            ride.send(steady(second))
        assert ride.finish()["samples"] == 61
        times = [event["t"] for event in receive(socket) if event["type"] == "sample"]
    assert len(times) == len(set(times))
    assert [t for t in times if t != wild] == [T0 + second for second in range(60)]


def test_requests_that_come_together_all_count(server, rider_id):
    rides = [Ride(server, f"{rider_id}-{number}") for number in range(40)]
    with ThreadPoolExecutor(20) as pool:
        reports = pool.map(lambda ride: ride.send(steady(0)).send(steady(1)).finish(), rides)
        assert [report["samples"] for report in reports] == [2] * 40


def test_one_scrape_covers_the_worker_and_names_no_rider(server, ride, rider_id):
    names = ["samples_accepted_total", "samples_total", "anomalies_total", "imputed_seconds_total"]
    names += ["ingest_to_event_seconds_count", "batch_size_sum", "residual_bpm_total"]
    names += ["rides_finished_total"]
    before = [server.metric(f"truebeat_{name}") for name in names]
    ride.send(faulty()).finish()
    Ride(server, rider_id, "b").send(steady(0)).judged(1)
    after = [server.metric(f"truebeat_{name}") for name in names]
    assert all(new > old for old, new in zip(before, after, strict=True))
    assert after[0] - before[0] == 601
    assert server.metric("truebeat_model_info") == server.metric("truebeat_workers") == 1
    assert server.metric("truebeat_active_rides") >= 1
    assert rider_id not in server.http.get("/metrics").text
