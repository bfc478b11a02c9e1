"""`truebeat serve`."""

from pathlib import Path
from typing import Annotated

from truebeat.cli import options
from truebeat.cli.options import LOG, WORKER, flag
from truebeat.runtime.settings import (
    DEFAULT_PARTITIONS,
    DEFAULT_WEBHOOK_QUEUE,
    MAX_PARTITIONS,
    Fsync,
    LogSettings,
    Settings,
    SetupError,
    WebhookSettings,
    WorkerSettings,
)

_DEFAULT = Settings()


def serve(
    host: Annotated[str, flag("host", "The address to listen on.")] = _DEFAULT.host,
    port: Annotated[
        int, flag("port", "The port to listen on; 0 picks a free one.", min=0, max=65535)
    ] = _DEFAULT.port,
    data_dir: Annotated[
        Path, flag("data-dir", "Where the embedded Redis keeps its data.", file_okay=False)
    ] = _DEFAULT.data_dir,
    redis_url: Annotated[
        str | None, flag("redis-url", "A Redis, cluster or Sentinel to use, not the embedded one.")
    ] = None,
    workers: Annotated[
        int, flag("workers", "Worker processes; 0 is the API alone.", min=0, max=MAX_PARTITIONS)
    ] = _DEFAULT.workers,
    device: options.Device = WORKER.device,
    api_keys: Annotated[
        str, flag("api-keys", "Comma-separated keys. Use the variable: flags show in `ps`.")
    ] = "",
    allow_unauthenticated: Annotated[
        bool, flag("allow-unauthenticated", "Listen beyond loopback although no keys are set.")
    ] = False,
    allowed_hosts: Annotated[
        str, flag("allowed-hosts", "With no keys: more names, comma-separated, to answer to.")
    ] = "",
    fsync: Annotated[
        Fsync, flag("fsync", "When the embedded Redis syncs; `always` outlasts a power cut.")
    ] = _DEFAULT.fsync,
    wait_replicas: Annotated[
        int, flag("wait-replicas", "Replicas of Redis that must hold samples before a 202.", min=0)
    ] = _DEFAULT.wait_replicas,
    partitions: Annotated[
        int | None,
        flag(
            "partitions",
            f"The most workers that can share the load; {DEFAULT_PARTITIONS} unless given. "
            "Fixed at the first start.",
            min=1,
            max=MAX_PARTITIONS,
        ),
    ] = None,
    max_backlog: Annotated[
        int, flag("max-backlog", "Samples that may wait in one partition.", min=1)
    ] = _DEFAULT.max_backlog,
    max_sockets: Annotated[
        int, flag("max-sockets", "WebSockets that this process holds open.", min=1)
    ] = _DEFAULT.max_sockets,
    model_dir: options.ModelDir = None,
    sensitivity: options.Sensitivity = WORKER.sensitivity,
    idle_timeout: options.IdleTimeout = WORKER.idle_timeout,
    ride_retention: options.RideRetention = WORKER.ride_retention,
    event_retention: options.EventRetention = WORKER.event_retention,
    root_path: Annotated[
        str, flag("root-path", "The prefix that a proxy serves this under, such as /truebeat.")
    ] = "",
    webhook_url: Annotated[
        str, flag("webhook-url", "Post anomaly and report events to this address.")
    ] = "",
    webhook_secret: Annotated[
        str, flag("webhook-secret", "Signs them. Use the variable: flags show in `ps`.")
    ] = "",
    webhook_queue: Annotated[
        int, flag("webhook-queue", "Events that may wait for the webhook.", min=1)
    ] = DEFAULT_WEBHOOK_QUEUE,
    log_level: options.LogLevel = LOG.level,
    log_format: options.LogFormat = LOG.format,
) -> None:
    """Run the API and its workers, with an embedded Redis unless one is given."""
    from truebeat.cli.server import run

    settings = Settings(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url or None,
        fsync=fsync,
        wait_replicas=wait_replicas,
        partitions=partitions,
        workers=workers,
        api_keys=_listed(api_keys),
        allow_unauthenticated=allow_unauthenticated,
        allowed_hosts=_listed(allowed_hosts),
        max_backlog=max_backlog,
        max_sockets=max_sockets,
        worker=WorkerSettings(
            device, model_dir, sensitivity, idle_timeout, ride_retention, event_retention
        ),
        root_path=root_path.rstrip("/"),
        webhook=WebhookSettings(webhook_url, webhook_secret, webhook_queue)
        if webhook_url
        else None,
        log=LogSettings(log_level, log_format),
    )
    with options.plain_setup_errors():
        if api_keys and not settings.api_keys:
            raise SetupError("TRUEBEAT_API_KEYS is set, but holds no key")
        if settings.redis_url and fsync is Fsync.ALWAYS:
            raise SetupError("--fsync is for the embedded Redis; set appendfsync on your own")
        if wait_replicas and not settings.redis_url:
            raise SetupError("--wait-replicas needs --redis-url: the embedded Redis has no replica")
        run(settings)


def _listed(text: str) -> tuple[str, ...]:
    return tuple(word for part in text.split(",") if (word := part.strip()))
