"""Score the window detectors, or retrain the served one."""

from pathlib import Path
from typing import Annotated

import torch
import typer

from truebeat.engine import Engine
from truebeat.lab.daily import autoencoder, paper, scoring, served
from truebeat.lab.daily.wearers import load_wearers


def main(
    directory: Annotated[Path, typer.Argument(help="One folder a wearer, one file a day.")],
    write: Annotated[
        Path | None,
        typer.Option(help="Train on everybody and save here.", exists=True, file_okay=False),
    ] = None,
    engine: Annotated[
        bool, typer.Option("--engine", help="Score the packaged engine from end to end.")
    ] = False,
    steps: Annotated[int, typer.Option(help="For each network.", min=1)] = autoencoder.STEPS,
) -> None:
    """Score the window detectors on unseen wearers, or with --write retrain the served one."""
    torch.set_num_threads(1)
    try:
        wearers = load_wearers(directory)
        if engine:
            typer.echo(scoring.through_engine(Engine.load(), wearers))
        elif write is None:
            f1, auc = paper.reproduce(wearers, steps)
            typer.echo(f"The paper's protocol: F1 {f1:.3f}, AUC {auc:.3f}\n")
            typer.echo(scoring.render(scoring.score(wearers, steps), wearers))
        else:
            judge = served.train(wearers, steps)
            judge.save(write)
            typer.echo(f"threshold {judge.threshold:.4f}")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error


if __name__ == "__main__":
    typer.run(main)
