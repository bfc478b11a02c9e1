"""A rider's policy, accepting and undoing, and who may do so, on a real server."""

import numpy as np
import pytest

from tests.api.test_corrections import NAMED, days, rider, season
from tests.riding import Ride, faulty, open_socket, receive, simulated, steady, without
from truebeat.client import Client, ServiceError
from truebeat.simulation import Fault, inject

SECONDS = 1500


def known(server, rider_id, **settings):
    season(server, rider_id, {day: simulated(seconds=SECONDS, day=day) for day in range(4)})
    server.http.put(f"/v1/riders/{rider_id}", json=settings).raise_for_status()
    return Ride(server, rider_id)


def today(**factors):
    samples = simulated(seconds=SECONDS, day=4)
    for name, factor in factors.items():
        samples[name] = np.round(samples[name] * factor)
    return samples


def correct(ride, episode, action):
    path = f"{ride.path}/anomalies/{episode['anomaly_id']}"
    if action == "undo":
        return ride.http.delete(f"{path}/correction").raise_for_status().json()
    return ride.http.post(f"{path}/{action}").raise_for_status().json()


def untouched(view, sensor):
    rows = zip(view[sensor], view[f"{sensor}_clean"], view[f"{sensor}_status"], strict=True)
    return all((clean, status) == (read, "ok") for read, clean, status in rows if read is not None)


def test_a_policy_is_set_part_by_part_and_cleared_by_null(server, rider_id):
    def put(**body):
        found = server.http.put(f"/v1/riders/{rider_id}", json=body).raise_for_status().json()
        return (*found["repair"].values(), found["sensitivity"])

    assert put(mass=70) == ("auto", "auto", None)
    assert put(repair={"heart_rate": "never"}, sensitivity=0) == ("never", "auto", 0)
    assert put(repair={"power": "always"}) == ("never", "always", 0)
    assert put(repair={"power": None}, sensitivity=None) == ("never", "auto", None)
    assert put(repair=None) == ("auto", "auto", None)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"repair": {"heart_rate": "seldom"}}, "repair.heart_rate"),
        ({"repair": {"heartrate": "never"}}, "repair.heartrate"),
        ({"repair": "never"}, "repair"),
        ({"sensitivity": 1.5}, "sensitivity"),
        ({"sensitivity": True}, "sensitivity"),
    ],
)
def test_a_malformed_policy_is_refused_by_name(server, rider_id, body, field):
    refused = server.http.put(f"/v1/riders/{rider_id}", json=body)
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, field)


def test_never_leaves_a_high_pulse_as_it_is_in_both_views_and_says_why(server, rider_id):
    samples = today()
    samples["heart_rate"][600:780] = 215 + np.arange(180) % 3
    samples["heart_rate"][1000:1002] = 249
    samples["heart_rate"][1200:1260] = np.nan
    samples["power"][300:302] = 4000
    ride = known(server, rider_id, repair={"heart_rate": "never"})
    with open_socket(server, rider_id) as socket:
        report = ride.send(samples, sensors=NAMED).finish()
        events = [event for event in receive(socket) if event["type"] == "anomaly"]
    for episodes in (events, report["anomalies"]):
        kinds = {(each["sensor"], each["cause"], each["repaired"]) for each in episodes}
        assert {kind for kind in kinds if kind[2]} == {
            ("heart_rate", "dropout", True),
            ("power", "spike", True),
        }
        assert ("heart_rate", "spike", False) in kinds
    for view in map(ride.view, ("live", "final")):
        assert untouched(view, "heart_rate")
        assert not untouched(view, "power")
        assert None not in view["heart_rate_clean"]
    note = next(each for each in report["anomalies"] if not each["repaired"])
    assert (note["decided_by"], "policy" in note["description"]) == ("policy", True)
    assert report["quality"]["heart_rate"]["faulty_share"] == 0
    strap = rider(server, rider_id)["sensors"][0]
    assert strap["faulty_share"] == strap["missing_share"] > 0

    after = correct(ride, note, "accept")
    assert [
        each["anomaly_id"] for each in after["anomalies"] if each["decided_by"] == "correction"
    ] == [note["anomaly_id"]]
    statuses = ride.view("final")["heart_rate_status"]
    assert (set(statuses[610:770]), statuses[1000]) == ({"anomalous"}, "ok")


