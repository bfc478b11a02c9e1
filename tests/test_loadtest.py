"""The benchmarks' parts work, at a size that measures nothing."""

import asyncio
import subprocess
import sys
import time
from pathlib import Path

import pytest

from loadtest import generator, solver, whole
from loadtest.bench import Bench, Figure, preload
from loadtest.traffic import LIVE_FROM, Fleet, Script, pool_of
from tests.riding import Ride


@pytest.fixture(scope="module")
def script():
    return Script(pool_of(None)[:3])


def test_the_open_loop_sends_each_second_of_each_ride_and_hears_it(server, script, rider_id):
    fleet, seconds = Fleet(script, rider_id, 5), range(LIVE_FROM, LIVE_FROM + 3)

    async def run():
        await preload(server, fleet, fleet.staggered())
        async with generator.sockets_of(server.port, fleet.riders[-1:]) as (socket,):
            timetable = generator.Timetable(time.perf_counter(), seconds.start, fleet.groups, 0.05)
            await generator.open_loop(server.port, fleet, timetable, seconds)
            return timetable, await generator.arrivals(socket, seconds)

    timetable, heard = asyncio.run(run())
    assert all(when > timetable.due(0, s) for s, when in zip(seconds, heard, strict=True))
    for rider, (start, _) in zip(fleet.riders, fleet.staggered(), strict=True):
        assert Ride(server, rider, fleet.ride_id).finish()["samples"] == seconds.stop - start


def test_the_solver_baselines_run_on_the_packaged_model(script, tmp_path):
    bench = Bench(tmp_path, script, scale=0.01)
    assert solver.naive_service_rate(bench, "dopri5") > 0
    assert [figure.value > 0 for figure in asyncio.run(solver.engine(bench))] == [True] * 11


@pytest.mark.parametrize("benchmark_of", [whole.rides, whole.long_ride])
def test_whole_rides_stream_finish_and_teach(script, tmp_path, benchmark_of):
    figures = asyncio.run(benchmark_of(Bench(tmp_path, script, scale=0.03)))
    assert all(figure.value > 0 for figure in figures[:3])


def test_a_figure_can_miss_its_target():
    assert not Figure("ratio", 0.4, "x", at_least=0.5).met
    assert not Figure("p99", 251, "ms", at_most=250).met
    assert Figure("p99", 249, "ms", at_most=250).met


def test_the_command_loads_every_benchmark():
    command = [sys.executable, "-m", "loadtest", "--help"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
