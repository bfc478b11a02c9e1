"""Each start is a real process, on a small copy of the package with two loops of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import truebeat

COPIED = "__init__.py", "_moved.py", "compiled/__init__.py", "compiled/cache.py", "core/records.py"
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
    (folder / "core").mkdir()
    for name in COPIED:
        shutil.copy(Path(truebeat.__file__).parent / name, folder / name)
    (folder / "loops.py").write_text(LOOPS)
    (folder / "limits.py").write_text("import truebeat.body\nHIGHEST = truebeat.body.HIGHEST")
    (folder / "body.py").write_text("HIGHEST = 220")
    return folder


def start(package, program=START, **variables):
    """What it computed, and what it said through a pipe."""
    environment = {"PYTHONPATH": package.parent, "HOME": package.parent / "home"} | variables
    command = [sys.executable, "-B", "-P", "-c", program]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_it_compiles_and_says_so_only_after_an_edit_to_a_file_that_it_imports(package):
    result, said = start(package)
    assert (result, said.count("Compiling the engine")) == ("220 3", 1)
    assert f"find it in {package}" in said
    (package / "lab.py").write_text("from truebeat.loops import bounded")
    assert start(package) == ("220 3", "")

    (package / "body.py").write_text("HIGHEST = 230")
    result, said = start(package)
    assert (result, said.count("Compiling the engine")) == ("230 3", 1)
    assert len(list(package.rglob("loops.bounded*.nbc"))) == 1


def test_other_users_of_numba_keep_their_settings_and_hear_nothing(package, tmp_path):
    chosen = tmp_path / "chosen"
    start(package, NUMBA_CACHE_DIR=chosen)
    assert list(chosen.rglob("loops.bounded*.nbc"))
    theirs = f"{START}; import numba; numba.njit(lambda: 1)(); print(numba.config.CACHE_DIR)"
    assert start(package, theirs, NUMBA_CACHE_DIR=chosen) == (f"220 3\n{chosen}", "")


def test_it_runs_where_it_cannot_write(package, tmp_path):
    # A file in a folder's place stops root too, which permissions do not.
    (package / "__pycache__").touch()
    assert f"find it in {package.parent}/home/.cache/truebeat" in start(package)[1]
    (temporary := tmp_path / "temporary").mkdir()
    no_temporary = f"import tempfile; tempfile.tempdir = '{package}/body.py'; {START}"
    for program in (START, no_temporary):
        result, said = start(package, program, HOME=package / "body.py", TMPDIR=temporary)
        assert result == "220 3"
        assert "set NUMBA_CACHE_DIR" in said
    assert not list(temporary.iterdir())


def test_a_start_finds_what_an_images_build_compiled(package):
    """The real command, with the two loops standing in for the engine and all else."""
    (package / "worker").mkdir()
    shutil.copy(Path(truebeat.__file__).parent / "worker/precompile.py", package / "worker")
    modules = {
        **dict.fromkeys(["cli/main", "cli/server", "worker/process", "checking/run"], ""),
        "heart/torch_network": "",
        "core/samples": "pack = list",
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
    assert start(package, NUMBA_CACHE_DIR=package / "body.py") == ("220 3", "")  # unwritable
    target = f"{START}; import numba; print(numba.config.CPU_NAME)"
    assert start(package, target)[0].split()[-1] in ("x86-64-v3", "generic")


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
