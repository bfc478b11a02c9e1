import numpy as np
import pytest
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


def train(rides, out):
    return CliRunner().invoke(app, ["train", str(rides), "--out", str(out), "--effort", "0"])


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
