"""Flags that several commands share. Each also reads TRUEBEAT_<FLAG>."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from truebeat.runtime import settings
from truebeat.runtime.devices import choose_device as choose_device
from truebeat.runtime.settings import SETUP_FAILED, LogSettings, SetupError, WorkerSettings

WORKER = WorkerSettings()
LOG = LogSettings()
DEFAULT_SENSITIVITY = WORKER.sensitivity
_TEN_YEARS = 3.2e8  # s


def flag(name: str, description: str, **options: Any) -> Any:
    """The option `--name`, which also reads TRUEBEAT_NAME."""
    variable = "TRUEBEAT_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=description, **options)


Device = Annotated[
    str, flag("device", "Where the model runs: cpu, cuda, cuda:N, or auto for CUDA when present.")
]
ModelDir = Annotated[
    Path | None,
    flag(
        "model-dir",
        "Model artifacts to use in place of the packaged ones.",
        exists=True,
        file_okay=False,
    ),
]
Sensitivity = Annotated[
    float,
    flag("sensitivity", "Lower for fewer false alarms, higher for fewer misses.", min=0.0, max=1.0),
]
IdleTimeout = Annotated[
    float,
    flag("idle-timeout", "Seconds without samples that finish a ride.", min=1, max=_TEN_YEARS),
]
RideRetention = Annotated[
    float, flag("ride-retention", "Seconds that a finished ride is kept.", min=1, max=_TEN_YEARS)
]
EventRetention = Annotated[
    float,
    flag("event-retention", "Seconds that events are kept for reconnects.", min=1, max=_TEN_YEARS),
]
LogLevel = Annotated[
    settings.LogLevel, flag("log-level", "The least that is logged.", case_sensitive=False)
]
LogFormat = Annotated[
    settings.LogFormat, flag("log-format", "`json` is one object a line.", case_sensitive=False)
]


@contextmanager
def plain_setup_errors() -> Iterator[None]:
    """Turn a mistake in the set-up into one line and an exit code."""
    try:
        yield
    except SetupError as error:
        typer.echo(f"truebeat: {error}", err=True)
        raise typer.Exit(SETUP_FAILED) from None
