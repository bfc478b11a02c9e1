"""`truebeat compare`: the other papers' models beside ours."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from truebeat.cli.options import flag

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
        float, flag("budget", "Each peer's training steps, as a multiple of the usual.", min=0.001)
    ] = 1.0,
) -> None:
    """Train other papers' models, and score them and ours on the same unseen riders."""
    try:
        from truebeat.lab import folds
        from truebeat.lab.dataset import load_riders
        from truebeat.lab.peers import comparison, table
    except ModuleNotFoundError as error:
        typer.echo(f"error: compare needs {error.name}: pip install 'truebeat[lab]'", err=True)
        raise typer.Exit(1) from error
    import torch

    # The networks are too small to gain from threads, and one thread makes the times comparable.
    torch.set_num_threads(1)
    try:
        riders = load_riders(directory)
        split = folds.stored_split(directory, models) if models else folds.split(riders)
        if fold and max(fold) >= len(split):
            raise ValueError(f"expected folds from 0 to {len(split) - 1}, got {max(fold)}")
        tallies = comparison.compare(
            riders,
            {number: split[number] for number in fold or range(len(split))},
            out / "peers",
            models=models,
            budget=budget,
            say=lambda message: typer.echo(message, err=True),
        )
        rows = table.rows(tallies)
        scores = [
            {"protocol": protocol, "model": model, **asdict(tally)}
            for (protocol, model), tally in tallies.items()
        ]
        report = {"format": _FORMAT, "rows": [asdict(row) for row in rows], "scores": scores}
        (out / "comparison.json").write_text(json.dumps(report) + "\n")
        (out / "comparison.md").write_text(table.render(rows) + "\n")
    except (OSError, ValueError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from error
    typer.echo(table.render(rows))
