"""What `check` and `truebeat.clean` make of notes and imputed watts, from a scripted engine."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import truebeat
from tests.formats import examples
from tests.riding import as_columns
from tests.scripted import REPAIRED_FROM, RIDE, SD, Scripted
from truebeat.checking import library
from truebeat.cli.main import app
from truebeat.engine import Engine
from truebeat.report.columns import as_csv


@pytest.fixture(autouse=True)
def engine(monkeypatch):
    scripted = Scripted(Engine.load())
    monkeypatch.setattr(Engine, "load", lambda *_, **__: scripted)
    monkeypatch.setattr(library, "_engine", lambda: scripted)
    return scripted


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "noted.csv").write_bytes(as_csv(as_columns(RIDE[:REPAIRED_FROM])))
    (tmp_path / "repaired.csv").write_bytes(as_csv(as_columns(RIDE)))
    return tmp_path


def check(*words):
    done = CliRunner().invoke(app, ["check", *map(str, words)], env={"COLUMNS": "300"})
    assert done.exit_code == 0, done.output
    return done.stdout


def test_a_season_does_not_call_a_noted_ride_faulty(folder):
    printed = check(folder, "--html", folder / "report.html")
    assert "good (note)  good (note)" in printed
    assert printed.endswith("2 rides, 1 with anomalies, 2 with notes.\n")
    for text in (printed, (folder / "report.html").read_text()):
        assert "Heart rate good: 100% noted." in text
        assert "note: power read about 20% low for 3:20, averaging 100 W" in text
        assert "A note, which changes no reading, covers heart rate for the whole ride." in text
        assert text.count("67% of the work behind the clean power rests on imputed watts.") == 1


def test_json_and_the_library_have_the_new_fields(folder, engine):
    (entry,) = json.loads(check(folder / "repaired.csv", "--json"))
    result = truebeat.clean(folder / "repaired.csv")
    assert entry == result.report.model_dump(mode="json") | {"file": entry["file"]}
    assert (entry["noted"], entry["model"]) == ("heart_rate", engine.version)
    assert [each["detail"] for each in entry["findings"]] == ["one_side", "low"]
    np.testing.assert_array_equal(result.samples["power_sd"][[0, -1]], [np.nan, SD])


def test_a_cleaned_csv_ends_with_the_band_and_reads_back_as_the_ride(tmp_path):
    samples = RIDE.copy()
    samples["cadence"] = 90
    (tmp_path / "ride.csv").write_bytes(as_csv(as_columns(samples)))
    check(tmp_path / "ride.csv", "--csv", tmp_path / "clean.csv", "--mass", 70)
    written = (tmp_path / "clean.csv").read_bytes()
    assert written.splitlines()[0].endswith(b",power_status,vo2,cadence,power_sd")
    again = examples.read_one(written)
    examples.assert_same(again.samples, samples)
    assert again.warnings == []
