"""Score daily wear, or retrain its two models."""

from functools import partial
from pathlib import Path
from typing import Annotated

import torch
import typer

from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.daily import paper, scorer, scoring, served, unseen
from truebeat.lab.daily.wearers import days_of
from truebeat.lab.dataset import load_riders


def main(
    directory: Annotated[Path, typer.Argument(help="One folder a wearer, one file a day.")],
    write: Annotated[
        Path | None,
        typer.Option(help="Train on everybody and save here.", exists=True, file_okay=False),
    ] = None,
    engine: Annotated[
        bool, typer.Option("--engine", help="Score the packaged engine from end to end.")
    ] = False,
    steps: Annotated[
        int | None, typer.Option(help="For each network, in place of its own budget.", min=1)
    ] = None,
    search: Annotated[
        bool, typer.Option("--search", help="Score 24 recipes for Sivan's model, by its protocol.")
    ] = False,
) -> None:
    """Score the engine on unseen wearers, or with --write retrain its models of daily wear."""
    if search and (engine or write):
        raise typer.BadParameter("expected --search without --engine or --write")
    torch.set_num_threads(1)
    try:
        wearers = load_riders(directory, sport=Sport.DAILY)
        if engine:
            packaged = Engine.load()
            typer.echo(scoring.by_cause(packaged, days_of(wearers)) + "\n")
            records = scoring.measure(lambda _: partial(scoring.views, packaged), wearers)
            typer.echo(scoring.render("The packaged engine", records, wearers))
        elif search:
            split = paper.published_split(wearers)
            typer.echo(paper.render(paper.search(split, steps), split))
        elif write is None:
            split = paper.published_split(wearers)
            typer.echo(paper.render([paper.Sivan.fit(split, paper.RECIPE, steps)], split) + "\n")
            detectors = unseen.detectors(wearers, steps)
            records = scoring.measure(detectors.__getitem__, wearers)
            typer.echo(scoring.render("Unseen wearers", records, wearers))
        else:
            windows = served.train(wearers, steps)
            daily = scorer.train(wearers, windows, steps)
            windows.save(write)
            daily.save(write)
            typer.echo(f"threshold {windows.threshold:.4f}, rate {daily.rate:.2f}")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error


if __name__ == "__main__":
    typer.run(main)
