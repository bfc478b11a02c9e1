"""`truebeat train`: fit the model artifacts on a folder of real rides."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from truebeat.cli.options import flag


def train(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="One folder of rides per rider.", exists=True, file_okay=False
        ),
    ],
    out: Annotated[Path, flag("out", "Where the artifacts go.", file_okay=False)] = Path(
        "model_artifacts"
    ),
    runs: Annotated[
        Path | None,
        flag("runs", "One folder of runs per runner, for the judge.", exists=True, file_okay=False),
    ] = None,
    seed: Annotated[int, flag("seed", "The same seed gives the same model.", min=0)] = 0,
    effort: Annotated[
        float, flag("effort", "Scales the length of the training.", min=0.0, max=100.0)
    ] = 1.0,
) -> None:
    """Train both heart-rate models and the judge, and fit their thresholds."""
    from rich.console import Console
    from rich.progress import Progress

    from truebeat.lab import folds, training
    from truebeat.lab.dataset import load_riders

    began = time.monotonic()
    with Progress(console=Console(stderr=True)) as bars:

        def stage(name: str, steps: int) -> Callable[[], None]:
            task = bars.add_task(name, total=steps)
            if not bars.console.is_terminal:  # a log gets no bars until the end
                bars.console.print(f"{name}...")
            return lambda: bars.advance(task)

        try:
            out.mkdir(parents=True, exist_ok=True)
            read = stage("Reading rides", 1)
            riders, runners = load_riders(directory), load_riders(runs) if runs else None
            read()
            training.train(riders, out, runs=runners, seed=seed, effort=effort, progress=stage)
            folds.record_training(out, riders)
        except (OSError, ValueError) as error:
            bars.stop()
            typer.echo(f"truebeat: {error}", err=True)
            raise typer.Exit(2) from None
    typer.echo(
        f"Trained on {len(riders)} riders in {(time.monotonic() - began) / 60:.1f} minutes: {out}"
    )
