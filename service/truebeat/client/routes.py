"""The service's routes as methods."""

import threading
import time
from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import islice
from typing import Any, Literal, Required, Self, TypedDict
from urllib.parse import quote

import httpx
import msgspec
import numpy as np

from truebeat.client.connection import Retries, ServiceError
from truebeat.client.stream import EventStream
from truebeat.events import Report
from truebeat.samples import Sport

_REQUEST_SAMPLES = 10_000  # half of what every service takes in one request
_TIMEOUT = httpx.Timeout(120.0, connect=5.0)  # s; finishing waits for the whole ride's judgement


class Sample(TypedDict, total=False):
    """One moment of a ride. A reading that is absent, None or NaN is missing."""

    t: Required[float | str | datetime]
    heart_rate: float | None
    power: float | None
    cadence: float | None
    speed: float | None
    altitude: float | None
    grade: float | None
    temperature: float | None


class Client:
    """Talks to one service. Threads may share it.

    `key` is an API key or a rider's token, or a function that returns a current one. While the
    service is busy or away, a call tries again for `patience` seconds, and never sooner than
    Retry-After asks. After that, and for any other refusal, it raises ServiceError.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | Callable[[], str] | None = None,
        *,
        patience: float = 60.0,
    ) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!r} is not a URL: {error}") from error
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError(f"expected a URL such as http://127.0.0.1:8000, got {url!r}")
        self._url = str(address).rstrip("/")
        self._key = key
        self._patience = patience
        self._closed = threading.Event()
        self._http = httpx.Client(timeout=_TIMEOUT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        self._http.close()

    def send(
        self, rider_id: str, ride_id: str, samples: Iterable[Sample], sport: Sport | None = None
    ) -> int:
        """Send any number of one ride's samples. Returns how many the service accepted."""
        remaining = iter(samples)
        accepted = 0
        while part := list(islice(remaining, _REQUEST_SAMPLES)):
            accepted += self._post_rides([_ride(rider_id, ride_id, part, sport)])
        return accepted

    def batch(self, *, size: int = 1000, wait: float = 0.25) -> "Batch":
        """Gather single samples of many rides into few requests."""
        return Batch(self._post_rides, size, wait)

    def finish(self, rider_id: str, ride_id: str, *, learn: bool = True) -> Report:
        """End a ride, and get its final report. With `learn`, it teaches the rider's embedding."""
        answer = self._request("POST", _path(rider_id, ride_id) + "/finish", {"learn": learn})
        return Report.model_validate(answer)

    def upload(self, rider_id: str, ride_id: str, file: bytes, *, learn: bool = True) -> Report:
        """Judge the bytes of a FIT, TCX, GPX or CSV file as one finished ride."""
        path = f"{_path(rider_id, ride_id)}/file?learn={str(learn).lower()}"
        return Report.model_validate(self._request("PUT", path, file))

    def report(self, rider_id: str, ride_id: str) -> Report:
        return Report.model_validate(self._request("GET", _path(rider_id, ride_id)))

    def results(
        self, rider_id: str, ride_id: str, view: Literal["live", "final"] = "live"
    ) -> dict[str, list[Any]]:
        """A ride's judged samples as equal-length columns, named as in a sample event."""
        return self._request("GET", f"{_path(rider_id, ride_id)}/samples?view={view}")

    def set_profile(
        self,
        rider_id: str,
        *,
        mass: float | None = None,
        ftp: float | None = None,
        max_heart_rate: float | None = None,
        resting_heart_rate: float | None = None,
    ) -> None:
        """Tell the service what is known of a rider, in kg, W and bpm."""
        profile = {
            "mass": mass,
            "ftp": ftp,
            "max_heart_rate": max_heart_rate,
            "resting_heart_rate": resting_heart_rate,
        }
        known = {name: value for name, value in profile.items() if value is not None}
        self._request("PUT", _path(rider_id), known)

    def token(self, rider_id: str, ttl: int = 900) -> str:
        """A token for a browser or phone. It reads this rider only, for `ttl` seconds."""
        return str(self._request("POST", _path(rider_id) + "/tokens", {"ttl": ttl})["token"])

    def erase(self, rider_id: str) -> None:
        """Delete a rider and all their rides."""
        self._request("DELETE", _path(rider_id))

    def events(
        self, rider_id: str | None = None, *, after: str | None = None, timeout: float | None = None
    ) -> EventStream:
        """One rider's events, or every rider's anomalies and reports, from now or from `after`.

        With a `timeout`, waiting longer than that for an event raises TimeoutError.
        """
        path = "/v1" if rider_id is None else _path(rider_id)
        url = f"ws{self._url.removeprefix('http')}{path}/events"
        return EventStream(url, self._headers, after, self._patience, timeout)

    def _post_rides(self, rides: list[dict[str, object]]) -> int:
        return int(self._request("POST", "/v1/samples", {"rides": rides})["accepted"])

    def _headers(self) -> dict[str, str]:
        key = self._key() if callable(self._key) else self._key
        return {"Authorization": f"Bearer {key}"} if key else {}

    def _request(self, method: str, path: str, body: object = None) -> dict[str, Any]:
        if body is None or isinstance(body, bytes):
            content, media_type = body, "application/octet-stream"
        else:
            content, media_type = msgspec.json.encode(body, enc_hook=_plain), "application/json"
        retries = Retries(self._patience, self._closed)
        while True:
            headers = {"Content-Type": media_type, **self._headers()}
            try:
                answer = self._http.request(
                    method, self._url + path, content=content, headers=headers
                )
            except httpx.TransportError as failure:
                error = ServiceError(f"cannot reach {self._url}: {failure}")
            else:
                if answer.status_code == httpx.codes.NO_CONTENT:
                    return {}
                if answer.is_success and "json" in answer.headers.get("Content-Type", ""):
                    return dict(answer.json())
                error = ServiceError.from_answer(
                    answer.status_code, answer.content, answer.headers.get("Retry-After")
                )
            retries.wait_or_raise(error)


