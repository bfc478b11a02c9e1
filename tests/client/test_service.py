"""The client against a real service."""

import subprocess
import sys
import threading
from itertools import islice

import pytest

from tests.relay import Relay
from truebeat.client import Client, ServiceError
from truebeat.demo.playback import as_sent
from truebeat.simulation import Rider

RIDE = as_sent(Rider.from_seed(1).ride(0, 90))
TIMES = [sample["t"] for sample in RIDE]
DEADLINE = 60  # s


@pytest.fixture
def client(keyed_server):
    with Client(keyed_server.url, keyed_server.key) as client:
        yield client


def times(events, count):
    return [event.t for event in islice((e for e in events if e.type == "sample"), count)]


@pytest.mark.parametrize("ride_id", ["a:1", ".."])
def test_a_ride_from_its_first_sample_to_erasure(client, rider_id, ride_id):
    client.set_profile(rider_id, max_heart_rate=181)
    assert client.send(rider_id, ride_id, RIDE) == len(RIDE)
    report = client.finish(rider_id, ride_id)
    assert (report.status, report.samples) == ("finished", len(RIDE))
    assert report.summary.max_heart_rate == 181
    assert client.report(rider_id, ride_id) == report
    assert client.results(rider_id, ride_id, "final")["t"] == TIMES
    client.erase(rider_id)
    with pytest.raises(ServiceError) as raised:
        client.report(rider_id, ride_id)
    assert raised.value.status == 404


def test_events_resume_after_a_break_with_none_missed_or_repeated(client, keyed_server, rider_id):
    with (
        Relay(keyed_server.url) as relay,
        Client(relay.url, lambda: client.token(rider_id)) as reader,
        reader.events(rider_id, timeout=DEADLINE) as events,
    ):
        heard = []
        for part in (RIDE[:30], RIDE[30:]):  # the first break comes before any event
            relay.cut()
            client.send(rider_id, "a", part)
            threading.Timer(0.1, relay.mend).start()
            heard += times(events, len(part))
    assert heard == TIMES


def test_a_stored_cursor_resumes_in_the_middle_of_a_frame(client, rider_id):
    with client.events(rider_id, timeout=DEADLINE) as events:
        client.send(rider_id, "a", RIDE)
        heard = times(events, 10)
    with client.events(rider_id, after=events.cursor, timeout=DEADLINE) as events:
        assert heard + times(events, len(RIDE) - 10) == TIMES


def test_another_thread_can_end_the_iteration(client, rider_id):
    events = client.events(rider_id, timeout=DEADLINE)
    threading.Timer(0.05, events.close).start()
    assert list(events) == []


def test_a_wrong_key_is_an_error_at_once(keyed_server, rider_id):
    with Client(keyed_server.url, "wrong") as client:
        for call in (lambda: client.events(rider_id), lambda: client.send(rider_id, "a", RIDE)):
            with pytest.raises(ServiceError) as raised:
                call()
            assert raised.value.status == 401


def test_a_service_that_stays_away_is_an_error(keyed_server):
    with Relay(keyed_server.url) as relay, Client(relay.url, patience=0.1) as client:
        relay.cut()
        for call in (client.events, lambda: client.report("a", "b")):
            with pytest.raises(ServiceError, match="cannot reach"):
                call()


def test_the_client_does_not_import_torch():
    code = "import sys, truebeat.client; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
