"""Gathering single samples of many rides into few requests."""

import time
from typing import Any

from truebeat.client.connection import ServiceError
from truebeat.client.effects import Steps
from truebeat.client.routes import REQUEST_SAMPLES, Routes, Sample, Sensors, ride
from truebeat.core.sports import Sport

_Ride = tuple[str, str, Sport | None]


class Gathering:
    def __init__(self, routes: Routes, size: int, wait: float) -> None:
        if not 1 <= size <= REQUEST_SAMPLES:
            raise ValueError(f"expected a size from 1 to {REQUEST_SAMPLES}, got {size}")
        self._routes, self._size, self._wait = routes, size, wait
        self._waiting: list[tuple[_Ride, Sample, Sensors | None]] = []
        self._due = 0.0

    def add(
        self,
        rider_id: str,
        ride_id: str,
        sample: Sample,
        sport: Sport | None = None,
        *,
        sensors: Sensors | None = None,
    ) -> Steps[None]:
        """It is enough to name a ride's sensors with its first sample."""
        if not self._waiting:
            self._due = time.monotonic() + self._wait
        self._waiting.append(((rider_id, ride_id, sport), sample.copy(), sensors))
        if len(self._waiting) >= self._size or time.monotonic() >= self._due:
            yield from self.flush()

    def flush(self) -> Steps[None]:
        """Send what is waiting. Whatever raises ServiceError stays, until sent or taken."""
        while part := self._waiting[: self._size]:
            rows: dict[_Ride, list[Sample]] = {}
            named: dict[_Ride, Sensors | None] = {}
            for key, sample, sensors in part:
                rows.setdefault(key, []).append(sample)
                named[key] = named.get(key) or sensors
            yield from self._routes.post_rides(
                [ride(*key[:2], its, key[2], named[key]) for key, its in rows.items()]
            )
            del self._waiting[: len(part)]

    def leave(self, kind: Any, error: BaseException | None, traceback: Any) -> Steps[None]:
        if not isinstance(error, ServiceError):  # which would only be raised again
            yield from self.flush()

    def take(self) -> list[tuple[str, str, Sample, Sport | None]]:
        waiting, self._waiting = self._waiting, []
        return [(rider, ride_id, sample, sport) for (rider, ride_id, sport), sample, _ in waiting]
