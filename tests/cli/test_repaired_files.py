"""`check --fit`, `--tcx` and `--gpx`, and `restore`."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.api.test_repaired_files import file_of, spiked
from tests.formats import examples, others
from tests.formats.test_copies import FILES, MALFORMED, PACKED_TIMES
from tests.formats.test_read import DEVICE_FILES
from truebeat.cli.main import app
from truebeat.formats.originals import original_of

from .test_check import check, save

KINDS = ("fit", "tcx", "gpx")
CASES = DEVICE_FILES.parents[1] / "cases"


def restore(*paths, status=0):
    result = CliRunner().invoke(app, ["restore", *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_each_file_goes_to_the_flag_of_its_format_and_can_be_turned_back(tmp_path):
    paths = [save(tmp_path / "in" / f"ride.{kind}", file_of(kind, spiked())) for kind in KINDS]
    flags = [word for kind in KINDS for word in (f"--{kind}", tmp_path / f"copy.{kind}")]
    assert check(*paths, *flags).stderr.count(": 1 reading repaired") == 3
    for path in paths:
        copy, back = (tmp_path / f"{name}{path.suffix}" for name in ("copy", "back"))
        assert others.shown(copy.read_bytes())["power"][9] < 300
        restore(copy, back)
        assert back.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_with_nothing_to_repair_it_says_so_and_changes_no_byte(tmp_path, kind):
    samples = examples.RIDE.copy()
    samples["power"][20], samples["power"][0] = 260, np.nan
    path = save(tmp_path / f"ride.{kind}", file_of(kind, samples))
    assert "nothing to repair, so no byte is changed" in check(path, f"--{kind}", tmp_path).stderr
    assert (tmp_path / f"ride.clean.{kind}").read_bytes() == path.read_bytes()


def test_a_file_of_another_format_is_told_its_flag(tmp_path):
    paths = save(tmp_path / "a.gpx", examples.gpx()), save(tmp_path / "b.csv", examples.csv())
    errors = check(*paths, "--tcx", tmp_path / "out", status=1).stderr
    assert "a.gpx: only a TCX file can be written back as TCX; use --gpx" in errors
    assert "b.csv: only a TCX file can be written back as TCX; use --csv" in errors
    assert not (tmp_path / "out").exists()


def test_restore_replaces_no_file_and_needs_a_copy(tmp_path):
    path = save(tmp_path / "ride.fit", file_of("fit", spiked()))
    assert "nothing to turn back" in restore(path, tmp_path / "back.fit", status=1).stderr
    check(path, "--fit", copy := tmp_path / "copy.fit")
    assert "File exists" in restore(copy, other := save(tmp_path / "x", b"mine"), status=1).stderr
    assert other.read_bytes() == b"mine"
    assert not (tmp_path / "back.fit").exists()


@pytest.mark.skipif(not CASES.exists(), reason="needs the ride data")
def test_the_reported_files(tmp_path):
    for name in ("hr-messages", "totals"):
        check(CASES / f"{name}.fit", "--fit", tmp_path)
    beats = others.shown((tmp_path / "hr-messages.clean.fit").read_bytes())["heart_rate"]
    assert beats[900:1080].mean() == pytest.approx(153, abs=4)
    assert (tmp_path / "totals.clean.fit").read_bytes() == (CASES / "totals.fit").read_bytes()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_device_file_changes_only_if_its_report_says_so(tmp_path, path):
    copy, data = tmp_path / f"copy{path.suffix}", path.read_bytes()
    reports = json.loads(check(path, "--json", f"--{path.suffix[1:]}", copy).stdout)
    repaired = {e["sensor"] for report in reports for e in report["anomalies"] if e["repaired"]}
    if not repaired and not path.name.startswith(MALFORMED):
        assert copy.read_bytes() == data
        return
    seen = others.shown(copy.read_bytes())
    if not path.name.startswith((*MALFORMED, PACKED_TIMES)):
        assert (original_of(copy.read_bytes(), []) or copy.read_bytes()) == data
        for name, values in others.shown(data).items():
            assert name in repaired or np.array_equal(seen[name], values, equal_nan=True)
