from dataclasses import replace

import numpy as np
import pytest

from truebeat.core.anomalies import Anomaly, Cause, Detail, Extent, Sensor, State, Verdict
from truebeat.core.samples import RESULT, Status
from truebeat.core.sensors import Kind, SensorRecord, Sensors
from truebeat.events import RideStatus
from truebeat.report.building import build_report
from truebeat.report.quality import in_words

HEART_RATE, POWER = Sensor


def report(
    *faults, missing=None, verdict=Verdict.OK, confidence=0.9, notes=(), detail=None, **options
):
    """An hour. A fault is its sensor, its cause, its rows, and how far off it reads."""
    results, anomalies = np.zeros(3600, RESULT), list(notes)
    results["t"] = np.arange(3600)
    for name, value in (("heart_rate", 150), ("power", 200)):
        results[name] = results[f"{name}_clean"] = value
    for sensor, cause, start, end, off, *size in faults:
        results[sensor.value][start:end] += off
        results[f"{sensor}_status"][start:end] = Status.ANOMALOUS
        given = State.CLOSED, sensor, Extent.SUBSEQUENCE, cause, start, end - 1, confidence, *size
        anomalies.append(Anomaly(f"{sensor}-{start}", *given, detail=detail))
    for name, rows in (missing or {}).items():
        results[name][rows], results[f"{name}_status"][rows] = np.nan, Status.MISSING
    return build_report("r", "a", RideStatus.FINISHED, results, anomalies, verdict, **options)


@pytest.mark.parametrize(
    ("seconds", "status"), [(0, "good"), (1, "repaired"), (600, "repaired"), (2200, "unreliable")]
)
def test_the_status_goes_by_how_much_was_repaired_whatever_the_verdict(seconds, status):
    quality = report((HEART_RATE, Cause.UNKNOWN, 0, seconds, -50)).quality
    assert (quality.heart_rate.status, quality.power.status) == (status, "good")
    assert quality.heart_rate.faulty_share == pytest.approx(seconds / 3600, abs=1e-4)


def test_gaps_are_missing_and_sparse_readings_are_not():
    gap = report(missing={"heart_rate": slice(100, 460)}).quality.heart_rate
    assert (gap.status, gap.missing_share, gap.faulty_share) == ("repaired", 0.1, 0)
    fault = HEART_RATE, Cause.UNKNOWN, 0, 360, -50
    sparse = report(fault, missing={"heart_rate": np.arange(3600) % 5 > 0}).quality.heart_rate
    assert (sparse.missing_share, sparse.faulty_share) == (0, 0.1)


def test_a_sensor_that_was_never_there_is_absent_and_has_no_figures():
    found = report(missing={"heart_rate": slice(None), "power": slice(None)})
    assert set(found.quality.statuses.values()) == {"absent"}
    nothing = {"training_load": None, "mean_heart_rate": None, "normalised_power": None}
    assert found.summary.after.model_dump() == nothing | {"time_in_zones": [0] * 5}


def test_repeats_are_folded_and_what_changed_most_comes_first():
    stuck = [(POWER, Cause.FROZEN, 100 * n, 100 * n + 4, 5) for n in range(15)]
    found = report(*stuck, (HEART_RATE, Cause.CADENCE_LOCK, 3000, 3050, -60))
    assert [(each.description, len(each.anomaly_ids)) for each in found.findings] == [
        ("heart rate followed cadence for 50 s", 1),
        ("power was stuck on one value 15 times, for 1:00 in all", 15),
    ]
    assert not any(each.calibrated for each in found.anomalies)


def test_only_a_high_confidence_on_heart_rate_is_called_calibrated():
    faults = (POWER, Cause.FROZEN, 100, 110, 5), (HEART_RATE, Cause.CADENCE_LOCK, 300, 350, -60)
    for confidence, calibrated in (0.96, [False, False]), (0.98, [False, True]):
        found = report(*faults, confidence=confidence)
        assert [each.calibrated for each in found.anomalies] == calibrated


