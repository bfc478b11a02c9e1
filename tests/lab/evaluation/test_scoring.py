"""The rules of scoring, on cases small enough to count by eye."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from truebeat.core.anomalies import Anomaly, Cause, Extent, Sensor, State, Verdict
from truebeat.core.samples import RESULT, Status, pack
from truebeat.lab.evaluation.faults import FAULTS, Injection
from truebeat.lab.evaluation.scoring import score_clean, score_fault
from truebeat.lab.evaluation.tally import Trial
from truebeat.lab.evaluation.views import Episode, View, judge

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


def told(*changes):
    """The live view of an engine that tells these (row, repaired, state) of one episode."""
    first = episode(100, 300, Cause.SCALE, Sensor.POWER).anomaly
    said = [
        (
            row,
            replace(
                first, repaired=repaired, state=state, end=None if state is State.OPENED else 299
            ),
        )
        for row, repaired, state in changes
    ]
    results = view(TRUTH).results
    review = SimpleNamespace(results=results, anomalies=[], verdict=Verdict.OK, noted=None)
    engine = SimpleNamespace(
        run=lambda *_: SimpleNamespace(results=results, changes=said), finish=lambda *_: review
    )
    return judge(engine, b"", TRUTH)["live"]


def test_a_note_is_no_alarm_and_names_its_sensor_when_it_covers_most_of_the_ride():
    live = told((110, False, State.OPENED), (170, False, State.OPENED), (300, False, State.CLOSED))
    assert (live.alarms(), live.noted, live.verdict) == ([], Sensor.POWER, Verdict.OK)
    assert [(note.opened, note.rows) for note in live.notes()] == [(110, slice(100, 300))]


@pytest.mark.parametrize("ends_repaired", [True, False])
def test_an_episode_that_was_ever_a_repair_is_an_alarm_from_then(ends_repaired):
    live = told(
        (110, False, State.OPENED), (170, True, State.OPENED), (300, ends_repaired, State.CLOSED)
    )
    assert [alarm.opened for alarm in live.alarms()] == [170]
    assert (live.notes(), live.noted) == ([], None)


@pytest.mark.parametrize(("name", "hits"), [("ride_power_high", 1), ("ride_power_half", 0)])
def test_a_noted_ride_counts_as_a_verdict_only_for_power_20_percent_high(name, hits):
    whole = Trial(FAULTS[name], TRUTH, FAULTS[name].inject(TRUTH, "ride", 0))
    noted = replace(view(whole.injection.samples), noted=Sensor.POWER)
    sums = score_fault(whole, noted, replace(view(TRUTH), noted=Sensor.POWER)).sums
    assert (sums["hits"], sums["false"]) == (hits, 4 * hits)


def test_a_note_does_not_find_a_fault_that_needs_a_repair():
    note = replace(episode(110, 150, Cause.HALF), repaired=False)
    tally = score_fault(trial("lock"), view(FAULTY, episodes=[note]), view(TRUTH))
    assert (tally.ratio("found", "faults"), tally.ratio("noted", "faults")) == (0, 1)


def half_power_with_a_lock(pulse_rows, power_sd):
    samples = FAULTY.copy()
    samples["power"] = 100
    seen = view(samples, pulse_rows)
    seen.results["power_status"], seen.results["power_sd"] = Status.ANOMALOUS, power_sd
    seen.results["power_clean"] = np.where(np.arange(SECONDS) < 90, 150, 190)
    injection = Injection(samples, [slice(0, SECONDS)], 0.5, slice(100, 150))
    return score_fault(Trial(FAULTS["half_power_with_lock"], TRUTH, injection), seen, view(TRUTH))


@pytest.mark.parametrize(
    ("pulse_rows", "both", "rewritten"),
    [(np.r_[100:150], 1, 0), (np.r_[100:125], 0, 0), (np.r_[100:180], 1, 1)],
)
def test_both_faults_must_be_mostly_repaired_and_the_sound_pulse_left(pulse_rows, both, rewritten):
    sums = half_power_with_a_lock(pulse_rows, 0).sums
    assert (sums["both"], sums["blamed_rewritten"]) == (both, rewritten)


@pytest.mark.parametrize(("power_sd", "holds"), [(10, 0.75), (0, None)])
def test_the_power_band_is_scored_only_where_one_is_given(power_sd, holds):
    assert half_power_with_a_lock((), power_sd).ratio("covered", "imputed") == holds


def test_a_silent_meter_is_found_where_a_repair_covers_it():
    samples = TRUTH.copy()
    samples["power"][160:] = np.nan
    dead = Trial(FAULTS["battery_silent"], TRUTH, Injection(samples, [slice(160, SECONDS)]))
    seen = view(samples, episodes=[episode(210, SECONDS, Cause.DROPOUT, Sensor.POWER)])
    tally = score_fault(dead, seen, view(TRUTH))
    assert tally.detection()["recall"] == 0.75
    assert "first_flag" not in tally.lists  # it was given no watts
