"""`truebeat worker`."""

from typing import Annotated

from truebeat.cli import options
from truebeat.cli.options import LOG, WORKER, flag
from truebeat.runtime import logs
from truebeat.runtime.settings import LogSettings, WorkerSettings


def worker(
    redis_url: Annotated[str, flag("redis-url", "The Redis that the API uses.")],
    device: options.Device = WORKER.device,
    metrics_port: Annotated[
        int | None, flag("metrics-port", "Serve Prometheus metrics here.", min=1, max=65535)
    ] = None,
    metrics_host: Annotated[str, flag("metrics-host", "The address for metrics.")] = "127.0.0.1",
    model_dir: options.ModelDir = None,
    sensitivity: options.Sensitivity = WORKER.sensitivity,
    idle_timeout: options.IdleTimeout = WORKER.idle_timeout,
    ride_retention: options.RideRetention = WORKER.ride_retention,
    event_retention: options.EventRetention = WORKER.event_retention,
    log_level: options.LogLevel = LOG.level,
    log_format: options.LogFormat = LOG.format,
) -> None:
    """Run one more worker, on any machine that reaches Redis."""
    logs.configure(LogSettings(log_level, log_format))
    from truebeat.worker.process import run

    settings = WorkerSettings(
        device, model_dir, sensitivity, idle_timeout, ride_retention, event_retention
    )
    address = (metrics_host, metrics_port) if metrics_port else None
    with options.plain_setup_errors():
        run(redis_url, settings, metrics_address=address)
