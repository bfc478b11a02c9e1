"""The client whose calls wait for their answers."""

import threading
from collections.abc import Callable
from typing import Any, Self

import httpx
from websockets.sync.client import ClientConnection, connect

from truebeat.client.batching import Gathering
from truebeat.client.effects import Call, Connect, Effect, Receive, Request, Sleep, blocking, run
from truebeat.client.routes import TIMEOUT, Routes, Sample
from truebeat.client.stream import CLOSE_TIMEOUT, Following
from truebeat.core.sports import Sport
from truebeat.events import Event


class _Driver:
    _http: httpx.Client
    _socket: ClientConnection
    _closed: threading.Event

    def _perform(self, effect: Effect) -> Any:
        match effect:
            case Request(method, url, content, headers):
                return self._http.request(method, url, content=content, headers=headers)
            case Call(function):
                return function()
            case Sleep(seconds):
                return self._closed.wait(seconds)
            case Receive(timeout):
                return self._socket.recv(timeout)
            case Connect(url, headers):
                self._socket = connect(
                    url,
                    additional_headers=headers,
                    max_size=None,
                    close_timeout=CLOSE_TIMEOUT,
                    legacy=True,  # the socket outlives this call, so no `with` block holds it
                )
                if self._closed.is_set():  # by another thread, meanwhile
                    self._socket.close()
                return self._socket.response and self._socket.response.headers.get(
                    "Truebeat-Cursor"
                )


class Client(_Driver):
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
        self._logic = Routes(url, key, patience)
        self._closed, self._http = threading.Event(), httpx.Client(timeout=TIMEOUT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        self._http.close()

    send = blocking(Routes.send)
    finish = blocking(Routes.finish)
    upload = blocking(Routes.upload)
    repair = blocking(Routes.repair)
    report = blocking(Routes.report)
    results = blocking(Routes.results)
    rides = blocking(Routes.rides)
    reject = blocking(Routes.reject)
    accept = blocking(Routes.accept)
    undo = blocking(Routes.undo)
    delete = blocking(Routes.delete)
    rider = blocking(Routes.rider)
    set_profile = blocking(Routes.set_profile)
    set_policy = blocking(Routes.set_policy)
    export = blocking(Routes.export)
    token = blocking(Routes.token)
    erase = blocking(Routes.erase)

    def batch(self, *, size: int = 1000, wait: float = 0.25) -> "Batch":
        """Gather single samples of many rides into few requests."""
        return Batch(self, size, wait)

    def events(
        self,
        rider_id: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        updates: bool = False,
    ) -> "EventStream":
        """One rider's events, or every rider's anomalies and reports, from now or from `after`.

        With a `timeout`, waiting longer than that for an event raises TimeoutError. With
        `updates`, an open episode comes again when its size, cause or `repaired` changes.
        """
        return EventStream(Following(self._logic, rider_id, after, timeout, updates=updates))


class Batch:
    """Samples on their way out, for use by one thread.

    `add` sends them once `size` are waiting or the oldest has waited `wait` seconds. There is no
    timer, so call `flush` when the source goes quiet. Leaving a `with` block flushes too.
    """

    def __init__(self, client: Client, size: int, wait: float) -> None:
        self._logic, self._perform = Gathering(client._logic, size, wait), client._perform

    def __enter__(self) -> Self:
        return self

    __exit__ = blocking(Gathering.leave)
    add = blocking(Gathering.add)
    flush = blocking(Gathering.flush)

    def take(self) -> list[tuple[str, str, Sample, Sport | None]]:
        """Remove the unsent samples and return them, each as the arguments of `add`."""
        return self._logic.take()


class EventStream(_Driver):
    """Events in order, each once. After a break it reconnects and resumes from its cursor.

    It is connected once built, so it gets every event of the samples sent afterwards.
    """

    def __init__(self, following: Following) -> None:
        self._logic, self._closed = following, threading.Event()
        run(self, following.connect())

    @property
    def cursor(self) -> str | None:
        """Where to resume, as `after`, to get the events that follow the last one returned."""
        return self._logic.cursor

    @cursor.setter
    def cursor(self, after: str | None) -> None:
        self._logic.cursor = after

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        if (event := run(self, self._logic.next_event())) is None:
            raise StopIteration
        return event

    def close(self) -> None:
        """End the iteration. Another thread may call this."""
        self._logic.closed = True
        self._closed.set()
        self._socket.close()
