"""What an API process counts, and what it reads of the whole deployment from Redis."""

import math

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    disable_created_metrics,
    generate_latest,
)

from truebeat.store import leases
from truebeat.store.connection import Store, Unavailable

_REFUSALS = (401, 403, 404, 413, 422, 429, 503)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self.accepted = Counter(
            "truebeat_samples_accepted", "Samples answered with a 202.", registry=registry
        )
        self.refused = Counter(
            "truebeat_requests_refused", "Errors sent.", ["status"], registry=registry
        )
        self.slow_sockets = Counter(
            "truebeat_slow_sockets_closed", "Sockets closed for falling behind.", registry=registry
        )
        self.sockets = self._gauge("sockets", "WebSockets open on this process.")
        self._redis_up = self._gauge("redis_up", "1 if every partition's Redis answers.")
        self._workers = self._gauge("workers", "Workers alive in the deployment.")
        self._unowned = self._gauge("partitions_unowned", "Partitions that no worker holds.")
        self._backlog = self._gauge("backlog_samples", "Samples accepted and not yet judged.")
        self._backlog_age = self._gauge("backlog_age_seconds", "How long the oldest has waited.")
        self._active_rides = self._gauge("active_rides", "Rides that have not finished.")
        for status in _REFUSALS:
            self.refused.labels(status)

    def _gauge(self, name: str, description: str) -> Gauge:
        return Gauge(f"truebeat_{name}", description, registry=self.registry)

    async def scrape(self, store: Store) -> bytes:
        replies = await leases.loads(store)
        loads = [load for load in replies if not isinstance(load, Unavailable)]
        self._redis_up.set(len(loads) == len(replies))
        unknown = 0 if loads else math.nan
        self._unowned.set(sum(load.worker is None for load in loads) + unknown)
        self._backlog.set(sum(load.backlog for load in loads) + unknown)
        self._backlog_age.set(max((load.backlog_age for load in loads), default=unknown))
        self._active_rides.set(sum(load.live_rides for load in loads) + unknown)
        try:
            self._workers.set(await leases.count_workers(store) if loads else unknown)
        except Unavailable:
            self._workers.set(math.nan)
        return generate_latest(self.registry)
