import csv
import gzip
import io
import json
import re
import subprocess
import sys
import zipfile
from importlib.metadata import version

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

import truebeat
from tests.browser import chromium
from tests.formats import examples, others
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

    repaired = others.shown((tmp_path / "ride.clean.fit").read_bytes())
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

    # The copy is judged by what was known before its twin taught.
    assert entries[1]["summary"] == entries[0]["summary"]

    def learned(*flags):
        check(tmp_path, "--html", tmp_path / "report.html", *flags)
        return re.findall(r"(\d+) earlier ride", (tmp_path / "report.html").read_text())

    assert learned() == ["0", "0", "0", "1"]
    assert learned("--no-learn") == ["0", "0", "0", "0"]


def test_a_folder_gets_a_line_a_ride_and_detail_where_it_is_needed(faulty, tmp_path):
    for day in range(3):
        save(tmp_path / f"day-{day}.csv", examples.csv(ride(day)))
    printed = check(tmp_path).stdout
    assert (
        len(re.findall(r"^2024-06-2\d 10:00 +cycling +10:00 +good +good +day-", printed, re.M)) == 3
    )
    assert re.search(r"30:00 +repaired, 10% +good +ride.fit", printed)
    assert printed.count("Measured") == printed.count("followed cadence") == 1
    assert printed.endswith("4 rides, 1 with anomalies.\n")


def test_quality_leads_and_one_clock_has_the_length_and_the_episodes(tmp_path, truth):
    paused = inject(truth, Fault.CADENCE_LOCK, 1500, 180)
    paused["t"][600:] += 3600
    lines = check(save(tmp_path / "a.csv", examples.csv(paused))).stdout.splitlines()
    assert lines[1].startswith("  Heart rate repaired: 10% faulty. ")
    assert lines[2] == "  Power good."
    assert "1:30:00 with 1:00:00 of pauses" in lines[3]
    assert any(re.match(r" +1:2[45]:\d\d +heart rate followed cadence.*%", line) for line in lines)


def test_a_rider_file_stands_in_for_the_earlier_rides(tmp_path):
    paths = [save(tmp_path / f"{day}.csv", examples.csv(ride(day))) for day in range(4)]
    together, kept = tmp_path / "together.csv", tmp_path / "new/rider.json"
    check(*paths, "--csv", tmp_path / "all", "--mass", 70)
    check(*paths[:2], "--rider", kept, "--mass", 70)
    check(*paths[1:3], "--rider", kept)
    before = kept.read_bytes()
    check(paths[3], "--rider", kept, "--no-learn", "--csv", together)
    assert together.read_text() == (tmp_path / "all/3.clean.csv").read_text()
    assert kept.read_bytes() == before
    assert truebeat.Rider.load(kept).rides_learned == 3
    assert "overwritten" in check(paths[3], "--rider", kept, "--csv", kept, status=2).stderr


@pytest.mark.parametrize("content", ["", "t,hr\n", '{"kind": "truebeat rider", "format": 2}'])
def test_a_rider_file_that_cannot_be_read_is_left_alone(tmp_path, content):
    kept, path = save(tmp_path / "rider", content), save(tmp_path / "a.csv", examples.csv())
    assert "--rider" in check(path, "--rider", kept, status=2).stderr
    assert kept.read_text() == content


def zip_of(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


STRAVA = {
    "activities.csv": "Activity ID,Activity Date,Activity Name,Activity Type,Distance,Filename\n"
    '3,"Jun 22, 2024, 10:00:00 AM",Stretch,Yoga,0,activities/3.csv\n',
    "activities/1.fit.gz": gzip.compress(examples.fit((examples.CYCLING, ride(1)))),
    "activities/2.tcx.gz": gzip.compress(b"     " + examples.tcx(("Biking", ride(0))).encode()),
    "activities/3.csv": examples.csv(ride(2)),
    "activities/4.fit": examples.fit((examples.SWIMMING, ride(3))),
    "routes/5.gpx": '<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>',
    "logins.csv": "IP,Source,Date Time\n",
    "media/a.jpg": bytes(range(256)),
    "profile.csv": "Athlete ID,Weight\n1,70\n",
}
GARMIN = {
    "DI_CONNECT/DI-Connect-Uploaded-Files/UploadedFiles_0-_Part1.zip": zip_of(
        {
            "1.fit": examples.fit((examples.CYCLING, ride(1))),
            "2.fit": examples.fit((examples.CYCLING, ride(0))),
            "steps.fit": examples.FitFile(file_type=32).close(),
            "course.fit": examples.FitFile(file_type=6).records(ride(4)).close(),
        }
    ),
    "DI_CONNECT/DI-Connect-Fitness/summarizedActivities.json": json.dumps(
        [{"summarizedActivitiesExport": [{"avgHr": 140, "maxHr": 170, "distance": 9}]}]
    ),
    "DI_CONNECT/DI-Connect-User/user_profile.json": '{"firstName": "Kim"}',
}


@pytest.mark.parametrize("zipped", [True, False])
@pytest.mark.parametrize(
    ("export", "skipped"), [(STRAVA, 6), (GARMIN, 4)], ids=["strava", "garmin"]
)
def test_a_bulk_export_gives_its_rides_and_skips_the_rest(tmp_path, export, skipped, zipped):
    path = save(tmp_path / "export.zip", zip_of(export))
    if not zipped:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(path := tmp_path / "export")
    result = check(path, "--json")
    assert [(e["ride_id"], e["samples"]) for e in json.loads(result.stdout)] == [
        ("2", 600),
        ("1", 600),
    ]
    assert f"Skipped {skipped} files" in result.stderr


def test_an_archive_shows_progress_and_names_a_damaged_ride(tmp_path):
    files = {f"{n}.csv": examples.csv(examples.later(n * 86400)) for n in range(20)}
    path = save(tmp_path / "export.zip", zip_of(files | {"../bad.json": '{"time": [0, 1'}))
    result = check(path, "--csv", tmp_path / "out", status=1)
    assert "Judging: 20 of 20 files" in result.stderr
    assert "bad.json: the JSON is damaged" in result.stderr
    assert len(list((tmp_path / "out").iterdir())) == 20
    nothing = save(tmp_path / "notes.zip", zip_of({"a.csv": "a,b\n", "b.json": "{}"}))
    assert "a.csv: expected a FIT" in check(nothing, status=1).stderr


def test_the_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"truebeat {version('truebeat')}\n"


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