@pytest.mark.parametrize("fault", [Fault.POWER_HALF, Fault.CADENCE_LOCK])
def test_under_never_a_sensor_that_is_wrong_throughout_is_noted_and_teaches_no_more(
    server, rider_id, fault
):
    sensor, samples = "power" if fault is Fault.POWER_HALF else "heart_rate", inject(today(), fault)
    ride = known(server, rider_id, repair={sensor: "never"})
    report = ride.send(samples, sensors=NAMED).finish()
    assert (report["verdict"], report["noted"]) == ("ok", sensor)
    assert untouched(ride.view("final"), sensor)
    other = known(server, f"{rider_id}-2").send(samples, sensors=NAMED).finish()
    assert other["verdict"] == sensor
    assert rider(server, rider_id)["sports"] == rider(server, f"{rider_id}-2")["sports"]


def test_under_never_false_zeros_stay_and_a_silence_is_filled(server, rider_id):
    samples = today()
    samples["cadence"], samples["power"] = 88 + np.arange(SECONDS) % 3, samples["power"].clip(120)
    samples["power"][400:460], samples["power"][900:960] = 0, np.nan
    ride = known(server, rider_id, repair={"power": "never"})
    episodes = ride.send(samples, sensors=NAMED).finish()["anomalies"]
    assert [(e["detail"], e["repaired"]) for e in episodes if e["cause"] == "dropout"] == [
        ("zeros", False),
        ("silent", True),
    ]
    for view in map(ride.view, ("live", "final")):
        assert untouched(view, "power")
        assert min(view["power_clean"][915:960]) > 50


def test_a_ride_keeps_the_policy_that_it_began_with(server, rider_id):
    samples, ride = faulty(), Ride(server, rider_id)
    server.http.put(f"/v1/riders/{rider_id}", json={"repair": {"heart_rate": "never"}})
    ride.send(samples[:100]).judged(100)
    server.http.put(f"/v1/riders/{rider_id}", json={"repair": None})
    assert ride.send(samples[100:], sensors=NAMED).finish()["anomalies"]
    assert untouched(ride.view("final"), "heart_rate")


NOTED = [("heart_rate", 0.8), ("power", 1.4)]


@pytest.mark.parametrize(("sensor", "factor"), NOTED)
def test_always_repairs_what_would_be_a_note(server, rider_id, sensor, factor):
    ride = known(server, rider_id, repair={sensor: "always"})
    report = ride.send(today(**{sensor: factor}), sensors=NAMED).finish()
    assert {(e["repaired"], e["decided_by"]) for e in report["anomalies"]} == {(True, "policy")}
    assert (report["verdict"], report["noted"]) == (sensor, None)
    truth = today()[sensor][-300:]
    for view in map(ride.view, ("live", "final")):
        read, clean = (np.array(view[name][-300:]) for name in (sensor, f"{sensor}_clean"))
        assert np.abs(clean - truth).mean() < np.abs(read - truth).mean() / 2


@pytest.mark.parametrize(("sensor", "factor"), NOTED)
def test_a_note_is_accepted_rejected_and_put_back(server, rider_id, sensor, factor):
    ride = known(server, rider_id)
    report = ride.send(today(**{sensor: factor}), sensors=NAMED).finish()
    (note,), before, live = report["anomalies"], rider(server, rider_id), ride.view("live")
    assert (note["sensor"], note["repaired"]) == (sensor, False)
    with open_socket(server, rider_id) as socket:
        accepted = correct(ride, note, "accept")
        change, told = receive(socket)
    (repair,) = accepted["anomalies"]
    assert (repair["anomaly_id"], repair["repaired"]) == (note["anomaly_id"], True)
    assert (change["repaired"], told["verdict"], accepted["noted"]) == (True, sensor, None)
    assert accepted["corrections"] == [note | {"action": "accept"}]
    clean, truth = np.array(ride.view("final")[f"{sensor}_clean"]), today()[sensor]
    assert np.abs(clean - truth).mean() < abs(factor - 1) * truth.mean() / 2
    assert correct(ride, note, "accept") == accepted
    listed = server.http.get("/v1/rides", params={"rider_id": rider_id}).json()["rides"][0]
    assert (listed["anomalies"], listed["notes"]) == (1, 0)

    assert correct(ride, note, "reject")["anomalies"] == []
    assert untouched(ride.view("final"), sensor)
    assert correct(ride, note, "accept") == accepted
    assert correct(ride, note, "undo") == correct(ride, note, "undo") == report
    assert (rider(server, rider_id), ride.view("live")) == (before, live)


@pytest.mark.parametrize("policy", ["auto", "never"])
def test_an_accepted_note_stays_apart_from_a_fault_that_covers_most_of_the_ride(
    server, rider_id, policy
):
    ride, samples = (
        known(server, rider_id, repair={"heart_rate": policy}),
        simulated(seconds=4000, day=4),
    )
    samples["heart_rate"] = np.round(0.8 * samples["heart_rate"])
    samples = inject(samples, Fault.CADENCE_LOCK, 1200, 2800)
    note, lock = ride.send(samples, sensors=NAMED).finish()["anomalies"]
    assert (note["repaired"], note["decided_by"], lock["extent"]) == (False, None, "ride")
    repair, same = correct(ride, note, "accept")["anomalies"]
    assert (repair["anomaly_id"], repair["repaired"], same) == (note["anomaly_id"], True, lock)


