"""`truebeat train`: fit the model artifacts on a folder of real rides."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from truebeat.cli.options import Device, choose_device, flag


def train(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="One folder of rides, or one export, per rider.",
            exists=True,
            file_okay=False,
        ),
    ],
    out: Annotated[Path, flag("out", "Where the artifacts go.", file_okay=False)] = Path(
        "model_artifacts"
    ),
    runs: Annotated[
        Path | None,
        flag("runs", "One folder of runs per runner.", exists=True, file_okay=False),
    ] = None,
    no_power: Annotated[
        Path | None,
        flag(
            "no-power", "One folder of rides per rider with no meter.", exists=True, file_okay=False
        ),
    ] = None,
    seed: Annotated[int, flag("seed", "The same seed gives the same model.", min=0)] = 0,
    effort: Annotated[
        float, flag("effort", "Scales the length of the training.", min=0.0, max=100.0)
    ] = 1.0,
    device: Device = "cpu",
) -> None:
    """Train the heart-rate models and the model of the sensors."""
    from rich.console import Console
    from rich.progress import Progress

    from truebeat.lab import folds, training
    from truebeat.lab.dataset import Cohort

    began = time.monotonic()
    with Progress(console=Console(stderr=True)) as bars:

        def stage(name: str, steps: int) -> Callable[[], None]:
            task = bars.add_task(name, total=steps)
            if not bars.console.is_terminal:  # a log gets no bars until the end
                bars.console.print(f"{name}...")
            return lambda: bars.advance(task)

        try:
            device = choose_device(device)
            out.mkdir(parents=True, exist_ok=True)
            read = stage("Reading rides", 1)
            cohort = Cohort.load(directory, no_power, runs)
            read()
            training.train(cohort, out, seed=seed, effort=effort, progress=stage, device=device)
            folds.record_training(out, *cohort)
        except (OSError, ValueError) as error:
            bars.stop()
            typer.echo(f"truebeat: {error}", err=True)
            raise typer.Exit(2) from None
    minutes = (time.monotonic() - began) / 60
    typer.echo(f"Trained on {len(cohort.riders)} riders in {minutes:.1f} minutes: {out}")
