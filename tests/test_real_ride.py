"""The main job from end to end: a real ride, a real server, a real WebSocket client."""

import json
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

from tests.posting import columns, post_ride
from truebeat.lab.dataset import clean_rides, load_rides
from truebeat.simulation import Fault, inject

RIDER = Path(__file__).parents[2] / "shared/data/rides/rider13"
EARLIER = 8
LOCK = slice(900, 1080)
PATIENCE = 120  # s

pytestmark = pytest.mark.skipif(not RIDER.is_dir(), reason="needs the ride data")


@pytest.fixture(scope="module")
def season():
    """Eight rides as recorded, and the first clean one of 25 minutes or more that follows."""
    rides = load_rides(RIDER)
    today = next(ride for ride in clean_rides(rides[EARLIER:]) if len(ride.samples) >= 1500)
    index = [ride.name for ride in rides].index(today.name)
    return rides[index - EARLIER : index], today.samples


@pytest.fixture
def today(server, rider_id, season):
    for ride in season[0]:
        post_ride(server, f"/v1/riders/{rider_id}/rides/{ride.name}", ride.samples)
    assert server.http.get(f"/v1/riders/{rider_id}").json()["rides_learned"] == EARLIER
    return season[1]


def test_a_cadence_lock_is_flagged_and_imputed_live(server, rider_id, today):
    faulty = inject(today, Fault.CADENCE_LOCK, LOCK.start, LOCK.stop - LOCK.start)
    sent, path = columns(faulty), f"/v1/riders/{rider_id}/rides/today"
    with connect(f"{server.ws_url}/v1/riders/{rider_id}/events", max_queue=None) as socket:
        for row in range(len(faulty)):
            sample = {name: values[row] for name, values in sent.items()}
            assert (
                server.http.post(f"{path}/samples", json={"samples": [sample]}).status_code == 202
            )
        events = []
        while not any(event.get("t") == sent["t"][-1] for event in events[-20:]):
            events += json.loads(socket.recv(PATIENCE))
        live = list(events)
        server.http.post(f"{path}/finish").raise_for_status()
        while not any(event["type"] == "report" for event in events):
            events += json.loads(socket.recv(PATIENCE))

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
