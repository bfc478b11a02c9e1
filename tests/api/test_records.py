"""What is known of a rider follows their rides, on a real server."""

import time

import numpy as np
import pytest

from loadtest.processes import until
from tests.api.test_corrections import NAMED, days, put, rider, season
from tests.formats import examples
from tests.formats.test_exports import device
from tests.rider.test_season import retrained_artifacts
from tests.riding import T0, Ride, faulty, simulated, without

NAMES = "heart_rate_sensor=chest&power_sensor=pedals"
REPLACE = "?replace=true"


def strap(server, rider_id):
    return rider(server, rider_id)["sensors"][0]


@pytest.mark.parametrize("change", ["reject", "replace"])
def test_a_sensors_record_follows_a_ride_that_is_older_than_the_last_ten(server, rider_id, change):
    before, ride = (
        season(server, rider_id, {0: faulty()} | days(*range(1, 12))),
        Ride(server, rider_id, 0),
    )
    assert strap(server, rider_id)["faulty_share"] > 0.01
    if change == "replace":
        put(ride, simulated(), REPLACE).raise_for_status()
    for episode in ride.report()["anomalies"]:
        server.http.post(f"{ride.path}/anomalies/{episode['anomaly_id']}/reject")
    after = strap(server, rider_id)
    assert (after["rides"], after["faulty_share"], after["recent"][0]["faulty_share"]) == (12, 0, 0)
    assert rider(server, rider_id)["sports"] == before["sports"]


def test_the_same_file_changes_nothing_and_another_keeps_the_names(server, rider_id):
    ride = Ride(server, rider_id, 0)
    lock = put(ride, faulty(), f"?{NAMES}").json()["anomalies"][1]
    server.http.post(f"{ride.path}/anomalies/{lock['anomaly_id']}/reject").raise_for_status()
    for day in (1, 2):
        put(Ride(server, rider_id, day), simulated(day=day), f"?{NAMES}")
    server.http.put(f"/v1/riders/{rider_id}", json={"ftp": 400})
    before, report = rider(server, rider_id), ride.report()
    put(ride, faulty(), REPLACE)
    assert (rider(server, rider_id), ride.report()) == (before, report)

    renamed = put(ride, faulty(), f"{REPLACE}&power_sensor=crank").json()
    assert (renamed["sensors"]["power"], len(renamed["corrections"])) == ({"id": "crank"}, 1)
    other = put(ride, simulated(seed=2), REPLACE).json()
    assert (other["sensors"], other["corrections"]) == (renamed["sensors"], [])
    assert (
        server.http.get("/v1/rides", params={"rider_id": rider_id, "since": 0}).json()["deleted"]
        == []
    )
    put(ride, simulated(seed=2), f"{REPLACE}&learn=false")
    assert rider(server, rider_id)["rides_learned"] == 2


def test_a_replacement_in_another_sport_leaves_the_first(server, rider_id):
    ride = Ride(server, rider_id)
    put(ride, simulated())
    assert put(ride, simulated(), f"{REPLACE}&sport=running").json()["sport"] == "running"
    assert list(rider(server, rider_id)["sports"]) == ["running"]


def test_a_file_does_not_teach_the_other_sport_that_its_ride_was_stored_as(server, rider_id):
    ride = Ride(server, rider_id)
    put(ride, simulated(), "?learn=false")
    assert put(ride, simulated(), "?sport=running").json()["sport"] == "cycling"
    assert rider(server, rider_id)["rides_learned"] == 0


def test_an_expired_ride_keeps_its_names_its_corrections_and_its_place(start_server, rider_id):
    brief = start_server("--ride-retention", 3)
    ride = Ride(brief, rider_id, 0)
    lock = put(ride, faulty(), f"?{NAMES}").json()["anomalies"][1]
    report = brief.http.post(f"{ride.path}/anomalies/{lock['anomaly_id']}/reject").json()
    before = season(brief, rider_id, days(1, 2))
    for query in (REPLACE, ""):
        until(lambda: brief.http.get(ride.path).status_code == 404, "the ride to expire")
        again = put(ride, faulty(), query).json()
        assert [each["cause"] for each in again["anomalies"]] == ["spike"]
        assert (again["corrections"], rider(brief, rider_id)) == (report["corrections"], before)


@pytest.mark.parametrize("later", [0, 11])
def test_a_recording_stays_learned_while_a_copy_remains(server, rider_id, later):
    rides = days(0, 1) | {"copy": simulated(day=1)} | days(*range(2, 2 + later))
    before = season(server, rider_id, rides)
    server.http.delete(Ride(server, rider_id, 1).path)
    assert rider(server, rider_id) == before
    server.http.delete(Ride(server, rider_id, "copy").path)
    assert strap(server, rider_id)["rides"] == 1 + later
    assert rider(server, rider_id)["rides_learned"] == (before["rides_learned"] if later else 1)


