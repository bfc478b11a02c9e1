"""Runs the benchmarks, each against a server of its own on loopback, and prints their figures."""

import resource
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from loadtest import growth, solver, speed, uploads, whole
from loadtest.bench import Bench, Figure
from loadtest.traffic import Script, pool_of
from truebeat.runtime.devices import choose_device

BENCHMARKS = {
    run.__name__: run
    for run in (
        whole.rides,
        speed.throughput,
        speed.singles,
        speed.latency,
        speed.takeover,
        uploads.uploads,
        whole.long_ride,
        whole.check,
        solver.engine,
        growth.memory,
        growth.scaling,
        growth.soak,
    )
}
Name = StrEnum("Name", list(BENCHMARKS))  # type: ignore[misc]


def main(
    names: Annotated[list[Name] | None, typer.Argument(help="All of them, unless given.")] = None,
    device: Annotated[str, typer.Option(help="cpu, cuda, cuda:N or auto.")] = "cpu",
    rides: Annotated[
        Path | None,
        typer.Option(help="Real rides, a folder for each rider.", exists=True, file_okay=False),
    ] = None,
    scale: Annotated[float, typer.Option(help="Of every fleet and run.", min=0.001, max=10)] = 1.0,
) -> None:
    """Measure truebeat on this machine. Exits with 1 if a figure misses its target."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    figures: list[Figure] = []
    with tempfile.TemporaryDirectory(prefix="truebeat-bench-") as folder:
        bench = Bench(Path(folder), Script(pool_of(rides)), choose_device(device), scale)
        for name in map(str, names or BENCHMARKS):
            print(f"{name}: {BENCHMARKS[name].__doc__}", flush=True)
            for figure in uvloop.run(BENCHMARKS[name](bench)):
                figures.append(figure)
                print(_line(figure), flush=True)
    raise typer.Exit(0 if all(figure.met for figure in figures) else 1)


def _line(figure: Figure) -> str:
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    line = f"  {figure.name:<50}{value:>10} {figure.unit:<12}"
    for words, bound in (("at least", figure.at_least), ("at most", figure.at_most)):
        if bound is not None:
            line += f"{words} {bound:.3g}: {'met' if figure.met else 'MISSED'}"
    return line.rstrip()


if __name__ == "__main__":
    typer.run(main)
