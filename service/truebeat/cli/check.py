"""`truebeat check`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from truebeat.cli.options import (
    DEFAULT_SENSITIVITY,
    Device,
    ModelDir,
    Sensitivity,
    flag,
)

if TYPE_CHECKING:
    from truebeat.checking.rider import Rider
    from truebeat.core.riders import Profile
    from truebeat.engine import Engine

_Repair = Literal["auto", "never", "always"]


def _rider(name: str, description: str, **options: Any) -> Any:
    return flag(name, description, rich_help_panel="Rider", **options)


def _correction(name: str, description: str) -> Any:
    return flag(
        name, f"{description} May be repeated.", rich_help_panel="Corrections", metavar="ID"
    )


def _output(name: str, description: str) -> Any:
    return flag(name, description, rich_help_panel="Output", metavar="PATH")


def check(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="One rider's FIT, TCX, GPX, CSV or JSON files, folders, or bulk exports.",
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
    tcx: Annotated[
        Path | None, _output("tcx", "Write repaired TCX to this file or folder.")
    ] = None,
    gpx: Annotated[
        Path | None, _output("gpx", "Write repaired GPX to this file or folder.")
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
    rider_file: Annotated[
        Path | None,
        flag(
            "rider",
            "Remember the rider in this file between runs. It is made if need be.",
            rich_help_panel="Rider",
            metavar="PATH",
            dir_okay=False,
        ),
    ] = None,
    mass: Annotated[float | None, _rider("mass", "In kg. Adds an estimate of VO2.")] = None,
    ftp: Annotated[float | None, _rider("ftp", "Functional threshold power, in W.")] = None,
    max_heart_rate: Annotated[
        float | None, _rider("max-heart-rate", "In bpm. Sets the zones.")
    ] = None,
    resting_heart_rate: Annotated[float | None, _rider("resting-heart-rate", "In bpm.")] = None,
    repair_heart_rate: Annotated[
        _Repair | None, _rider("repair-heart-rate", "When to rewrite heart rates.")
    ] = None,
    repair_power: Annotated[
        _Repair | None, _rider("repair-power", "When to rewrite watts.")
    ] = None,
    rider_sensitivity: Annotated[
        float | None,
        _rider(
            "rider-sensitivity",
            "The rider's own, from 0 to 1. It overrides --sensitivity.",
            min=0.0,
            max=1.0,
        ),
    ] = None,
    accept: Annotated[
        list[str] | None, _correction("accept", "This note is a fault: repair it.")
    ] = None,
    reject: Annotated[
        list[str] | None, _correction("reject", "This episode is a false alarm.")
    ] = None,
    undo: Annotated[
        list[str] | None, _correction("undo", "Take back this episode's correction.")
    ] = None,
    sensitivity: Sensitivity = DEFAULT_SENSITIVITY,
    model_dir: ModelDir = None,
    device: Device = "cpu",
) -> None:
    """Judge ride files with no server, learning the rider from them in time order."""
    from truebeat.checking import sources
    from truebeat.checking.outputs import Output, OutputError
    from truebeat.checking.rider import Requests
    from truebeat.checking.run import Run
    from truebeat.core.riders import Profile
    from truebeat.core.sports import Sport
    from truebeat.formats.originals import Format

    rider = _open(rider_file, Profile(mass, ftp, max_heart_rate, resting_heart_rate))
    rider.set_policy(
        repair={"heart_rate": repair_heart_rate, "power": repair_power},
        sensitivity=rider_sensitivity,
    )
    try:
        requests = Requests.of(accept or (), reject or (), undo or ())
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None

    def load_engine() -> "Engine":
        from truebeat.engine import Engine

        try:
            return Engine.load(model_dir, device=device, sensitivity=sensitivity)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error

    found = sources.on_disk(files)
    kept = [path for path, _ in found] + [rider_file] * (rider_file is not None)
    with ExitStack() as archives:
        try:
            paths = {"html": html, "csv": csv, "fit": fit, "tcx": tcx, "gpx": gpx}
            outputs = {
                kind: Output(path, f".{kind}", filter(None, kept))
                for kind, path in paths.items()
                if path
            }
            copies = {kind: outputs[kind] for kind in Format if kind in outputs}
            run = Run(
                rider, learn, as_json, outputs.get("html"), outputs.get("csv"), copies, requests
            )
            opened = sources.open_all(found, archives)
            succeeded = run.check(opened, Sport(sport) if sport else None, load_engine)
        except OutputError as error:
            raise typer.BadParameter(str(error)) from error
    try:
        requests.check()
    except ValueError as error:
        typer.echo(f"Error: {error}", err=True)
        succeeded = False
    try:
        if rider_file:
            rider.save(rider_file)
    except OSError as error:
        typer.echo(f"Error: cannot write {rider_file}: {error.strerror}", err=True)
        succeeded = False
    raise typer.Exit(0 if succeeded else 1)


def _open(path: Path | None, profile: "Profile") -> "Rider":
    from truebeat.checking.rider import ProfileError, Rider, update_profile

    try:
        rider = Rider.load(path) if path and path.exists() else Rider()
        update_profile(rider, profile)
    except ProfileError as error:
        flag_name = f"--{error.field.replace('_', '-')}"
        raise typer.BadParameter(error.cause, param_hint=flag_name) from None
    except (OSError, ValueError) as error:
        raise typer.BadParameter(str(error), param_hint="--rider") from None
    return rider
