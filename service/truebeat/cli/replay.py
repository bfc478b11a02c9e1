"""`truebeat replay`."""

import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from truebeat.cli.options import flag


def replay(
    file: Annotated[
        Path,
        typer.Argument(help="A FIT, TCX, GPX, CSV or JSON file.", exists=True, dir_okay=False),
    ],
    url: Annotated[str, flag("url", "The service.")] = "http://127.0.0.1:8000",
    key: Annotated[str | None, flag("key", "An API key, if the service wants one.")] = None,
    speed: Annotated[float, flag("speed", "Times faster than life; 0 never waits.", min=0)] = 1,
    rider: Annotated[str, flag("rider", "The rider's id.")] = "replay",
    ride: Annotated[
        str | None, flag("ride", "The ride's id. By default, the file's name and the time.")
    ] = None,
    sport: Annotated[
        Literal["cycling", "running", "daily"] | None,
        flag("sport", "Overrule the file's sport, or pick a leg of a multi-sport file."),
    ] = None,
    learn: Annotated[bool, flag("learn", "Let the ride teach the rider's embedding.")] = False,
    as_json: Annotated[bool, flag("json", "Print every event as a line of JSON.")] = False,
) -> None:
    """Stream a ride file to a running service as if it were live, and show the events."""
    from rich.console import Console

    from truebeat import formats
    from truebeat.client import Client, ServiceError
    from truebeat.core.sports import Sport
    from truebeat.demo.playback import as_id, describe, play
    from truebeat.events import SampleEvent

    try:
        legs = formats.choose(formats.read(file.read_bytes()), Sport(sport) if sport else None)
    except formats.FormatError as error:
        raise typer.BadParameter(str(error), param_hint="FILE") from error
    try:
        client = Client(url, key, patience=10)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--url") from error

    console = Console(highlight=False, soft_wrap=True)
    ride = ride or f"{as_id(file.name.partition('.')[0])}-{time.strftime('%Y%m%d-%H%M%S')}"
    try:
        for number, leg in enumerate(legs, start=1):
            ride_id = ride if number == 1 else f"{ride}.{number}"
            page = f"{url.rstrip('/')}/#rider={rider}&ride={ride_id}"
            for note in [*leg.warnings, f"Replaying {len(leg.samples)} samples: {page}"]:
                typer.echo(note, err=True)
            start = float(leg.samples["t"][0])
            teach = learn and leg.may_teach
            for event in play(client, rider, ride_id, leg.samples, leg.sport, speed, learn=teach):
                if as_json:
                    typer.echo(event.model_dump_json())
                elif not isinstance(event, SampleEvent):
                    console.print(describe(event, start))
    except ServiceError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from error
    finally:
        client.close()
