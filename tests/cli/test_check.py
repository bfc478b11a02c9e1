import csv
import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tests.browser import chromium
from tests.formats import examples
from truebeat.cli.main import app
from truebeat.events import Report
from truebeat.simulation import Fault, Rider, inject

RIDER = Rider.from_seed(1)
LOCK = slice(900, 1080)


def ride(day, seconds=600):
    return RIDER.ride(day, seconds=seconds, start=examples.START + day * 86400)


def check(*arguments, status=0):
    result = CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.fixture(scope="module")
def truth():
    return ride(5, 1800)


@pytest.fixture
def faulty(tmp_path, truth):
    locked = inject(truth, Fault.CADENCE_LOCK, LOCK.start, LOCK.stop - LOCK.start)
    return save(tmp_path / "ride.fit", examples.fit((examples.CYCLING, locked)))


def test_the_report_names_the_fault_in_words_and_in_json(faulty):
    assert "heart rate followed cadence for" in check(faulty).stdout
    [entry] = json.loads(check(faulty, "--json", "--max-heart-rate", 180).stdout)
    report = Report.model_validate(entry)
    assert (entry["file"], report.samples, report.status) == (str(faulty), 1800, "finished")
    [anomaly] = report.anomalies
    assert anomaly.start - report.start == pytest.approx(LOCK.start, abs=15)
    assert report.summary.max_heart_rate == 180
    assert report.summary.after.training_load > report.summary.before.training_load


def test_the_written_files_hold_the_repair(faulty, truth, tmp_path):
    original = faulty.read_bytes()
    check(faulty, "--csv", tmp_path / "clean.csv", "--fit", tmp_path, "--mass", RIDER.mass)
    assert faulty.read_bytes() == original

    rows = list(csv.DictReader((tmp_path / "clean.csv").read_text().splitlines()))
    clean = np.array([float(row["heart_rate_clean"]) for row in rows])
    assert np.abs(clean - truth["heart_rate"])[LOCK].mean() < 10
    assert 500 < float(rows[1000]["vo2"]) < 6000
    # The readings are kept, so the cleaned CSV reads back as the ride that it came from.
    read_back = examples.read_one((tmp_path / "clean.csv").read_bytes())
    examples.assert_same(read_back.samples, examples.read_one(original).samples)

    repaired = examples.read_one((tmp_path / "ride.clean.fit").read_bytes()).samples
    np.testing.assert_allclose(repaired["heart_rate"], clean, atol=0.51)


def test_rides_are_learned_in_time_order_once_and_by_sport(tmp_path):
    save(tmp_path / "a.csv.gz", gzip.compress(examples.csv(ride(3)).encode()))
    save(tmp_path / "b.tcx", examples.tcx(("Running", examples.later(86400, ride(1)))))
    save(tmp_path / "c.fit", examples.fit((examples.CYCLING, ride(1))))
    save(tmp_path / "more/d.csv", examples.csv(ride(1)))
    save(tmp_path / "notes.txt", "not a ride")
    entries = json.loads(check(tmp_path, "--json").stdout)
    assert [entry["ride_id"] for entry in entries] == ["c", "d", "b", "a"]
    assert "learned from once" in entries[1]["warnings"][0]

    def learned(*flags):
        lines = check(tmp_path, *flags).stdout.splitlines()
        return [line.split(", ")[-1][0] for line in lines if line.endswith(" learned")]

    assert learned() == ["0", "0", "0", "1"]
    assert learned("--no-learn") == ["0", "0", "0", "0"]


def test_a_bad_file_is_named_and_the_rest_are_judged(tmp_path):
    files = [
        save(tmp_path / "[red]\x1b.fit", b"\0\1\2\3" * 9),
        tmp_path / "absent.fit",
        save(tmp_path / "walk.csv", "t,speed\n0,1\n1,1\n"),
        save(tmp_path / "good.csv", examples.csv()),
    ]
    result = check(*files, "--json", status=1)
    good, walk, binary, absent = json.loads(result.stdout)
    assert good["samples"] == 40
    assert walk["warnings"][0].startswith("nothing to judge")
    assert "binary data" in binary["error"]
    assert "No such file" in absent["error"]
    assert "[red]?.fit: expected a FIT" in result.stderr


@pytest.mark.parametrize("flag", ["--csv", "--fit", "--html"])
@pytest.mark.parametrize("way", ["ride.fit", "new/../ride.fit", "link.fit", "hard.fit"])
def test_an_input_is_never_overwritten(tmp_path, flag, way):
    source = save(tmp_path / "ride.fit", examples.fit())
    (tmp_path / "link.fit").symlink_to(source)
    (tmp_path / "hard.fit").hardlink_to(source)
    assert "overwritten" in check(source, flag, tmp_path / way, status=2).stderr
    assert source.read_bytes() == examples.fit()


def test_outputs_in_a_folder_spare_inputs_and_each_other(tmp_path):
    paths = [save(tmp_path / name, examples.csv()) for name in ("a.csv", "x/a.csv", "a.clean.csv")]
    assert "give a folder" in check(*paths, "--csv", tmp_path / "all.csv", status=2).stderr
    assert "never overwritten" in check(*paths, "--csv", tmp_path, status=1).stderr
    assert paths[2].read_text() == examples.csv()
    check(*paths[:2], "--csv", tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"a.clean.csv", "a-2.clean.csv"}


@pytest.mark.parametrize("value", ["0", "-70", "nan", "inf"])
def test_an_impossible_profile_is_refused(tmp_path, value):
    assert "--mass" in check(tmp_path, "--mass", value, status=2).stderr


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from truebeat.cli.main import app\n"
        "app(['check', '--help'], standalone_mode=False)\n"
        "assert not {'torch', 'numba', 'fitdecode'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"--html" in done.stdout


def test_the_html_report_draws_offline_and_keeps_names_as_text(faulty, tmp_path):
    name = "<img src=x onerror=alert(1)>.fit"
    check(faulty.rename(tmp_path / name), "--html", tmp_path / "report.html")
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url.endswith("/report.html") or faults.append(sent))
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("h2")).to_contain_text(name)
        expect(page.locator("canvas")).to_have_count(2)
        picture = "document.querySelector('canvas').toDataURL()"
        whole = page.evaluate(picture)
        page.get_by_role("button", name="followed cadence").click()
        assert page.evaluate(picture) != whole
    assert faults == []
