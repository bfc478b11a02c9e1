"""The main job from end to end: a real ride, a real server, a real WebSocket client."""

import json
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

from tests.posting import columns, post_ride
from tests.riding import Ride
from truebeat.lab.dataset import clean_rides, load_rides
from truebeat.simulation import Fault, inject

RIDES = Path(__file__).parents[2] / "shared/data/rides"
EARLIER = 8
LOCK = slice(900, 1080)
PATIENCE = 120  # s

pytestmark = pytest.mark.skipif(not RIDES.is_dir(), reason="needs the ride data")


@pytest.fixture(scope="module", params=["rider02", "rider13"])
def season(request):
    """Eight rides as recorded, and the first clean one of 25 minutes or more that follows."""
    rides = load_rides(RIDES / request.param)
    today = next(ride for ride in clean_rides(rides[EARLIER:]) if len(ride.samples) >= 1500)
    index = [ride.name for ride in rides].index(today.name)
    return rides[index - EARLIER : index], today.samples


@pytest.fixture
def today(server, rider_id, season):
    for ride in season[0]:
        post_ride(server, f"/v1/riders/{rider_id}/rides/{ride.name}", ride.samples)
    assert server.http.get(f"/v1/riders/{rider_id}").json()["rides_learned"] == EARLIER
    return season[1]


def second_by_second(server, rider_id, samples):
    """The events before the finish, and all of them."""
    sent, path = columns(samples), f"/v1/riders/{rider_id}/rides/today"
    with connect(f"{server.ws_url}/v1/riders/{rider_id}/events", max_queue=None) as socket:
        for row in range(len(samples)):
            sample = {name: values[row] for name, values in sent.items()}
            posted = server.http.post(f"{path}/samples", json={"samples": [sample]})
            assert posted.status_code == 202
        events = []
        while not any(event.get("t") == sent["t"][-1] for event in events[-20:]):
            events += json.loads(socket.recv(PATIENCE))
        live = list(events)
        server.http.post(f"{path}/finish").raise_for_status()
        while not any(event["type"] == "report" for event in events):
            events += json.loads(socket.recv(PATIENCE))
    return live, events


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def test_a_cadence_lock_is_flagged_and_imputed_live(server, rider_id, today):
    faulty = inject(today, Fault.CADENCE_LOCK, LOCK.start, LOCK.stop - LOCK.start)
    sent, (live, events) = columns(faulty), second_by_second(server, rider_id, faulty)
    seconds = [event for event in events if event["type"] == "sample"]
    assert [event["t"] for event in seconds] == sent["t"]

    first, last = sent["t"][LOCK.start], sent["t"][LOCK.stop - 1]
    said = [e for e in live if e["type"] == "anomaly" and abs(e["start"] - first) <= 15]
    assert [event["state"] for event in said] == ["opened", "closed"]
    assert len({event["anomaly_id"] for event in said}) == 1
    assert (said[-1]["sensor"], said[-1]["cause"]) == ("heart_rate", "cadence_lock")
    assert said[-1]["end"] == pytest.approx(last, abs=15)

    imputed = np.array([event["heart_rate_status"] == "anomalous" for event in seconds[LOCK]])
    clean = np.array([event["heart_rate_clean"] for event in seconds[LOCK]])
    assert imputed.mean() > 0.95
    assert np.abs(clean - today["heart_rate"][LOCK])[imputed].max() <= 10
    assert next(event for event in events if event["type"] == "report")["verdict"] == "ok"


def test_the_same_ride_at_half_power_gets_the_verdict_power(server, rider_id, today):
    halved = inject(today, Fault.POWER_HALF)
    assert post_ride(server, f"/v1/riders/{rider_id}/rides/today", halved)["verdict"] == "power"


def test_a_dead_meter_is_flagged_and_filled_live(server, rider_id, today):
    dead, died = today.copy(), len(today) // 2
    dead["power"][died:] = 0
    live, events = second_by_second(server, rider_id, dead)
    opened, *others = (each for each in of_type(live, "anomaly") if each["repaired"])
    assert (opened["sensor"], opened["cause"], opened["detail"]) == ("power", "dropout", "zeros")
    assert {each["anomaly_id"] for each in others} <= {opened["anomaly_id"]}
    seconds = of_type(live, "sample")[died:]
    watts, sd = (
        np.array([each[n] for each in seconds], float) for n in ("power_clean", "power_sd")
    )
    assert watts.mean() == pytest.approx(np.nanmean(today["power"][died:]), rel=0.2)
    assert np.mean(np.abs(watts - today["power"][died:]) <= 1.645 * sd) > 0.7
    (report,) = of_type(events, "report")
    assert [each["sensor"] for each in report["anomalies"] if each["repaired"]] == ["power"]


def test_both_sensors_faults_are_found_in_one_ride(server, rider_id, today):
    faulty = inject(inject(today, Fault.POWER_HALF), Fault.CADENCE_LOCK, LOCK.start, 60)
    live, events = second_by_second(server, rider_id, faulty)
    (report,) = of_type(events, "report")
    for episodes in (of_type(live, "anomaly"), report["anomalies"]):
        assert {each["cause"] for each in episodes} == {"scale", "cadence_lock"}
    assert report["verdict"] == "power"
    assert all(each["repaired"] for each in report["anomalies"])


def test_a_beta_blockers_ride_is_noted_and_unchanged(server, rider_id, today):
    slowed = today.copy()
    slowed["heart_rate"] = np.round(0.8 * today["heart_rate"])
    live, events = second_by_second(server, rider_id, slowed)
    (report,) = of_type(events, "report")
    assert report["verdict"] == "ok"
    for episodes in (of_type(live, "anomaly"), report["anomalies"]):
        assert ("heart_rate", "low") in [(each["sensor"], each["detail"]) for each in episodes]
    final = Ride(server, rider_id, "today").view("final")
    for sensor in ("heart_rate", "power"):
        pairs = zip(final[sensor], final[f"{sensor}_clean"], strict=True)
        assert all(reading in (None, clean) for reading, clean in pairs)
    assert not any(each["repaired"] for each in of_type(events, "anomaly"))
    for second in of_type(live, "sample"):
        assert "anomalous" not in (second["heart_rate_status"], second["power_status"])
