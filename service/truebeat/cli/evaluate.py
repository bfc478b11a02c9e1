"""`truebeat evaluate`: score detection and repair on riders that the model never saw."""

import json
import os
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from truebeat.cli.options import flag

_FORMAT = 1
_MOST_JOBS = 8  # by default; each process holds torch and one rider's rides


class Part(StrEnum):
    RIDERS = "riders"
    SENSITIVITY = "sensitivity"
    RIVALS = "rivals"
    RIVER = "river"
    REAL = "real"
    PLOTS = "plots"


def _folder(name: str, description: str) -> Any:
    return flag(name, description, exists=True, file_okay=False)


def evaluate(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="One folder of rides, or one export, a rider.",
            exists=True,
            file_okay=False,
        ),
    ],
    out: Annotated[
        Path, flag("out", "Where the JSON, tables and plots go.", file_okay=False)
    ] = Path("evaluation"),
    models: Annotated[
        Path | None,
        flag(
            "models",
            "Where fold models are kept. Missing ones are trained. Default: OUT/models.",
            file_okay=False,
        ),
    ] = None,
    model_dir: Annotated[
        Path | None,
        _folder("model-dir", "Score this one model, on riders it never saw, in place of folds."),
    ] = None,
    fold: Annotated[
        list[int] | None, flag("fold", "Only this fold; may be repeated.", min=0)
    ] = None,
    fault: Annotated[list[str] | None, flag("fault", "Only this fault; may be repeated.")] = None,
    seeds: Annotated[int, flag("seeds", "Draws of each fault and situation a ride.", min=1)] = 3,
    skip: Annotated[
        list[Part] | None, flag("skip", "Leave this part out; may be repeated.")
    ] = None,
    quick: Annotated[bool, flag("quick", "One seed, no rivals, one sensitivity.")] = False,
    development: Annotated[
        bool,
        flag("development", "Use history rides alone, to keep design choices off the test rides."),
    ] = False,
    paired: Annotated[
        Path | None,
        _folder("paired", "Recordings with a reference sensor. Default: `paired` beside DIR."),
    ] = None,
    runs: Annotated[
        Path | None, _folder("runs", "One folder of runs a runner. Default: `runs` beside DIR.")
    ] = None,
    no_power: Annotated[
        Path | None,
        _folder("no-power", "Riders with no meter. Default: `rides_no_power` beside DIR."),
    ] = None,
    effort: Annotated[
        float, flag("effort", "Scales the training of fold models.", min=0.0, max=100.0)
    ] = 1.0,
    jobs: Annotated[int | None, flag("jobs", "Processes. Default: one a core.", min=1)] = None,
) -> None:
    """Score detection and repair on riders that the model never saw."""
    from rich.console import Console
    from rich.progress import Progress

    try:
        from truebeat.engine import Engine
        from truebeat.lab.dataset import beside
        from truebeat.lab.evaluation import figures, plots, protocol, tables, targets
        from truebeat.lab.evaluation.paired import figures_of, judge_paired
    except ModuleNotFoundError as error:
        raise _failure(f"evaluate needs {error.name}: pip install 'truebeat[lab]'") from error

    skipped = set(skip or ()) | ({Part.RIVALS, Part.SENSITIVITY} if quick else set())
    if Part.RIVALS in skipped:
        skipped.add(Part.RIVER)
    if not skipped & {Part.RIVER, Part.RIDERS} and find_spec("river") is None:
        typer.echo("river is not installed, so its two detectors are left out.", err=True)
        skipped.add(Part.RIVER)
    if paired is None and not development:
        paired = beside(directory, "paired")
    if Part.REAL in skipped:
        paired = None
    if Part.RIDERS in skipped and paired is None:
        raise _failure("with the riders skipped and no paired recordings, nothing is left to score")
    if model_dir and (fold or models):
        raise _failure("--model-dir scores one model, so it cannot go with --fold or --models")

    if Part.RIDERS in skipped:
        fold = fold or [0]  # one model judges the paired recordings, so train no more

    no_power, runs = (
        no_power or beside(directory, "rides_no_power"),
        runs or beside(directory, "runs"),
    )
    folders, jobs = (directory, no_power, runs), jobs or min(os.cpu_count() or 1, _MOST_JOBS)

    report: dict[str, Any] = {"format": _FORMAT}
    console = Console(stderr=True)
    try:
        faults = protocol.chosen_faults(fault)
        out.mkdir(parents=True, exist_ok=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            if model_dir:
                scored = protocol.one_model(folders, model_dir)
            else:
                scored = protocol.fold_models(
                    folders, models or out / "models", fold, progress, jobs, effort
                )
            if Part.RIDERS not in skipped:
                plan = protocol.Plan(
                    directory,
                    scored,
                    no_power,
                    runs,
                    faults=faults,
                    seeds=1 if quick else seeds,
                    development=development,
                    sweep=Part.SENSITIVITY not in skipped,
                    rivals=Part.RIVALS not in skipped,
                    river=Part.RIVER not in skipped,
                    jobs=jobs,
                )
                record = protocol.measure(plan, progress)
                report |= figures.figures(plan, record)
        if paired:
            engine, shipped = protocol.engine_of(next(iter(scored))), Engine.load()
            recordings = judge_paired(engine, paired)
            report["real"] = figures_of(engine, recordings)
            report["real"]["shipped"] = figures_of(shipped, judge_paired(shipped, paired))
        report["targets"] = targets.scored(report)
        text = tables.markdown(report)
        (out / "report.json").write_text(json.dumps(report, indent=1, allow_nan=False) + "\n")
        (out / "report.md").write_text(text)
        typer.echo(text)
        if Part.PLOTS not in skipped and Part.RIDERS not in skipped:
            plots.draw_run(out, record, report)
        if Part.PLOTS not in skipped and paired:
            plots.draw_real(out, recordings)
    except (OSError, ValueError) as error:
        raise _failure(str(error)) from error
    typer.echo(f"Written to {out}", err=True)


def _failure(message: str) -> typer.Exit:
    typer.echo(f"Error: {message}", err=True)
    return typer.Exit(1)
