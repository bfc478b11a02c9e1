"""The client against a scripted server, for the answers that a real one seldom gives."""

import json
import threading
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from truebeat.client import Client, ServiceError

SAMPLE = {"t": 1, "heart_rate": 120}


class Scripted(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.seen.append((time.monotonic(), body["rides"]))
        status, retry_after = self.server.script.pop(0) if self.server.script else (202, None)
        if status is None:
            return  # hang up without an answer
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        if retry_after:
            self.send_header("Retry-After", retry_after)
        self.end_headers()
        accepted = sum(len(ride["samples"]) for ride in body["rides"])
        self.wfile.write(json.dumps({"accepted": accepted, "detail": "the cause"}).encode())

    def log_message(self, *ignored):
        pass


@pytest.fixture
def scripted():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.script, server.seen = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        with Client(f"http://127.0.0.1:{server.server_port}", patience=30) as server.client:
            yield server
        server.shutdown()


def test_a_retry_waits_as_long_as_retry_after_asks(scripted):
    scripted.script += [(429, "1"), (None, None)]
    assert scripted.client.send("a", "b", [SAMPLE]) == 1
    (refused, first), (dropped, second), (_, third) = scripted.seen
    assert dropped - refused >= 1
    assert first == second == third


@pytest.mark.parametrize("as_date", [False, True])
def test_a_wait_beyond_the_clients_patience_is_left_to_the_caller(scripted, as_date):
    date = format_datetime(datetime.now(UTC) + timedelta(hours=1), usegmt=True)
    scripted.script.append((503, date if as_date else "3600"))
    with pytest.raises(ServiceError) as raised:
        scripted.client.send("a", "b", [SAMPLE])
    assert raised.value.retry_after == pytest.approx(3600, abs=60)
    assert len(scripted.seen) == 1


def test_a_refusal_is_not_retried_and_the_batch_keeps_its_samples(scripted):
    scripted.script.append((422, None))
    with pytest.raises(ServiceError, match="the cause"), scripted.client.batch(size=1) as batch:
        batch.add("a", "b", SAMPLE)
    assert len(scripted.seen) == 1
    assert batch.take() == [("a", "b", SAMPLE, None)]
    assert batch.take() == []


def test_a_batch_joins_many_rides_in_few_requests(scripted):
    sample = {}  # one object for every call, as a tight loop might use
    with scripted.client.batch(size=4, wait=3600) as batch:
        for t in range(3):
            sample["t"] = t
            batch.add("a", "x", sample)
            batch.add("b", "x", sample)
    sent = [[(r["rider_id"], r["samples"]) for r in rides] for _, rides in scripted.seen]
    assert sent == [
        [("a", [{"t": 0}, {"t": 1}]), ("b", [{"t": 0}, {"t": 1}])],
        [("a", [{"t": 2}]), ("b", [{"t": 2}])],
    ]


def test_a_batch_does_not_hold_on_to_an_old_sample(scripted):
    batch = scripted.client.batch(wait=0)
    batch.add("a", "b", SAMPLE)
    assert len(scripted.seen) == 1


def test_a_long_ride_is_cut_into_requests(scripted):
    assert scripted.client.send("a", "b", ({"t": t} for t in range(25_000))) == 25_000
    assert [len(rides[0]["samples"]) for _, rides in scripted.seen] == [10_000, 10_000, 5000]


def test_numpy_numbers_nan_and_datetimes_are_sent_as_json(scripted):
    when = datetime(2025, 1, 1, tzinfo=UTC)
    scripted.client.send("a", "b", [{"t": when, "power": np.int64(5), "speed": np.float32("nan")}])
    [(_, [ride])] = scripted.seen
    assert ride["samples"] == [{"t": "2025-01-01T00:00:00Z", "power": 5, "speed": None}]


def test_an_address_without_a_scheme_is_refused():
    with pytest.raises(ValueError, match="expected a URL"):
        Client("localhost:8000")
