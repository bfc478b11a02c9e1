"""With `NUMBA_DISABLE_JIT=1` the loops are plain Python, and give what compiled code gives."""

import os
import subprocess
import sys

import numpy as np

PROGRAM = """
import sys

import numpy as np

from truebeat.core.samples import pack
from truebeat.core.sports import Sport
from truebeat.effort import clock, habits, inputs
from truebeat.engine import artifacts
from truebeat.heart.network import Z_SIZE
from truebeat.heart.predictor import PRIOR, new_dynamics
from truebeat.rider.likelihood import likelihood, regress
from truebeat.store import codec

rng, rows, found = np.random.default_rng(0), 240, {}
counts, predictor = np.array([rows]), artifacts.load(artifacts.packaged_dir()).predictor
t = np.arange(rows) + 50.0 * (np.arange(rows) > 200) - 20  # with a pause, and changing sign
ranges = {"heart_rate": 180, "power": 300, "cadence": 99, "speed": 9, "temperature": 30}
channels = {name: rng.uniform(most / 2, most, rows) for name, most in ranges.items()}
samples = pack(t, altitude=t.round(-1) / 9, **channels)
for name in ("power", "cadence", "speed"):
    samples[name][100:120] = np.nan
dt = np.zeros(rows)
clock.tick(clock.new_clock(), samples["t"], counts, dt)
for sport in Sport:
    state, prior = inputs.new_effort(sport), np.zeros(1, PRIOR)
    prior["sport"] = state["sport"]
    effort = inputs.describe(state, samples, samples["power"].copy(), dt, counts)
    model = predictor.for_sport(sport)[1].network
    seen = likelihood(regress(model, effort, samples["heart_rate"], dt, np.zeros(Z_SIZE)))
    found[f"{sport} inputs"], found[f"{sport} moment"] = effort.inputs, seen.moment
    found[f"{sport} expected"] = predictor.advance(new_dynamics(), prior, effort)
    found[f"{sport} habits"] = habits.meter_readings(effort, effort.seconds_read(samples["power"]))
samples["grade"][:3] = np.inf, -3e38, 1e-40
found["stored"] = np.frombuffer(codec.compress(samples), np.uint8)
np.savez(sys.argv[1], **found)
"""


def test_the_effort_the_networks_and_the_codec_agree_with_their_compiled_selves(tmp_path):
    for disabled in "01":
        command = [sys.executable, "-W", "error", "-c", PROGRAM, tmp_path / disabled]
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    with np.load(tmp_path / "0.npz") as compiled, np.load(tmp_path / "1.npz") as plain:
        for name, wanted in compiled.items():
            rounding = 0 if name == "stored" else 2e-3
            np.testing.assert_allclose(plain[name], wanted, rounding, rounding, err_msg=name)
