import numpy as np
import pytest
import torch
from typer.testing import CliRunner

from truebeat.cli.main import app
from truebeat.engine import Engine
from truebeat.simulation import Rider


@pytest.fixture
def rides(tmp_path):
    for seed in (1, 2):
        folder = tmp_path / "rides" / f"rider{seed}"
        folder.mkdir(parents=True)
        for day in range(5):
            ride = Rider.from_seed(seed).ride(day, seconds=960)[
                ["t", "heart_rate", "power", "cadence"]
            ]
            np.savetxt(
                folder / f"{day}.csv",
                ride,
                "%d",
                ",",
                header=",".join(ride.dtype.names),
                comments="",
            )
    return tmp_path / "rides"


def train(rides, out, *flags):
    return CliRunner().invoke(
        app, ["train", str(rides), "--out", str(out), "--effort", "0", *flags]
    )


def test_training_is_seeded_and_gives_artifacts_that_judge_a_ride(rides, tmp_path):
    for name in "ab":
        result = train(rides, tmp_path / name)
        assert result.exit_code == 0, result.output
    first, second = (Engine.load(tmp_path / name) for name in "ab")
    assert first.version == second.version != Engine.load().version
    ride = Rider.from_seed(3).ride(seconds=600)
    expected = first.run(first.start(ride["t"][0]), ride).results["heart_rate_expected"]
    assert np.corrcoef(expected, ride["heart_rate"])[0, 1] > 0.5


def test_too_few_riders_are_refused_with_the_reason(rides, tmp_path):
    for path in (rides / "rider2").iterdir():
        path.write_text("t,heart_rate\n1,100\n2,101\n")
    result = train(rides, tmp_path / "out")
    assert result.exit_code == 2
    assert "two riders or more" in result.output


def test_a_device_that_fails_is_refused_before_any_work(rides, tmp_path):
    result = train(rides, tmp_path / "out", "--device", "abacus")
    assert result.exit_code == 2
    assert "cannot use the device 'abacus'" in result.output
    assert not (tmp_path / "out").exists()


def test_a_step_of_the_network_runs_wholly_on_the_device(rides, tmp_path, monkeypatch):
    """`meta` stands in for a GPU. It holds no numbers, and it too refuses the CPU's tensors."""
    devices = set()

    def step(optimiser):
        groups = optimiser.param_groups
        devices.update(value.grad.device.type for group in groups for value in group["params"])
        raise ValueError("one step is enough")

    monkeypatch.setattr("truebeat.runtime.devices._probe", lambda device: None)
    monkeypatch.setattr(torch.optim.AdamW, "step", step)
    assert "one step is enough" in train(rides, tmp_path / "out", "--device", "meta").output
    assert devices == {"meta"}