@pytest.mark.parametrize("action", ["accept", "undo"])
def test_a_rejection_is_undone_without_a_trace(server, rider_id, action):
    season(server, rider_id, days(0, 1))
    ride = Ride(server, rider_id)
    report = ride.send(faulty(day=2), sensors=NAMED).finish()
    before, final = season(server, rider_id, {3: faulty(day=3)}), ride.view("final")
    lock = report["anomalies"][1]
    assert correct(ride, lock, "reject")["corrections"] == [lock | {"action": "reject"}]
    assert rider(server, rider_id) != before
    assert correct(ride, lock, action) == correct(ride, lock, action) == report
    assert (rider(server, rider_id), ride.view("final")) == (before, final)


@pytest.mark.parametrize("sensor", ["heart_rate", "power"])
def test_a_rejected_gap_says_that_nothing_was_restored(server, rider_id, sensor):
    samples, ride = simulated(), Ride(server, rider_id)
    samples["cadence"], samples[sensor][200:300] = 88 + np.arange(600) % 3, np.nan
    report = ride.send(samples, sensors=NAMED).finish()
    (gap,) = (each for each in report["anomalies"] if each["detail"] == "silent")

    def missing():
        return next(
            s["missing_share"] for s in rider(server, rider_id)["sensors"] if s["sensor"] == sensor
        )

    assert missing() > 0.1
    rejected, final = correct(ride, gap, "reject"), ride.view("final")
    assert "no readings to restore" in rejected["warnings"][0]
    assert gap not in rejected["anomalies"]
    assert (set(final[f"{sensor}_status"][200:300]), missing()) == ({"missing"}, 0)
    assert any(final["power_clean"][200:300]) is (sensor == "heart_rate")
    assert correct(ride, gap, "undo") == report


def test_the_live_report_outlasts_finishes_and_corrections(server, rider_id):
    samples, ride = faulty(), Ride(server, rider_id)
    assert (
        ride.send(samples[:350]).judged(350).http.get(f"{ride.path}?view=final").status_code == 409
    )
    first = ride.report()
    correct(ride, ride.finish()["anomalies"][0], "reject")
    with Client(server.url) as client:
        assert (
            client.report(rider_id, "a", "live").model_dump(mode="json") == first != ride.report()
        )
    ride.send(samples[350:]).finish()
    whole = Ride(server, f"{rider_id}-2").send(samples).judged(600).report()
    live = server.http.get(f"{ride.path}?view=live").json()
    assert without(live, "rider_id") == without(whole, "rider_id")


@pytest.mark.parametrize(("method", "path"), [("POST", "accept"), ("DELETE", "correction")])
def test_what_cannot_be_corrected_says_why(server, rider_id, method, path):
    ride = Ride(server, rider_id)

    def refusal():
        answer = server.http.request(method, f"{ride.path}/anomalies/x/{path}")
        return answer.status_code, answer.json()["errors"][0]["field"]

    assert refusal() == (404, "ride_id")
    ride.send(steady(0, 1))
    assert refusal() == (409, "ride_id")
    ride.finish()
    assert refusal() == (404, "anomaly_id")


def test_a_token_for_corrections_corrects_its_own_rider_and_does_no_more(keyed_server, rider_id):
    other = f"{rider_id}-2"
    for name in (other, rider_id):
        episode = Ride(keyed_server, name).send(faulty()).finish()["anomalies"][0]["anomaly_id"]
    with Client(keyed_server.url, keyed_server.key) as backend:
        reader, token = backend.token(rider_id), backend.token(rider_id, corrections=True)
    with Client(keyed_server.url, token) as client, Client(keyed_server.url, reader) as reading:
        assert len(client.reject(rider_id, "a", episode).anomalies) == 1
        assert len(client.accept(rider_id, "a", episode).anomalies) == 2
        assert len(client.undo(rider_id, "a", episode).anomalies) == 2
        for beyond in (
            lambda: reading.accept(rider_id, "a", episode),
            lambda: reading.undo(rider_id, "a", episode),
            lambda: client.reject(other, "a", episode),
            lambda: client.export(other),
            lambda: client.delete(rider_id, "a"),
            lambda: client.finish(rider_id, "a"),
            lambda: client.set_policy(rider_id, repair={"power": "never"}),
            lambda: client.token(rider_id),
        ):
            with pytest.raises(ServiceError, match="403"):
                beyond()
