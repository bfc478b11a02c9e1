"""An iterator of events that outlives its sockets."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Self
from urllib.parse import urlencode

from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.sync.client import ClientConnection, connect

from truebeat.client.connection import Retries, ServiceError
from truebeat.events import Event

_EVENT: TypeAdapter[Event] = TypeAdapter(Event)
_KNOWN_TYPES = frozenset({"sample", "anomaly", "report", "gap"})  # a newer service may add more
_CLOSE_TIMEOUT = 1.0  # s; a reader that is leaving has no use for the frames still on their way
_RECONNECT_EVERY = 0.5  # s at the fastest, should sockets be accepted and dropped at once


class EventStream:
    """Events in order, each once. After a break it reconnects and resumes from its cursor.

    It is connected once built, so it gets every event of the samples sent afterwards.
    """

    def __init__(
        self,
        url: str,
        headers: Callable[[], dict[str, str]],
        after: str | None,
        patience: float,
        timeout: float | None,
    ) -> None:
        self.cursor = after
        """Where to resume, as `after`, to get the events that follow the last one returned."""
        self._url = url
        self._headers = headers
        self._patience = patience
        self._timeout = timeout
        self._waiting: deque[dict[str, object]] = deque()
        self._closed = threading.Event()
        self._socket = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        while not self._closed.is_set():
            if not self._waiting:
                self._receive()
                continue
            fields = self._waiting.popleft()
            self.cursor = str(fields["id"])
            if fields["type"] in _KNOWN_TYPES:
                return _EVENT.validate_python(fields)
        self._socket.close()  # it may have been opened while another thread closed the stream
        raise StopIteration

    def close(self) -> None:
        """End the iteration. Another thread may call this."""
        self._closed.set()
        self._socket.close()

    def _receive(self) -> None:
        try:
            self._waiting.extend(json.loads(self._socket.recv(self._timeout)))
        except ConnectionClosed:
            if self._closed.wait(max(self._opened + _RECONNECT_EVERY - time.monotonic(), 0)):
                return
            try:
                self._socket = self._connect()
            except ServiceError:
                if not self._closed.is_set():
                    raise

    def _connect(self) -> ClientConnection:
        retries = Retries(self._patience, self._closed)
        query = "" if self.cursor is None else "?" + urlencode({"after": self.cursor})
        while True:
            try:
                socket = connect(
                    self._url + query,
                    additional_headers=self._headers(),
                    max_size=None,
                    close_timeout=_CLOSE_TIMEOUT,
                    legacy=True,  # the socket outlives this call, so no `with` block holds it
                )
            except InvalidStatus as refusal:
                answer = refusal.response
                error = ServiceError.from_answer(
                    answer.status_code, bytes(answer.body), answer.headers.get("Retry-After")
                )
            except (OSError, InvalidHandshake, ConnectionClosed) as failure:
                error = ServiceError(f"cannot reach {self._url}: {failure}")
            else:
                self._opened = time.monotonic()
                if self.cursor is None and socket.response is not None:
                    self.cursor = socket.response.headers.get("Truebeat-Cursor")
                return socket
            retries.wait_or_raise(error)
