"""The entry point. Subcommands import their heavy parts when run, so `--help` answers at once."""

import importlib
import pkgutil

import typer

from truebeat import cli

app = typer.Typer(
    help="Find and repair faulty heart-rate and power readings, live.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for _found in pkgutil.iter_modules(cli.__path__):
    if _found.name != "main":
        _module = importlib.import_module(f"truebeat.cli.{_found.name}")
        if hasattr(_module, _found.name):
            app.command()(getattr(_module, _found.name))


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    app()
