"""The whole engine with NUMBA_DISABLE_JIT=1, as a debugger steps through it."""

import os
import pickle
import subprocess
import sys

import numpy as np

from truebeat.engine import Engine
from truebeat.simulation import Fault, Rider, inject


def judged():
    engine, ride = Engine.load(), inject(Rider.from_seed(1).ride(seconds=70), Fault.HALF, 30, 12)
    ride["power"][20], ride["power"][55:], ride["heart_rate"][50] = 9000, np.nan, np.nan
    state = engine.start(float(ride["t"][0]))
    live, review = engine.run(state, ride), engine.finish(state, ride)
    tables = [{n: each[n] for n in each.dtype.names} for each in (live.results, review.results)]
    return (
        tables,
        [each.cause.value for each in review.anomalies],
        engine.learn(None, review).vector,
    )


def test_it_gives_the_same_results_uncompiled():
    program = f"import pickle, runpy, sys; made = runpy.run_path({__file__!r})['judged']()"
    program += "; sys.stdout.buffer.write(pickle.dumps(made))"
    command, plain = [sys.executable, "-W", "error", "-c", program], {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=os.environ | plain, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    (tables, causes, vector), wanted = pickle.loads(done.stdout), judged()
    assert causes == wanted[1] == ["spike", "half", "dropout"]
    np.testing.assert_allclose(vector, wanted[2], atol=0.01)
    for table, compiled in zip(tables, wanted[0], strict=True):
        for name, values in table.items():
            np.testing.assert_allclose(values, compiled[name], atol=0.11, err_msg=name)
