"""Posting anomaly and report events to the operator's address, signed as Standard Webhooks says.

Each partition's outbox is sent by one process at a time, one request after another, which is what
keeps a rider's events in order. Workers only add to the outbox, so no receiver can slow them.
"""

import asyncio
import hashlib
import logging
import math
import secrets
from contextlib import suppress
from datetime import UTC, datetime

import httpx
from prometheus_client import CollectorRegistry, Counter, Gauge
from standardwebhooks.webhooks import Webhook

from truebeat.events import GapEvent
from truebeat.runtime import process
from truebeat.runtime.settings import SetupError, WebhookSettings
from truebeat.store import outbox
from truebeat.store.connection import Store, Unavailable
from truebeat.store.keys import Partition
from truebeat.store.outbox import Leased

logger = logging.getLogger(__name__)

_PATIENCE = 15.0  # s for a receiver to answer; under the lease
_LARGEST_BODY = 256 * 1024  # bytes, unless one event is larger
_LONGEST_NAP = 1.0  # s; another process may finish its attempt sooner than its lease says


def check(settings: WebhookSettings) -> None:
    """Neither message quotes what it got: an address may hold a secret too."""
    try:
        url = httpx.URL(settings.url)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise SetupError("expected a --webhook-url such as https://example.com/truebeat")
    try:
        Webhook(settings.secret)
    except Exception:  # the library raises several kinds
        raise SetupError(
            "--webhook-url needs TRUEBEAT_WEBHOOK_SECRET: whsec_ and then random bytes in base64, "
            "such as from `echo whsec_$(openssl rand -base64 32)`"
        ) from None


class Sender:
    def __init__(
        self, store: Store, settings: WebhookSettings, registry: CollectorRegistry
    ) -> None:
        self._store, self._url = store, settings.url
        self._signer = Webhook(settings.secret)
        self._most_queued = math.ceil(settings.most_queued / len(store.partitions))
        self._http = httpx.AsyncClient(timeout=_PATIENCE, follow_redirects=False)
        self._tasks: list[asyncio.Task[None]] = []
        self._failing = False

        def gauge(name: str, description: str) -> Gauge:
            return Gauge(f"truebeat_webhook_{name}", description, registry=registry)

        self._attempts = Counter(
            "truebeat_webhook_attempts", "Requests to the receiver.", ["outcome"], registry=registry
        )
        self._delivered, self._failed = map(self._attempts.labels, ("delivered", "failed"))
        self._queued = gauge("queued_events", "Events that wait for the receiver.")
        self._age = gauge("queue_age_seconds", "How long the oldest has waited.")
        self._dropped = gauge("dropped_events", "Events that the deployment has ever given up on.")

    async def start(self) -> None:
        """Every event committed after this is queued."""
        try:
            await outbox.switch_on(self._store, self._most_queued)
        except Unavailable as error:
            raise SetupError(str(error)) from error
        self._tasks = [asyncio.create_task(self._serve(p)) for p in self._store.partitions]

    async def close(self) -> None:
        await process.cancel(self._tasks)
        await self._http.aclose()

    async def measure(self) -> None:
        backlogs = await outbox.backlogs(self._store)
        unknown = 0 if len(backlogs) == len(self._store.partitions) else math.nan
        self._queued.set(sum(each.events for each in backlogs) + unknown)
        self._age.set(max((each.age for each in backlogs), default=unknown))
        self._dropped.set(sum(each.dropped for each in backlogs) + unknown)

    async def _serve(self, partition: Partition) -> None:
        while True:
            try:
                lease = secrets.token_hex(8)
                found = await outbox.take(self._store, partition, lease, self._most_queued)
                if isinstance(found, Leased):
                    await self._attempt(partition, lease, _fitting(found))
                elif found:
                    await asyncio.sleep(min(found, _LONGEST_NAP))
                else:
                    await outbox.wait(self._store, partition)
            except Unavailable:
                await asyncio.sleep(_LONGEST_NAP)

    async def _attempt(self, partition: Partition, lease: str, leased: Leased) -> None:
        failure: str | None = "it was interrupted"
        try:
            failure = await self._post(_body(partition, leased))
        finally:
            with suppress(Unavailable):  # then the lease lapses, and the events are sent again
                await outbox.settle(self._store, partition, lease, leased, delivered=not failure)
        (self._failed if failure else self._delivered).inc()
        if failure and not self._failing:
            logger.warning("the webhook failed, and will be tried again: %s", failure)
        elif self._failing and not failure:
            logger.info("the webhook works again")
        self._failing = bool(failure)

    async def _post(self, body: str) -> str | None:
        """Why it failed, if it did."""
        now, name = datetime.now(UTC), f"msg_{hashlib.sha256(body.encode()).hexdigest()[:32]}"
        headers = {
            "Content-Type": "application/json",
            "webhook-id": name,
            "webhook-timestamp": str(math.floor(now.timestamp())),
            "webhook-signature": self._signer.sign(name, now, body),
        }
        try:
            async with (
                asyncio.timeout(_PATIENCE),
                self._http.stream("POST", self._url, content=body, headers=headers) as answer,
            ):
                if int(answer.headers.get("Content-Length", _LARGEST_BODY)) < _LARGEST_BODY:
                    async for _ in answer.aiter_raw():  # so that the connection is used again
                        pass
                return None if answer.is_success else f"it answered {answer.status_code}"
        except Exception as error:  # whatever a receiver does, the sender goes on
            return type(error).__name__


def _fitting(leased: Leased) -> Leased:
    size = 0
    for count, event in enumerate(leased.events):
        if (size := size + len(event.json)) > _LARGEST_BODY and count:
            return leased._replace(events=leased.events[:count])
    return leased


def _body(partition: Partition, leased: Leased) -> str:
    prefix = f"w{partition.number}"
    events = [f'{{"id":"{prefix}.{each.position}",{each.json[1:]}' for each in leased.events]
    if leased.dropped > leased.told:
        gap = GapEvent(id=f"{prefix}.gap-{leased.dropped}", rider_id=None)
        events.insert(0, gap.model_dump_json())
    return f"[{','.join(events)}]"
