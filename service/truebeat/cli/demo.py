"""`truebeat demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from truebeat.cli.options import WORKER, Device, flag


def demo(
    rides: Annotated[
        Path | None,
        flag(
            "rides",
            "Stream real rides: a folder of ride files, or of one such folder for each rider.",
            exists=True,
            file_okay=False,
            metavar="DIR",
        ),
    ] = None,
    port: Annotated[int, flag("port", "0 picks a free one.", min=0, max=65535)] = 8000,
    speed: Annotated[float, flag("speed", "Times faster than life.", min=0.1, max=1000)] = 10,
    duration: Annotated[
        float | None, flag("duration", "Stop after streaming for this many seconds.", min=0)
    ] = None,
    device: Device = WORKER.device,
) -> None:
    """Serve, stream simulated rides with faults, and show the live events."""
    from rich.console import Console

    from truebeat.cli.server import run
    from truebeat.client import ServiceError
    from truebeat.demo import cast, routes
    from truebeat.demo.show import Show
    from truebeat.runtime.settings import Settings, SetupError, WorkerSettings

    console = Console(highlight=False, soft_wrap=True)
    if rides is None:
        parts = cast.simulated()
        note = "These riders and rides are simulated, and the demo injects the faults."
    else:
        parts = cast.recorded(rides, lambda why: console.print(f"Skipped {why}", markup=False))
        note = "These rides are real recordings. The demo injects faults on top of their own."
        if not parts:
            raise typer.BadParameter(f"found no ride to read in {rides}", param_hint="--rides")
    console.print(note, style="bold")
    console.print("Starting the service. Ctrl-C stops it.")
    show = Show(parts, note, speed, duration, console)
    with tempfile.TemporaryDirectory(prefix="truebeat-demo-") as data_dir:
        try:
            settings = Settings(port=port, data_dir=Path(data_dir), worker=WorkerSettings(device))
            run(settings, routers=[routes.router(show)], alongside=show.run)
        except (SetupError, ServiceError) as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from error
