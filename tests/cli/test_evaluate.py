import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from truebeat.cli.main import app
from truebeat.lab import folds
from truebeat.lab.dataset import load_riders
from truebeat.simulation import Fault, Rider, inject

ARTIFACTS = Path(__file__).parents[2] / "model_artifacts"
COLUMNS = ("t", "heart_rate", "power", "cadence")


def write(path, samples, **extras):
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = {name: samples[name] for name in COLUMNS} | extras
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.0f", ",", header=",".join(columns), comments="")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Four simulated riders, with the shipped model, which saw none of them, as every fold's."""
    root = tmp_path_factory.mktemp("data")
    for seed in range(4):
        for day in range(3):
            write(root / f"rides/r{seed}/{day}.csv", Rider.from_seed(seed).ride(day, 1200))
    truth = Rider.from_seed(9).ride(0, 1200)
    faulty = inject(truth, Fault.CADENCE_LOCK, 600, 200)
    write(root / "paired/wrist/ride-1.csv", faulty, heart_rate_reference=truth["heart_rate"])
    run = inject(Rider.from_seed(5).run(1, 1200), Fault.SPIKE, 500, 100)
    write(root / "runs/ann/0.csv", Rider.from_seed(5).run(0, 1200))
    write(root / "runs/ann/1.csv", run)
    rows = ("person,recording,label,start,end", f"ann,1,fault,{run['t'][500]},{run['t'][599]}")
    (root / "labels.csv").write_text("\n".join(rows))
    for fold in range(folds.FOLDS):
        shutil.copytree(ARTIFACTS, folds.fold_dir(root / "models", fold))
        folds.record_training(folds.fold_dir(root / "models", fold), {})
    return root


def evaluate(data, out, *flags):
    arguments = ["evaluate", data / "rides", "--out", out, "--jobs", 1, *flags]
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_run_writes_figures_tables_and_plots(data, tmp_path):
    flags = ["--models", data / "models", "--fault", "lock", "--fault", "ride_half", "--seeds", 2]
    result = evaluate(data, tmp_path, *flags, "--skip", "river")
    assert result.exit_code == 0, result.output
    report = json.loads((tmp_path / "report.json").read_text())
    assert list(report["riders"]) == ["r0", "r1", "r2", "r3"]
    assert report["overall"]["clean"]["live"]["rides"] == 4
    lock = report["overall"]["faults"]["lock"]["final"]
    assert lock["faults"] == 8
    assert lock["f1"] > 0.8
    assert lock["repair"] < lock["unrepaired"] / 3
    assert report["comparison"]["rivals"]["rivals"]["GoldenCheetah"]["faults"]["lock"]["f1"] == 0
    assert len(report["sensitivity"]) == 5
    real = report["real"]["recordings"]["wrist/ride-1"]
    assert real["final"] < real["before"] / 2
    assert report["real"]["shipped"]["totals"]["final"]["error"] == real["final"]
    recorded = report["recorded"]["all"]
    assert (recorded["recordings"], recorded["sound"], recorded["faults"]) == (14, 13, 1)
    assert recorded["final"]["found"] > 0.9
    assert recorded["final"]["rewritten"] == 0
    f1 = report["targets"]["f1_lock"]
    by_seed = [seed["faults"]["lock"]["final"]["f1"] for seed in report["overall"]["seeds"]]
    assert f1["final"]["value"] == pytest.approx(np.mean(by_seed))
    assert list(f1["people"]) == [f"rides/r{seed}" for seed in range(4)]
    assert report["targets"]["paired_error"]["final"]["value"] == real["final"]
    assert "| F1: span, cadence lock" in (tmp_path / "report.md").read_text()
    assert {"repair", "precision-recall", "real-faults"} <= {p.stem for p in tmp_path.glob("*.png")}


def test_field_faults_and_real_meter_faults_are_scored_on_rides_and_runs(data, tmp_path):
    rider = Rider.from_seed(1)
    rides = [rider.ride(day, 2700) for day in range(4)]
    rides[0]["power"][1500:] = 0
    for day, ride in enumerate(rides):
        write(tmp_path / f"rides/bo/{day}.csv", ride)
        run = rider.run(day, 1500)
        write(tmp_path / f"runs/cy/{day}.csv", run, speed=run["speed"])
    t = rides[0]["t"]
    rows = (
        "person,recording,label,start,end,sensor,kind",
        f"bo,0,fault,{t[1500]},{t[-1]},power,dropout",
    )
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    names = ("battery_silent", "half_power_with_lock", "one_side_no_pulse", "wrist_starts_low")
    flags = [flag for name in names for flag in ("--fault", name)]
    result = evaluate(tmp_path, tmp_path, "--model-dir", data / "models/fold-0", "--quick", *flags)
    assert result.exit_code == 0, result.output
    report = json.loads((tmp_path / "report.json").read_text())
    assert tuple(report["overall"]["faults"]) == names
    assert list(report["runners"]["cy"]["faults"]) == ["wrist_starts_low"]
    assert report["overall"]["clean"]["live"]["rides"] == 2
    assert (
        0 < report["overall"]["faults"]["battery_silent"]["final"]["minute_error_regression"] < 0.5
    )
    real = report["recorded"]["all"]
    assert (real["meter_faults"], real["sound"]) == (1, 7)
    assert real["final"]["meter_found_by_kind"]["dropout"] == real["final"]["meter_found"] > 0
    people = {name: list(row["people"]) for name, row in report["targets"].items()}
    assert people["rewritten_treadmill"] == ["runs/cy"]
    for name in ("rewritten_meal", "minute_error_battery_silent", "both_repaired"):
        assert people[name] == ["rides/bo"]


def test_development_never_reaches_the_test_rides(data, tmp_path):
    shutil.copytree(data / "rides/r0", tmp_path / "rides/r0")
    flags = ["--model-dir", data / "models/fold-0", "--quick", "--development", "--skip", "plots"]

    def report():
        assert evaluate(tmp_path, tmp_path / "out", *flags).exit_code == 0
        return json.loads((tmp_path / "out/report.json").read_text())

    before = report()
    assert len(before["overall"]["faults"]) > 12
    write(tmp_path / "rides/r0/2.csv", Rider.from_seed(7).ride(2, 1500))
    assert report() == before


def test_a_model_that_saw_a_rider_is_refused(data, tmp_path):
    shutil.copytree(ARTIFACTS, tmp_path / "model")
    folds.record_training(tmp_path / "model", load_riders(data / "rides", ["r2"]))
    result = evaluate(data, tmp_path / "out", "--model-dir", tmp_path / "model")
    assert result.exit_code == 1
    assert "was trained on r2" in result.output


def test_a_runner_whom_the_model_saw_is_left_out(data, tmp_path):
    shutil.copytree(ARTIFACTS, tmp_path / "model")
    folds.record_training(tmp_path / "model", load_riders(data / "runs"))
    flags = ["--model-dir", tmp_path / "model", "--quick", "--fault", "lock", "--skip", "plots"]
    assert evaluate(data, tmp_path, *flags).exit_code == 0
    assert list(json.loads((tmp_path / "report.json").read_text())["recorded"]["groups"]) == [
        "rides"
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--fault", "sweat"], "expected a fault among point_half"),
        (["--fold", 4], "expected a fold from 0 to 3"),
        (["--skip", "riders", "--skip", "real"], "nothing is left to score"),
        (["--model-dir", ".", "--fold", 1], "cannot go with --fold"),
    ],
)
def test_a_bad_flag_is_named(data, tmp_path, flags, message):
    result = evaluate(data, tmp_path, *flags)
    assert result.exit_code == 1
    assert message in result.output
