"""Fitbit's and Google's bulk exports, and what a guessed sport teaches, through `check`."""

import json
import zipfile

import numpy as np
import pytest

import truebeat
from tests.cli.test_check import check, ride, save, zip_of
from tests.formats import examples
from tests.formats.examples import day_of_wear, fitbit_csv, fitbit_json, google_fit

NO_PULSE = {
    "Global Export Data/steps-2024-06-20.json": '[{"dateTime": "06/20/24 10:00:00", "value": "4"}]',
    "Global Export Data/exercise-0.json": '[{"logId": 1, "activityName": "Run", "duration": 9}]',
    "Physical Activity_GoogleData/gps_location_2024-06-20.csv": "timestamp,latitude,longitude\n"
    "2024-06-20T10:00:00Z,50,6\n",
    "Physical Activity_GoogleData/daily_resting_heart_rate.csv": fitbit_csv(day_of_wear(count=1)),
    "Heart Rate Variability/Daily Summary - 2024-06-20.csv": "timestamp,rmssd,nremhr\n"
    "2024-06-20T00:00:00,42,54\n",
}
FITBIT = NO_PULSE | {
    "Global Export Data/heart_rate-2024-06-20.json": fitbit_json(day_of_wear(0)),
    "Global Export Data/heart_rate-2024-06-21.json": fitbit_json(day_of_wear(1)),
    "Physical Activity_GoogleData/heart_rate_2024-06-21.csv": fitbit_csv(day_of_wear(1)),
}
OLDER_FITBIT = {
    "Physical Activity/heart_rate-2024-06-20.json": fitbit_json(day_of_wear(0)),
    "Physical Activity/heart_rate-2024-06-21.json": fitbit_json(day_of_wear(1)),
    "Sleep/Wrist Temperature - 2024-06-20.csv": "timestamp,temperature\n2024-06-20T00:00,33\n",
}
TWO_DAYS = np.concatenate([day_of_wear(0), day_of_wear(1)])
SERIES = "All Data/{}_com.google.heart_rate.bpm_com.google.a{}.json"
GOOGLE_FIT = {
    SERIES.format("derived", ""): google_fit(TWO_DAYS, "resting_heart_rate<-merge_heart_rate_bpm"),
    SERIES.format("derived", "(1)"): google_fit(TWO_DAYS),
    SERIES.format("raw", ""): google_fit(TWO_DAYS[::2], "a watch"),
    "Activities/2024-06-22_Biking.tcx": examples.tcx(("Biking", ride(2))),
    "Activities/2024-06-23_Walking.tcx": examples.tcx(("Walking", ride(3))),
    "All Sessions/2024-06-22_BIKING.json": '{"fitnessActivity": "biking", "duration": "600s"}',
    "Daily activity metrics/2024-06-22.csv": "Start time,Average heart rate (bpm)\n00:00:00,60\n",
}
DAYS = [("daily", examples.START, 60), ("daily", examples.START + 86400, 60)]


def reports(result):
    return [(each["sport"], each["start"], each["samples"]) for each in json.loads(result.stdout)]


@pytest.mark.parametrize("zipped", [True, False])
@pytest.mark.parametrize(
    ("folder", "files", "expected", "skipped"),
    [
        ("Takeout/Fitbit", FITBIT, DAYS, 6),
        ("Google Health", FITBIT, DAYS, 6),
        ("Kim", OLDER_FITBIT, DAYS, 1),
        ("Takeout/Fit", GOOGLE_FIT, [*DAYS, ("cycling", examples.START + 2 * 86400, 600)], 5),
    ],
    ids=["takeout", "unwrapped", "older", "google fit"],
)
def test_each_day_is_judged_once_and_the_rest_is_skipped(
    tmp_path, folder, files, expected, skipped, zipped
):
    path = save(tmp_path / "export.zip", zip_of({f"{folder}/{k}": v for k, v in files.items()}))
    if not zipped:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(path := tmp_path / "export")
    result = check(path, "--json", "--rider", tmp_path / "me.json")
    assert reports(result) == expected
    assert f"Skipped {skipped} file" in result.stderr
    assert truebeat.Rider.load(tmp_path / "me.json").rides_learned == len(expected)


def test_a_damaged_day_is_named_and_ones_own_rides_beside_the_export_are_read(tmp_path):
    files = {
        "Global Export Data/heart_rate-2024-06-20.json": fitbit_json(day_of_wear(0)),
        "Global Export Data/heart_rate-2024-06-21.json": '[{"dateTime": "06/21',
        "mine/ride.csv": examples.csv(ride(2)),
    }
    result = check(save(tmp_path / "all.zip", zip_of(files)), "--json", status=1)
    day, own, damaged = json.loads(result.stdout)
    assert (day["sport"], own["sport"]) == ("daily", "cycling")
    assert "damaged" in damaged["error"]


def test_a_weakly_guessed_sport_teaches_only_once_it_is_given_or_listed(tmp_path):
    pulse = examples.csv(ride(0), header=("t", "hr"), row=lambda t, beats, *_: (t, beats))
    path = save(tmp_path / "activities/1.csv", pulse)

    def learned(name, *arguments):
        [report] = json.loads(check(*arguments, "--json", "--rider", tmp_path / name).stdout)
        return truebeat.Rider.load(tmp_path / name).rides_learned, len(report["warnings"])

    assert learned("a", path) == (0, 1)
    assert learned("a", path, "--sport", "running") == (1, 0)
    save(tmp_path / "activities.csv", "Activity Type,Filename\nRun,activities/1.csv\n")
    assert learned("b", tmp_path) == (1, 0)
