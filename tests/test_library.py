"""`truebeat.clean` and `truebeat.Rider`, as an analyst uses them."""

import os
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from playwright.sync_api import expect

import truebeat
from tests.browser import chromium
from tests.formats import examples
from tests.riding import Ride, faulty, simulated

SAMPLES = faulty()
NAMES = {
    "heart_rate": "HR",
    "power": "Watts",
    "cadence": "cad",
    "speed": "speed (m/s)",
    "altitude": "alt",
}
READINGS = {theirs: SAMPLES[ours].astype(float) for ours, theirs in NAMES.items()}
TIMES = [datetime.fromtimestamp(t, UTC) for t in SAMPLES["t"]]
COLUMNS = {"t": SAMPLES["t"], **READINGS}


@pytest.fixture(scope="module")
def result():
    return truebeat.clean(COLUMNS)


def test_it_says_what_the_service_says(server, rider_id):
    rider, ride = truebeat.Rider(), None
    for day, samples in enumerate([simulated(), faulty(day=1)]):
        result = truebeat.clean({name: samples[name] for name in samples.dtype.names}, rider=rider)
        report = (ride := Ride(server, rider_id, day).send(samples)).finish()
    for name, values in ride.view("final").items():
        known = [np.nan if value is None else value for value in values]
        np.testing.assert_array_equal(result.samples[name], known)
    assert result.report.quality.model_dump() == report["quality"]
    assert rider.rides_learned == 2


@pytest.mark.parametrize(
    ("ride", "kind"),
    [
        ({"time": TIMES, **{name: x.tolist() for name, x in READINGS.items()}}, dict),
        ({"time": SAMPLES["t"].astype("M8[s]"), **READINGS}, dict),
        (dict(pd.DataFrame({"time": TIMES, **READINGS})), dict),
        (
            pd.DataFrame(
                {"timestamp": pd.DatetimeIndex(TIMES).tz_convert("Asia/Tokyo"), **READINGS}
            ),
            pd.DataFrame,
        ),
        (pd.DataFrame(READINGS, index=pd.DatetimeIndex(TIMES)), pd.DataFrame),
        (pd.DataFrame(COLUMNS).convert_dtypes().assign(note="text"), pd.DataFrame),
        (pl.DataFrame({"time": TIMES, **READINGS}), pl.DataFrame),
        (pl.LazyFrame({"time": [t.isoformat() for t in TIMES], **READINGS}), pl.DataFrame),
    ],
    ids=["lists", "datetime64", "series", "zoned", "index", "nullable", "polars", "lazy"],
)
def test_any_table_gives_the_same_ride_in_its_own_kind(result, ride, kind):
    samples = truebeat.clean(ride).samples
    assert type(samples) is kind
    for name in ("t", "heart_rate_clean", "heart_rate_status"):
        assert list(samples[name]) == list(result.samples[name])


def test_a_pandas_result_lines_up_with_its_input():
    frame = pd.DataFrame(COLUMNS, index=np.arange(600) + 1000).convert_dtypes()
    frame.loc[1100:1130, "HR"] = pd.NA
    frame["clean"] = truebeat.clean(frame).samples["heart_rate_clean"]
    assert frame.loc[1100:1130, "clean"].between(60, 200).all()
    assert frame.loc[1000, "clean"] == frame.loc[1000, "HR"]


def test_elapsed_times_and_a_path(tmp_path):
    elapsed = pd.DataFrame({"elapsed": pd.to_timedelta(np.arange(600), "s"), **READINGS})
    assert truebeat.clean(elapsed).report.end == 599
    (path := tmp_path / "ride.fit").write_bytes(examples.fit())
    assert truebeat.clean(str(path)).samples["power"].tolist() == examples.RIDE["power"].tolist()
    assert truebeat.clean(path, sport="running").report.sport == "running"


@pytest.mark.parametrize(
    ("ride", "error", "cause"),
    [
        (READINGS, ValueError, "column of times"),
        ({"t": [1, 2], "hr": [90]}, ValueError, "one length"),
        ({"t": [], "hr": []}, ValueError, "nothing to judge"),
        ({"t": 1, "hr": 90}, TypeError, "column of values for 't'"),
        ([1, 2], TypeError, "got list"),
        ("absent.fit", FileNotFoundError, "absent.fit"),
    ],
)
def test_what_is_no_ride_says_why(ride, error, cause):
    with pytest.raises(error, match=cause):
        truebeat.clean(ride)


def test_a_rider_is_taught_once_and_survives_a_file(tmp_path):
    rider = truebeat.Rider(mass=70)
    truebeat.clean(COLUMNS, rider, learn=False)
    assert rider.rides_learned == 0
    truebeat.clean(COLUMNS, rider)
    rider.save(path := tmp_path / "rider.json")
    loaded = truebeat.Rider.load(path)
    assert "learned from once" in truebeat.clean(COLUMNS, loaded).report.warnings[0]
    later = COLUMNS | {"t": COLUMNS["t"] + 86400}
    ours, theirs = (truebeat.clean(later, each).samples for each in (rider, loaded))
    for name in ("heart_rate_expected", "vo2"):
        np.testing.assert_array_equal(ours[name], theirs[name])
    assert loaded.rides_learned == 2
    with pytest.raises(ValueError, match="ftp"):
        truebeat.Rider(ftp=-1)


def test_a_save_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    truebeat.Rider(mass=70).save(path := tmp_path / "rider.json")
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError, match="descriptor"):
        truebeat.Rider(mass=80).save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_result_draws_itself_in_a_notebook(result):
    with chromium() as browser:
        page = browser.new_page()
        page.set_content(result._repr_html_())
        expect(page.frame_locator("iframe").locator("canvas")).to_have_count(2)
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("Heart rate repaired")


def test_importing_costs_nothing_and_the_api_has_no_torch():
    script = (
        "import sys, truebeat\n"
        "assert not {'numpy', 'pydantic'} & sys.modules.keys()\n"
        "import truebeat.cli.server, truebeat.client; truebeat.Rider(); truebeat.clean\n"
        "assert not {'torch', 'numba', 'pandas', 'polars'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
