"""Routes for probes and for Prometheus. They need no key, and tell nothing of any rider."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from truebeat.api.context import Service
from truebeat.api.problems import Problem, problems

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz", response_model=Health, responses=problems(503))
async def readyz(service: Service) -> Health | Response:
    """Samples will be judged: Redis takes writes, and a worker is running."""
    if reason := await service.why_not_ready():
        return Problem(503, reason, retry_after=1).response()  # not counted as a refusal
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: Service) -> Response:
    """This process, the workers that it started, and the deployment's backlog."""
    # Together, so that a Redis that hangs costs one timeout, and the scrape still says so.
    webhook = [service.webhook.measure()] if service.webhook else []
    await asyncio.gather(service.metrics.measure(service.store), *webhook)
    return Response(service.metrics.text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
