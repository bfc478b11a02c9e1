"""The entry point. Subcommands import their heavy parts when run, so `--help` answers at once."""

from typing import Annotated

import typer

from truebeat.cli.check import check
from truebeat.cli.compare import compare
from truebeat.cli.demo import demo
from truebeat.cli.evaluate import evaluate
from truebeat.cli.replay import replay
from truebeat.cli.restore import restore
from truebeat.cli.serve import serve
from truebeat.cli.train import train
from truebeat.cli.worker import worker

app = typer.Typer(
    help="Find and repair faulty heart-rate and power readings, live.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"truebeat {version('truebeat')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


for command in (serve, worker, demo, check, restore, replay, train, evaluate, compare):
    app.command()(command)


def main() -> None:
    app()
