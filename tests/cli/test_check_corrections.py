"""A rider's say in `check` and in `truebeat.clean`."""

import json
import re

import numpy as np
import pytest

import truebeat
from tests.cli.test_check import check, save
from tests.formats import examples
from tests.riding import as_columns, faulty, simulated


def episodes(*arguments):
    (entry,) = json.loads(check(*arguments, "--json").stdout)
    return {each["cause"]: each["repaired"] for each in entry["anomalies"]}


@pytest.fixture
def path(tmp_path):
    return save(tmp_path / "ride.csv", examples.csv(faulty()))


def test_the_printed_id_rejects_an_episode_and_the_rider_file_remembers_it(path, tmp_path):
    kept = ("--rider", tmp_path / "rider.json")
    lock = re.search(r"--reject ID.*\n +(\S+) at", check(path, *kept).stdout)[1]
    before = kept[1].read_bytes()
    assert (
        episodes(path, "--reject", lock)
        == episodes(path, *kept, "--reject", lock)
        == {"spike": True}
    )
    assert (
        f"was rejected; --undo {lock}" in check(path, *kept, "--csv", tmp_path / "clean.csv").stdout
    )
    assert (tmp_path / "clean.csv").read_text().count("anomalous") == 2
    assert truebeat.Rider.load(kept[1]).rides_learned == 1
    assert episodes(path, *kept, "--undo", lock) == {"spike": True, "cadence_lock": True}
    assert kept[1].read_bytes() == before


def test_a_policy_is_remembered_and_an_accepted_note_overrules_it(path, tmp_path):
    kept = ("--rider", tmp_path / "rider.json")
    (entry,) = json.loads(check(path, *kept, "--repair-heart-rate", "never", "--json").stdout)
    assert episodes(path, *kept) == {"spike": False, "cadence_lock": False}
    spike = entry["anomalies"][0]["anomaly_id"]
    assert episodes(path, *kept, "--accept", spike) == {"spike": True, "cadence_lock": False}
    assert episodes(path, *kept, "--repair-heart-rate", "auto") == {
        "spike": True,
        "cadence_lock": True,
    }


def test_an_id_that_no_ride_has_or_that_is_given_twice_is_an_error(path):
    assert "no episode has the id 'x'" in check(path, "--reject", "x", status=1).stderr
    assert "one correction" in check(path, "--reject", "x", "--accept", "x", status=2).stderr


def test_clean_accepts_a_note_and_keeps_that_with_the_rider():
    rider, truth = truebeat.Rider(), simulated(seconds=1500, day=4)
    for day in range(4):
        truebeat.clean(as_columns(simulated(seconds=1500, day=day)), rider)
    low = as_columns(truth) | {"heart_rate": np.round(0.8 * truth["heart_rate"])}
    with pytest.raises(ValueError, match="no episode has the id 'x'"):
        truebeat.clean(low, rider, accept=["x"])
    assert rider.rides_learned == 4
    (note,) = truebeat.clean(low, rider).report.anomalies
    for result in (
        truebeat.clean(low, rider, accept=[note.anomaly_id]),
        truebeat.clean(low, rider),
    ):
        assert (note.repaired, result.report.verdict) == (False, "heart_rate")
        assert np.abs(result.samples["heart_rate_clean"] - truth["heart_rate"]).mean() < 10
    assert truebeat.clean(low, rider, undo=note.anomaly_id).report.anomalies == [note]
    rider.set_policy(repair={"heart_rate": "always"})
    assert truebeat.clean(low, rider).report.verdict == "heart_rate"


@pytest.mark.parametrize(
    "given", [{"repair": {"pulse": "never"}}, {"repair": {"power": "no"}}, {"sensitivity": 2}]
)
def test_a_malformed_policy_is_refused(given):
    with pytest.raises(ValueError, match=f"{next(iter(given))}: expected"):
        truebeat.Rider(**given)