def test_naming_a_sensor_in_mid_ride_keeps_the_profile_and_the_embedding(server, rider_id):
    samples, views = simulated(day=5), []
    for name, late in ((rider_id, True), (f"{rider_id}-2", False)):
        ride = Ride(server, name)
        server.http.put(f"/v1/riders/{name}", json={"ftp": 150, "mass": 60})
        ride.send(samples[:200], sensors=None if late else NAMED).judged(200)
        server.http.put(f"/v1/riders/{name}", json={"ftp": 400, "mass": 90})
        season(server, name, {0: simulated(seed=7)})
        ride.send(samples[200:], sensors=NAMED).finish()
        views.append((ride.view("final"), ride.view("live")["heart_rate_expected"]))
    assert views[0] == views[1]


def test_under_a_new_model_deleting_an_expired_ride_takes_back_only_that_one(
    start_server, start_redis, tmp_path
):
    redis = start_redis()
    flags = "--redis-url", redis.url, "--ride-retention", 1
    with start_server(*flags) as old:
        season(old, "ours", days(*range(10)))
        season(old, "theirs", days(*range(9)))
        until(lambda: not old.http.get("/v1/rides").json()["rides"], "the rides to expire")
    new = start_server(*flags, "--model-dir", retrained_artifacts(tmp_path))
    new.http.delete(Ride(new, "ours", 9).path).raise_for_status()
    assert (rider(new, "ours")["rides_learned"], strap(new, "ours")["rides"]) == (9, 9)
    ours, theirs, stranger = (
        np.array(
            Ride(new, name).send(simulated(day=12)).judged(600).view("live")["heart_rate_expected"]
        )
        for name in ("ours", "theirs", "stranger")
    )
    assert np.abs(ours - theirs).mean() < 0.4 < np.abs(stranger - theirs).mean() / 4


def test_a_sensors_record_counts_its_gaps(server, rider_id):
    rides = days(0, 1, 2)
    for samples in rides.values():
        samples["heart_rate"][150:450] = np.nan
    pulse, meter = season(server, rider_id, rides)["sensors"]
    shares = [
        pulse["faulty_share"],
        pulse["missing_share"],
        *(each["faulty_share"] for each in pulse["recent"]),
    ]
    assert shares == pytest.approx([0.5] * 5, abs=0.02)
    assert meter["faulty_share"] == 0


def test_a_ride_that_is_reopened_is_learned_once_and_its_record_follows(server, rider_id):
    samples, ride = faulty(), Ride(server, rider_id)
    ride.send(samples[:140], sensors=NAMED).finish()
    before = rider(server, rider_id)
    report = ride.send(samples[140:]).finish()
    assert without(rider(server, rider_id), "sensors") == without(before, "sensors")
    share = report["quality"]["heart_rate"]["faulty_share"]
    assert strap(server, rider_id)["faulty_share"] == pytest.approx(share, abs=0.002)


def test_a_date_in_the_future_is_warned_of(server, rider_id):
    for days_ahead, warnings in ((0.5, 0), (7300, 1)):
        samples = simulated()
        samples["t"] += round(time.time() + days_ahead * 86400) - T0
        report = Ride(server, rider_id, days_ahead).send(samples).finish()
        assert sum("in the future" in warning for warning in report["warnings"]) == warnings


def test_a_replacement_has_its_own_devices_unless_a_person_named_them(server, rider_id):
    def upload(ride_id, serial, query=""):
        file = examples.FitFile().records(simulated(seed=serial))
        file.message(23, *device(1, 120, 1, serial))
        file.message(23, *device(2, 11, 1, serial))
        content = file.close()
        answer = server.http.put(
            f"{Ride(server, rider_id, ride_id).path}/file{query}", content=content
        )
        return answer.raise_for_status().json()["sensors"]

    first, second = upload("first", 1), upload("second", 2)
    assert first != second
    assert upload("first", 2, REPLACE) == second
    upload("named", 1, "?power_sensor=pedals")
    assert upload("named", 2, REPLACE) == second | {"power": {"id": "pedals"}}


def test_a_rides_record_costs_redis_well_under_a_kilobyte(start_server, start_redis, rider_id):
    redis = start_redis()
    server = start_server("--redis-url", redis.url)
    server.http.put(f"/v1/riders/{rider_id}", json={"mass": 70, "ftp": 250, "max_heart_rate": 190})

    def kept_for_good():
        keys = redis.client.keys(f"tb:*:{rider_id}")
        return sum(redis.client.memory_usage(key, samples=0) for key in keys)

    season(server, rider_id, {day: simulated(seconds=320, day=day) for day in range(25)})
    before = kept_for_good()
    season(server, rider_id, {day: simulated(seconds=320, day=day) for day in range(25, 65)})
    assert 100 < (kept_for_good() - before) / 40 < 700
    server.http.delete(f"/v1/riders/{rider_id}")
    assert redis.client.keys(f"*{rider_id}*") == []
