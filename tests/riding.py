"""Playing a backend and a client against a real server."""

import json
import threading
import time
from contextlib import suppress

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from loadtest.processes import PATIENCE, until
from truebeat.core.samples import CHANNELS
from truebeat.report.columns import numbers
from truebeat.simulation import Fault, Rider, inject

T0 = 1_734_652_800


def simulated(seed=1, seconds=600, day=0, fault=None):
    samples = Rider.from_seed(seed).ride(day, seconds, start=T0 + day * 86400)
    return inject(samples, fault, seconds // 2, seconds // 5) if fault else samples


def faulty(seed=1, seconds=600, day=0):
    """A ride with a fault that no detector can miss."""
    samples = simulated(seed, seconds, day, Fault.CADENCE_LOCK)
    samples["heart_rate"][seconds // 4 : seconds // 4 + 2] = 249
    return samples


def as_columns(samples):
    return {name: numbers(samples[name]) for name in ("t", *CHANNELS)}


def steady(*seconds, **readings):
    return [{"t": T0 + s, "heart_rate": 130 + s % 3, "power": 200, **readings} for s in seconds]


class Ride:
    """The routes of one ride."""

    def __init__(self, server, rider_id, ride_id="a"):
        self.http = server.http
        self.path = f"/v1/riders/{rider_id}/rides/{ride_id}"

    def post(self, samples, **more):
        samples = as_columns(samples) if hasattr(samples, "dtype") else samples
        return self.http.post(f"{self.path}/samples", json={"samples": samples, **more})

    def send(self, samples, **more):
        assert self.post(samples, **more).status_code == 202
        return self

    def finish(self, **options):
        finished = self.http.post(f"{self.path}/finish", json=options or None)
        return finished.raise_for_status().json()

    def report(self):
        return until(lambda: (got := self.http.get(self.path)).is_success and got.json(), "a ride")

    def judged(self, count):
        until(lambda: self.report()["samples"] >= count, f"{count} judged samples")
        return self

    def view(self, view):
        got = self.http.get(f"{self.path}/samples", params={"view": view})
        return got.raise_for_status().json()


def open_socket(server, rider_id=None, after=None, *, updates=False, **options):
    path = f"/v1/riders/{rider_id}/events" if rider_id else "/v1/events"
    words = [f"after={after}"] * (after is not None) + ["updates=true"] * updates
    query = f"?{'&'.join(words)}" if words else ""
    options.setdefault("additional_headers", server.headers)
    return connect(server.ws_url + path + query, proxy=None, open_timeout=PATIENCE, **options)


def receive(socket, until_type="report", count=1, rider_id=None):
    """Events, through the frame that brings the `count`th of a type."""
    events = []
    while count > 0:
        frame = [e for e in json.loads(socket.recv(PATIENCE)) if rider_id in (None, e["rider_id"])]
        events += frame
        count -= sum(event["type"] == until_type for event in frame)
    return events


def persist(server, method, path, **options):
    """Send a request until it succeeds, as a backend should."""

    def attempt():
        with suppress(httpx.TransportError):
            response = server.http.request(method, path, **options)
            if response.status_code not in (429, 503):
                return response.raise_for_status()
            assert int(response.headers["Retry-After"]) >= 1
        return None

    return until(attempt, f"{method} {path}")


class Follower(threading.Thread):
    """Follows a socket through any outage, by cursor, until it has seen some reports."""

    def __init__(self, server, rider_id, reports):
        super().__init__(daemon=True)
        self._server, self._rider_id, self._reports = server, rider_id, reports
        self.events = []
        with open_socket(server, rider_id) as socket:
            self._after = socket.response.headers["Truebeat-Cursor"]
        self.start()

    def run(self):
        deadline = time.monotonic() + 2 * PATIENCE
        while self._reports > 0 and time.monotonic() < deadline:
            try:
                with open_socket(self._server, self._rider_id, self._after) as socket:
                    while self._reports > 0:
                        frame = json.loads(socket.recv(PATIENCE))
                        self.events += frame
                        self._after = frame[-1]["id"]
                        self._reports -= sum(event["type"] == "report" for event in frame)
            except (OSError, WebSocketException):
                time.sleep(0.1)


def without(document, *names):
    return {name: value for name, value in document.items() if name not in names}


def sunday(server, prefix, disturb=lambda step: None, times=1, front=None):
    """Eight riders ride twice, ten seconds to a request. Returns all that a client can see.

    `disturb` is called before each request, and `front` may pick the API that gets it.
    A crowd rides along, so that a server with few partitions has to use its journals.
    """
    riders = {f"{prefix}-{seed}": seed for seed in range(8)}
    followers = {rider: Follower(server, rider, reports=2) for rider in riders}
    step = 0
    for day, ride_id in enumerate("ab"):
        rides = {rider: faulty(seed, 400, day) for rider, seed in riders.items()}
        for at in range(0, 400, 10):
            body = [
                {"rider_id": rider, "ride_id": ride_id, "samples": as_columns(ride[at : at + 10])}
                for rider, ride in rides.items()
            ]
            body += [
                {"rider_id": f"{prefix}-crowd-{n}", "ride_id": "a", "samples": steady(step)}
                for n in range(120)
            ]
            disturb(step)
            for _ in range(times):
                persist(
                    front(step) if front else server, "POST", "/v1/samples", json={"rides": body}
                )
            step += 1
        for rider in list(riders) * times:
            persist(server, "POST", f"/v1/riders/{rider}/rides/{ride_id}/finish")

    def get(path):
        return without(persist(server, "GET", f"/v1/riders/{path}").json(), "rider_id")

    seen = []
    for rider, follower in followers.items():
        follower.join(PATIENCE)
        paths = [
            f"{rider}/rides/{ride_id}{rest}"
            for ride_id in "ab"
            for rest in ("", "/samples?view=live", "/samples?view=final")
        ]
        events = [without(event, "id", "rider_id") for event in follower.events]
        seen.append({"rider": get(rider), "rides": [get(path) for path in paths], "events": events})
    return seen
