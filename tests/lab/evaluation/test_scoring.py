"""The rules of scoring, on cases small enough to count by eye."""

import numpy as np
import pytest

from truebeat.anomalies import Anomaly, Cause, Extent, Sensor, State, Verdict
from truebeat.lab.evaluation.faults import FAULTS, Injection
from truebeat.lab.evaluation.scoring import score_clean, score_fault
from truebeat.lab.evaluation.tally import Trial
from truebeat.lab.evaluation.views import Episode, View
from truebeat.samples import RESULT, Status, pack

SECONDS = 360
TRUTH = pack(np.arange(SECONDS), heart_rate=np.full(SECONDS, 150), power=np.full(SECONDS, 200))
FAULTY = TRUTH.copy()
FAULTY["heart_rate"][100:110] = 140  # inside the fault, but not over 10 bpm off
FAULTY["heart_rate"][110:150] = 90


def trial(name):
    return Trial(FAULTS[name], TRUTH, Injection(FAULTY, [slice(100, 150)]))


def flags(rows=()):
    return np.isin(np.arange(SECONDS), rows)


def view(samples, flagged=(), episodes=(), clean=148):
    results = np.zeros(SECONDS, RESULT)
    for name in ("t", "heart_rate", "power"):
        results[name] = samples[name]
    results["heart_rate_status"] = flags(flagged) * Status.ANOMALOUS
    results["heart_rate_clean"] = np.where(flags(flagged), clean, samples["heart_rate"])
    results["heart_rate_sd"] = 2
    return View(results, list(episodes), Verdict.OK)


def episode(start, stop, cause, sensor=Sensor.HEART_RATE):
    anomaly = Anomaly("a", State.CLOSED, sensor, Extent.SUBSEQUENCE, cause, start, stop - 1, 0.85)
    return Episode(anomaly, slice(start, stop), start, 0.85)


@pytest.mark.parametrize(("name", "false"), [("point_half", 3 + 4 * 1), ("lock", 4 + 4 * 5)])
def test_false_runs_count_by_length_and_four_times_on_the_clean_copy(name, false):
    tally = trial(name).count_flags(flags(np.r_[10:13, 20:24, 100:140]), flags(np.r_[7, 200:205]))
    assert tally.sums == {"hits": 30, "misses": 10, "false": false}
    assert tally.detection()["f1"] == pytest.approx(60 / (60 + 10 + false))


@pytest.mark.parametrize(
    ("verdict", "on_clean", "f1"),
    [
        (Verdict.HEART_RATE, Verdict.OK, 1),
        (Verdict.POWER, Verdict.OK, 0),
        (Verdict.HEART_RATE, Verdict.HEART_RATE, 2 / 6),
    ],
)
def test_a_verdict_must_name_the_right_sensor(verdict, on_clean, f1):
    assert trial("ride_half").count_verdict(verdict, on_clean).detection()["f1"] == f1


def test_repair_includes_the_seconds_that_were_missed():
    episodes = [episode(120, 145, Cause.CADENCE_LOCK), episode(145, 150, Cause.HALF)]
    tally = score_fault(trial("lock"), view(FAULTY, np.r_[120:150], episodes), view(TRUTH))
    assert tally.ratio("repair", "to_repair") == (10 * 60 + 30 * 2) / 40
    assert tally.ratio("covered", "imputed") == 1
    assert tally.ratio("held", "to_repair") == 0.75
    assert tally.lists["delay"] == [10]
    assert (tally.ratio("episodes", "found"), tally.ratio("named", "found")) == (2, 1)


def test_confidence_is_held_against_the_clean_copies_too():
    faulty = view(FAULTY, episodes=[episode(110, 150, Cause.HALF)])
    clean = view(TRUTH, episodes=[episode(300, 310, Cause.LAG)])
    tally = score_fault(trial("lock"), faulty, clean)
    assert tally.ratio("right_3", "alarms_3") == 1 / 5
    assert tally.ratio("stated_3", "alarms_3") == pytest.approx(0.85)


def test_reporting_absent_readings_is_no_false_alarm():
    samples = TRUTH.copy()
    samples["heart_rate"][50:70] = np.nan
    episodes = [episode(50, 70, Cause.DROPOUT), episode(50, 70, Cause.DROPOUT, Sensor.POWER)]
    tally = score_clean(view(samples, episodes=episodes))
    assert tally.ratio("alarms", "hours") == pytest.approx(10)
    assert tally.sums["heart_rate_alarms"] == 0
