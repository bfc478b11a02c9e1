"""Each start is a real process, on a small copy of the package with two loops of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import truebeat
from truebeat.compiled.cache import portable_cpu

LOOPS = """
from truebeat.compiled import clip, compiled
from truebeat.limits import (
    HIGHEST,
)

@compiled
def bounded(value):
    return clip(value, 0, HIGHEST)
"""
START = "from truebeat.loops import bounded, clip; print(bounded(500), clip(7, 0, 3))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "truebeat"
    (folder / "compiled").mkdir(parents=True)
    for name in ("__init__.py", "compiled/__init__.py", "compiled/cache.py"):
        shutil.copy(Path(truebeat.__file__).parent / name, folder / name)
    (folder / "loops.py").write_text(LOOPS)
    (folder / "limits.py").write_text("HIGHEST = 220")
    return folder


def start(package, **variables):
    """What it computed, and what it said through a pipe."""
    environment = {"PYTHONPATH": package.parent, "HOME": package.parent / "home"} | variables
    command = [sys.executable, "-P", "-c", START]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_it_compiles_and_says_so_only_when_nothing_sound_is_kept(package):
    result, said = start(package)
    assert (result, said.count("Compiling the engine")) == ("220 3", 1)
    assert f"find it in {package}" in said
    assert start(package) == ("220 3", "")

    (package / "limits.py").write_text("HIGHEST = 230")
    [other] = package.rglob("*clip*.nbc")
    other.write_bytes(other.read_bytes()[:-9])
    result, said = start(package)
    assert (result, said.count("Compiling the engine")) == ("230 3", 1)


def test_code_for_a_family_of_processors_serves_this_one_in_another_folder(package, tmp_path):
    start(package, NUMBA_CPU_NAME=portable_cpu(), NUMBA_CPU_FEATURES="")
    moved = shutil.copytree(package, tmp_path / "image/truebeat", copy_function=shutil.copyfile)
    assert start(moved) == ("220 3", "")


def test_it_runs_where_it_cannot_write(package):
    # A file in a folder's place stops root too, which permissions do not.
    (package / "__pycache__").touch()
    assert f"find it in {package.parent}/home/.cache/truebeat" in start(package)[1]
    result, said = start(package, HOME=package / "limits.py")
    assert result == "220 3"
    assert "set NUMBA_CACHE_DIR" in said


def test_a_start_finds_what_an_images_build_compiled(package):
    """The real command, with the two loops standing in for the engine and all else."""
    (package / "worker").mkdir()
    shutil.copy(Path(truebeat.__file__).parent / "worker/precompile.py", package / "worker")
    modules = {
        **dict.fromkeys(["cli/main", "server", "worker/process", "checking/run"], ""),
        "model/torch_network": "",
        "samples": "pack = list",
        "store/codec": "compress = len",
        "engine": f"class Engine:\n    load = lambda: Engine\n    def warm_up():\n        {START}",
    }
    for name, text in modules.items():
        (package / name).parent.mkdir(exist_ok=True)
        (package / f"{name}.py").write_text(text)
    build = [sys.executable, "-P", "-m", "truebeat.worker.precompile", "--portable"]
    environment = {"PYTHONPATH": package.parent, "HOME": package.parent / "home"}
    subprocess.run(build, env=environment, cwd=package.parent, check=True, capture_output=True)
    assert start(package) == ("220 3", "")


LATE_COMPILES = """
import gc

from numba.core.registry import CPUDispatcher

from truebeat.engine import Engine
from truebeat.riders import Profile
from truebeat.samples import Sport
from truebeat.simulation import Fault, Rider, inject
from truebeat.store.history import History
from truebeat.worker.precompile import warm_up


def loaded():
    functions = (each for each in gc.get_objects() if issubclass(type(each), CPUDispatcher))
    return {f"{each.__name__}{types}" for each in functions for types in each.signatures}


engine, rider = Engine.load(), Rider.from_seed(1)
warm_up(engine)
ready = loaded()
assert len(ready) > 20
for sport in Sport:
    known = None
    for day, fault in enumerate([None] * 4 + list(Fault)):
        ride = rider.ride(day, 9000 if day == 3 else 1800)
        ride = inject(ride, fault, 0 if fault is Fault.POWER_HALF else 900) if fault else ride
        state = engine.start(float(ride["t"][0]), sport, known, Profile(mass=70, ftp=250))
        History(ride, engine.run(state, ride[:: 1 + day % 2]).results).sealed()
        review = engine.finish(state, ride)
        engine.finish(state, ride, rejected=review.anomalies)
        known = engine.learn(known, review)
print(sorted(loaded() - ready))
"""


def test_no_ride_needs_code_that_warming_up_left_out():
    ran = subprocess.run([sys.executable, "-c", LATE_COMPILES], capture_output=True, text=True)
    assert ran.stdout == "[]\n", ran.stdout + ran.stderr
