"""The entry point. Subcommands import their heavy parts when run, so `--help` answers at once."""

import typer

from truebeat.cli.check import check
from truebeat.cli.compare import compare
from truebeat.cli.demo import demo
from truebeat.cli.evaluate import evaluate
from truebeat.cli.replay import replay
from truebeat.cli.serve import serve
from truebeat.cli.train import train
from truebeat.cli.worker import worker

app = typer.Typer(
    help="Find and repair faulty heart-rate and power readings, live.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for command in (serve, worker, demo, check, replay, train, evaluate, compare):
    app.command()(command)


def main() -> None:
    app()
