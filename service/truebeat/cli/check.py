"""`truebeat check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from truebeat.cli.options import DEFAULT_SENSITIVITY, ModelDir, Sensitivity, flag

if TYPE_CHECKING:
    from truebeat.riders import Profile


def _rider(name: str, description: str) -> Any:
    return flag(name, description, rich_help_panel="Rider")


def _output(name: str, description: str) -> Any:
    return flag(name, description, rich_help_panel="Output", metavar="PATH")


def check(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="One rider's FIT, TCX, GPX, CSV or JSON files, gzipped or not, or folders.",
            readable=False,
        ),
    ],
    as_json: Annotated[
        bool, flag("json", "Print the reports as a JSON array.", rich_help_panel="Output")
    ] = False,
    html: Annotated[Path | None, _output("html", "Write one report with the charts.")] = None,
    csv: Annotated[Path | None, _output("csv", "Write cleaned CSV to this file or folder.")] = None,
    fit: Annotated[
        Path | None, _output("fit", "Write repaired FIT to this file or folder.")
    ] = None,
    sport: Annotated[
        Literal["cycling", "running", "daily"] | None,
        flag("sport", "Overrule a file's sport, or pick the legs of a multi-sport file."),
    ] = None,
    learn: Annotated[
        bool,
        typer.Option(
            envvar="TRUEBEAT_LEARN", help="Learn the rider from each ride for the later ones."
        ),
    ] = True,
    mass: Annotated[float | None, _rider("mass", "In kg. Adds an estimate of VO2.")] = None,
    ftp: Annotated[float | None, _rider("ftp", "Functional threshold power, in W.")] = None,
    max_heart_rate: Annotated[
        float | None, _rider("max-heart-rate", "In bpm. Sets the zones.")
    ] = None,
    resting_heart_rate: Annotated[float | None, _rider("resting-heart-rate", "In bpm.")] = None,
    sensitivity: Sensitivity = DEFAULT_SENSITIVITY,
    model_dir: ModelDir = None,
) -> None:
    """Judge ride files with no server, learning the rider from them in time order."""
    from truebeat.checking.outputs import Output, OutputError
    from truebeat.checking.rides import Judge, find
    from truebeat.checking.run import Run
    from truebeat.samples import Sport

    profile = _profile(
        mass=mass, ftp=ftp, max_heart_rate=max_heart_rate, resting_heart_rate=resting_heart_rate
    )

    def judge() -> Judge:
        from truebeat.engine import Engine

        try:
            return Judge(Engine.load(model_dir, sensitivity=sensitivity), profile, learn=learn)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error

    paths = find(files)
    try:
        run = Run(
            as_json,
            html=Output(html, ".html", paths) if html else None,
            csv=Output(csv, ".csv", paths) if csv else None,
            fit=Output(fit, ".fit", paths) if fit else None,
        )
        succeeded = run.check(paths, Sport(sport) if sport else None, judge)
    except OutputError as error:
        raise typer.BadParameter(str(error)) from error
    raise typer.Exit(0 if succeeded else 1)


def _profile(**values: float | None) -> "Profile":
    """Within the ranges that the API allows."""
    from pydantic import ValidationError

    from truebeat.api.payloads import ProfileChanges
    from truebeat.riders import Profile

    try:
        ProfileChanges.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]).replace("_", "-")
        raise typer.BadParameter(first["msg"], param_hint=f"--{name}") from None
    profile = Profile(**values)
    if profile.max_heart_rate and (profile.resting_heart_rate or 0) >= profile.max_heart_rate:
        raise typer.BadParameter(
            "expected less than --max-heart-rate", param_hint="--resting-heart-rate"
        )
    return profile
