"""`truebeat compare`: the other papers' models beside ours."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from truebeat.cli.options import flag
from truebeat.core.sports import Sport

_FORMAT = 1


def compare(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="One folder of rides a rider.", exists=True, file_okay=False
        ),
    ],
    models: Annotated[
        Path | None,
        flag(
            "models",
            "The fold models that `truebeat evaluate` trained. Without them only peers are scored.",
            exists=True,
            file_okay=False,
        ),
    ] = None,
    out: Annotated[
        Path, flag("out", "Where the table goes, and the peers are cached.", file_okay=False)
    ] = Path("comparison"),
    fold: Annotated[
        list[int] | None, flag("fold", "Only this fold; may be repeated.", min=0)
    ] = None,
    budget: Annotated[
        float,
        flag("budget", "Each peer's most training steps, as a multiple of the usual.", min=0.001),
    ] = 1.0,
    runs: Annotated[
        Path | None,
        flag(
            "runs",
            "One folder of runs a runner. Default: `runs` beside DIR.",
            exists=True,
            file_okay=False,
        ),
    ] = None,
) -> None:
    """Train other papers' models, and score them and ours on the same unseen riders."""
    try:
        from truebeat.lab import folds
        from truebeat.lab.dataset import beside, load_riders, rider_names
        from truebeat.lab.peers import comparison, table
    except ModuleNotFoundError as error:
        typer.echo(f"error: compare needs {error.name}: pip install 'truebeat[lab]'", err=True)
        raise typer.Exit(1) from error
    import torch

    # The networks are too small to gain from threads, and one thread makes the times comparable.
    torch.set_num_threads(1)
    try:
        people = {Sport.CYCLING: load_riders(directory)}
        if runs := runs or beside(directory, "runs"):
            people[Sport.RUNNING] = load_riders(runs, sport=Sport.RUNNING)
        split = (
            folds.stored_split(directory, models) if models else folds.split(people[Sport.CYCLING])
        )
        if fold and max(fold) >= len(split):
            raise ValueError(f"expected folds from 0 to {len(split) - 1}, got {max(fold)}")
        # As `evaluate` deals them, so that no fold's model has seen its runners.
        others = filter(None, (beside(directory, "rides_no_power"), runs))
        split = folds.with_others(split, {name for each in others for name in rider_names(each)})
        rows, scores = [], []
        for sport, group in people.items():
            tallies = comparison.compare(
                group,
                {n: sorted(group.keys() & split[n]) for n in fold or range(len(split))},
                out / "peers",
                sport=sport,
                models=models,
                budget=budget,
                say=lambda message: typer.echo(message, err=True),
            )
            rows += table.rows(tallies, sport)
            scores += [
                {"sport": sport, "protocol": protocol, "model": model, **asdict(tally)}
                for (protocol, model), tally in tallies.items()
            ]
        if not rows:
            raise ValueError("expected clean rides among the last 30% of a rider's, found none")
        report = {"format": _FORMAT, "rows": [asdict(row) for row in rows], "scores": scores}
        (out / "comparison.json").write_text(json.dumps(report) + "\n")
        (out / "comparison.md").write_text(table.render(rows) + "\n")
    except (OSError, ValueError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from error
    typer.echo(table.render(rows))