class Batch:
    """Samples on their way out, for use by one thread.

    `add` sends them once `size` are waiting or the oldest has waited `wait` seconds. There is no
    timer, so call `flush` when the source goes quiet. Leaving a `with` block flushes too.
    """

    def __init__(
        self, post: Callable[[list[dict[str, object]]], int], size: int, wait: float
    ) -> None:
        if not 1 <= size <= _REQUEST_SAMPLES:
            raise ValueError(f"expected a size from 1 to {_REQUEST_SAMPLES}, got {size}")
        self._post = post
        self._size = size
        self._wait = wait
        self._waiting: list[tuple[tuple[str, str, Sport | None], Sample]] = []
        self._due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not isinstance(error, ServiceError):  # which would only be raised again
            self.flush()

    def add(self, rider_id: str, ride_id: str, sample: Sample, sport: Sport | None = None) -> None:
        if not self._waiting:
            self._due = time.monotonic() + self._wait
        self._waiting.append(((rider_id, ride_id, sport), sample.copy()))
        if len(self._waiting) >= self._size or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Send what is waiting. Whatever raises ServiceError stays, until sent or taken."""
        while part := self._waiting[: self._size]:
            rides: dict[tuple[str, str, Sport | None], list[Sample]] = {}
            for ride, sample in part:
                rides.setdefault(ride, []).append(sample)
            self._post(
                [_ride(rider, ride, rows, sport) for (rider, ride, sport), rows in rides.items()]
            )
            del self._waiting[: len(part)]

    def take(self) -> list[tuple[str, str, Sample, Sport | None]]:
        """Remove the unsent samples and return them, each as the arguments of `add`."""
        waiting, self._waiting = self._waiting, []
        return [(rider, ride, sample, sport) for (rider, ride, sport), sample in waiting]


def _ride(
    rider_id: str, ride_id: str, samples: list[Sample], sport: Sport | None
) -> dict[str, object]:
    ride: dict[str, object] = {"rider_id": rider_id, "ride_id": ride_id, "samples": samples}
    return ride if sport is None else ride | {"sport": sport}


def _path(rider_id: str, ride_id: str | None = None) -> str:
    def escape(name: str) -> str:
        # A URL would resolve the ids "." and ".." as it does folders.
        return quote(name, safe="") if name.strip(".") else "%2E" * len(name)

    rider = f"/v1/riders/{escape(rider_id)}"
    return rider if ride_id is None else f"{rider}/rides/{escape(ride_id)}"


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"expected a number, a string or a datetime, got {type(value).__name__}")
