"""Following events from one socket to the next."""

import json
import time
from collections import deque
from urllib.parse import urlencode

from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus

from truebeat.client.connection import Retries, ServiceError
from truebeat.client.effects import Connect, Receive, Sleep, Steps
from truebeat.client.routes import Routes
from truebeat.events import Event

CLOSE_TIMEOUT = 1.0  # s; a reader that is leaving has no use for the frames still on their way
_EVENT: TypeAdapter[Event] = TypeAdapter(Event)
_KNOWN_TYPES = frozenset({"sample", "anomaly", "report", "gap"})  # a newer service may add more
_RECONNECT_EVERY = 0.5  # s at the fastest, should sockets be accepted and dropped at once


class Following:
    def __init__(
        self,
        routes: Routes,
        rider_id: str | None,
        after: str | None,
        timeout: float | None,
        *,
        updates: bool,
    ) -> None:
        self.cursor, self.closed = after, False
        self._routes, self._url, self._timeout = routes, routes.events_url(rider_id), timeout
        self._options = {"updates": "true"} if updates else {}
        self._waiting: deque[dict[str, object]] = deque()
        self._opened: float | None = None  # None while there is no socket

    def next_event(self) -> Steps[Event | None]:
        """None once the stream is closed."""
        while not self.closed:
            if not self._waiting:
                yield from self._receive()
                continue
            fields = self._waiting.popleft()
            self.cursor = str(fields["id"])
            if fields["type"] in _KNOWN_TYPES:
                return _EVENT.validate_python(fields)
        return None

    def _receive(self) -> Steps[None]:
        try:
            yield from self.connect()
            self._waiting.extend(json.loads((yield Receive(self._timeout))))
        except ConnectionClosed:
            opened, self._opened = self._opened or 0.0, None
            yield Sleep(max(opened + _RECONNECT_EVERY - time.monotonic(), 0))
        except ServiceError:
            if not self.closed:
                raise

    def connect(self) -> Steps[None]:
        retries = Retries(self._routes.patience)
        options = self._options | ({} if self.cursor is None else {"after": self.cursor})
        query = f"?{urlencode(options)}" if options else ""
        while self._opened is None:
            headers = yield from self._routes.headers()
            try:
                start = yield Connect(self._url + query, headers)
            except InvalidStatus as refusal:
                answer = refusal.response
                error = ServiceError.from_answer(
                    answer.status_code, bytes(answer.body), answer.headers.get("Retry-After")
                )
            except (OSError, InvalidHandshake, ConnectionClosed) as failure:
                error = ServiceError(f"cannot reach {self._url}: {failure}")
            else:
                self._opened = time.monotonic()
                self.cursor = start if self.cursor is None else self.cursor
                return
            yield from retries.wait_or_raise(error)