STRAP, WRIST = Sensors("a", Kind.STRAP), Sensors("a", Kind.OPTICAL)
FAILING = [SensorRecord(HEART_RATE, "a", rides=6, recent_rides=5, recent_faulty=4)]


@pytest.mark.parametrize(
    ("fault", "sensors", "records", "advice"),
    [
        ((HEART_RATE, Cause.SPIKE, 30, 300, 60), STRAP, [], "Wet the strap"),
        ((HEART_RATE, Cause.FROZEN, 2000, 2300, 9), STRAP, [], "battery"),
        ((HEART_RATE, Cause.UNKNOWN, 2000, 2300, -50), STRAP, FAILING, "change its battery"),
        ((HEART_RATE, Cause.CADENCE_LOCK, 30, 300, -60), WRIST, [], "wrist bone"),
        ((HEART_RATE, Cause.CADENCE_LOCK, 30, 300, -60), WRIST, FAILING, "chest strap"),
        ((POWER, Cause.SCALE, 0, 3600, -60, 0.7, -60), STRAP, [], "Zero the meter"),
        ((POWER, Cause.SCALE, 0, 3600, -100, 0.5), STRAP, [], "both sides"),
        ((HEART_RATE, Cause.SPIKE, 2000, 2300, 60), STRAP, [], None),  # it may be true
        ((POWER, Cause.SPIKE, 5, 7, 9000), STRAP, [], None),
    ],
)
def test_advice_follows_the_cause_and_the_sensors_record(fault, sensors, records, advice):
    given = getattr(report(fault, sensors=sensors, records=records).quality, fault[0]).advice
    assert given is None if advice is None else advice in given


@pytest.mark.parametrize(
    ("cause", "detail", "advice"),
    [
        (Cause.SCALE, Detail.ONE_SIDE, "both sides"),
        (Cause.SCALE, Detail.DOUBLED, "doubled twice"),
        (Cause.SCALE, Detail.ZERO_OFFSET, "air's temperature"),
        (Cause.SPIKE, Detail.FALSE_STROKES, "strokes that were not made"),
        (Cause.DROPOUT, Detail.SILENT, "stays paired"),
        (Cause.DROPOUT, Detail.ZEROS, "0 W while you pedal"),
    ],
)
def test_advice_for_a_meter_follows_the_detail(cause, detail, advice):
    assert advice in report((POWER, cause, 0, 600, -60, 0.7), detail=detail).quality.power.advice


NOTE = Anomaly("note", State.CLOSED, POWER, Extent.SUBSEQUENCE, Cause.SCALE, 0, 1799, 1, 0.8)
NOTE = replace(NOTE, repaired=False)


def test_a_note_has_a_share_of_its_own_and_blames_no_sensor():
    alone = report(notes=[NOTE]).quality.power
    assert (alone.faulty_share, alone.advice, in_words(alone)) == (0, None, "good: 50% noted")
    # The spike is too short to earn advice, and the note must not earn it.
    beside = report((POWER, Cause.SPIKE, 5, 7, 900), notes=[NOTE]).quality.power
    assert (beside.advice, in_words(beside)) == (None, "repaired: under 1% faulty, 50% noted")


def test_notes_are_folded_apart_from_repairs_and_change_nothing():
    short = replace(NOTE, anomaly_id="short", start=3000, end=3059)
    repair, notes = report((POWER, Cause.SCALE, 60, 120, -100, 0.5), notes=[short, NOTE]).findings
    assert (repair.repaired, repair.anomaly_ids, repair.change > 0) == (True, ["power-60"], True)
    assert (notes.repaired, notes.anomaly_ids, notes.change) == (False, ["note", "short"], 0)


def test_the_summary_says_how_much_of_the_work_is_imputed():
    def share(*faults, **options):
        return report(*faults, **options).summary.imputed_power_share

    assert share((POWER, Cause.SCALE, 0, 360, -100), missing={"power": slice(1800, None)}) == 0.6
    assert share(notes=[NOTE]) == share(missing={"power": np.arange(3600) % 5 > 0}) == 0
    assert share(missing={"power": slice(None)}) is None
