"""The faults and the sound situations from the field have the shapes that their names say."""

import numpy as np
import pytest

from truebeat.core.samples import CHANNELS
from truebeat.core.sports import Sport
from truebeat.lab.evaluation.faults import FAULTS, FIELD_FAULTS
from truebeat.lab.evaluation.scenarios import SCENARIOS, SITUATIONS
from truebeat.simulation import Rider

RIDE, RUN = Rider.from_seed(1).ride(), Rider.from_seed(1).run(0, 2400)[::3].copy()
TRUTHS = {Sport.CYCLING: RIDE, Sport.RUNNING: RUN}


def injections(name):
    fault = FAULTS[name]
    return [fault.inject(TRUTHS[fault.sport], "ride", seed) for seed in range(6)]


def lengths(name):
    return [span.stop - span.start for each in injections(name) for span in each.spans]


@pytest.mark.parametrize("name", FIELD_FAULTS)
def test_a_fault_repeats_varies_by_seed_and_keeps_to_its_rows(name):
    truth = TRUTHS[FAULTS[name].sport]
    before = truth.tobytes()
    first, second, *_ = injections(name)
    assert truth.tobytes() == before
    assert first.samples.tobytes() == injections(name)[0].samples.tobytes()
    assert first.samples.tobytes() != second.samples.tobytes()
    outside = np.ones(len(truth), bool)
    for span in filter(None, (*first.spans, first.pulse_span)):
        outside[span] = False
    for channel in set(CHANNELS) - ({"heart_rate"} if name.endswith("no_pulse") else set()):
        np.testing.assert_array_equal(first.samples[channel][outside], truth[channel][outside])


@pytest.mark.parametrize("name", FIELD_FAULTS)
def test_a_recording_too_short_for_a_fault_is_no_error(name):
    fault = FAULTS[name]
    injection = fault.inject(TRUTHS[fault.sport][:15], "ride", 0)
    assert injection is None or len(injection.samples) == 15


@pytest.mark.parametrize(
    ("name", "seconds", "power", "cadence"),
    [
        ("one_side", (30, 120), 0.5, 1),
        ("false_strokes", (3, 19), 2, 2),
        ("brief_zeros", (1, 4), 0, 1),
    ],
)
def test_a_short_meter_fault_has_its_length_and_size(name, seconds, power, cadence):
    assert seconds[0] <= min(lengths(name)) < max(lengths(name)) <= seconds[1]
    for each in injections(name):
        rows = np.r_[tuple(each.spans)]
        for channel, factor in (("power", power), ("cadence", cadence)):
            ratio = each.samples[channel][rows].sum() / RIDE[channel][rows].sum()
            assert ratio == pytest.approx(factor, rel=0.15)


def test_brief_zeros_come_every_minute_or_two():
    gaps = np.diff([span.start for span in injections("brief_zeros")[0].spans])
    assert gaps.min() >= 60
    assert np.median(gaps) <= 120


@pytest.mark.parametrize(("form", "reading"), [("zero", 0), ("silent", np.nan)])
def test_a_battery_dies_halfway_with_or_without_cadence(form, reading):
    late = slice(int(0.56 * len(RIDE)), None)
    for suffix, cadence in (("", RIDE["cadence"][late]), ("_no_cadence", reading)):
        for each in injections(f"battery_{form}{suffix}"):
            assert 0.44 < each.spans[0].start / len(RIDE) < 0.56
            np.testing.assert_array_equal(each.samples["power"][late], reading)
            np.testing.assert_array_equal(each.samples["cadence"][late], cadence)


def test_a_zero_drifts_to_about_50_watts_under():
    for each in injections("zero_drift"):
        lost = (RIDE["power"] - each.samples["power"])[RIDE["power"] > 60]
        assert lost[:30].mean() < 6
        assert 40 < lost[-30:].mean() < 58


@pytest.mark.parametrize("name", [name for name in FIELD_FAULTS if name.endswith("_lock")])
def test_a_lock_beside_a_meter_fault_lasts_a_minute_and_is_an_error(name):
    for each in injections(name):
        error = (each.samples["heart_rate"] - RIDE["heart_rate"])[each.pulse_span]
        assert 50 <= len(error) <= 70
        assert np.median(np.abs(error)) > 10


def test_half_power_follows_a_lock_within_two_minutes():
    for each in injections("half_power_after_lock"):
        assert 20 <= each.spans[0].start - each.pulse_span.stop <= 120
        assert each.scale == pytest.approx(0.5, abs=0.05)


def test_a_ride_with_no_pulse_has_none():
    assert np.isnan(injections("one_side_no_pulse")[0].samples["heart_rate"]).all()


@pytest.mark.parametrize(
    ("name", "bpm", "from_start"),
    [("wrist_starts_low", (-47, -28), True), ("wrist_steps_up", (28, 42), False)],
)
def test_a_wrist_is_off_for_minutes_by_the_clock(name, bpm, from_start):
    for each in injections(name):
        (span,) = each.spans
        assert (span.start == 0) == from_start
        assert 175 <= np.ptp(RUN["t"][span]) <= 480
        assert bpm[0] < np.median((each.samples["heart_rate"] - RUN["heart_rate"])[span]) < bpm[1]


@pytest.mark.parametrize(
    ("name", "channel", "factor", "rows"),
    [
        ("beta_blocker", "heart_rate", 0.8, slice(None)),
        ("beta_blocker_optical", "heart_rate", 0.8, slice(None)),
        ("altitude", "power", 0.82, slice(None)),
        ("meal", "heart_rate", 1.14, slice(-600, None)),
        ("treadmill", "speed", 0.5, slice(395, 405)),
    ],
)
def test_a_sound_situation_moves_one_level(name, channel, factor, rows):
    truth = TRUTHS[SCENARIOS[name].sport]
    assert SITUATIONS[name].fits(truth)
    sizes = {
        np.nanmean(
            SCENARIOS[name].applied(truth, seed)[channel][rows] / truth[channel][rows].mean()
        )
        for seed in range(3)
    }
    assert len(sizes) == 3
    assert list(sizes) == pytest.approx([factor] * 3, abs=0.06)


def test_a_meal_is_a_stop_of_about_an_hour_that_rests_the_pulse():
    fed = SCENARIOS["meal"].applied(RIDE)
    row = np.diff(fed["t"]).argmax() + 1
    assert 3000 <= fed["t"][row] - fed["t"][row - 1] <= 4200
    assert fed["heart_rate"][row] <= 100


def test_a_treadmill_records_no_altitude_and_leaves_the_pulse():
    indoors = SCENARIOS["treadmill"].applied(RUN)
    assert np.isnan(indoors["altitude"]).all()
    np.testing.assert_array_equal(indoors["heart_rate"], RUN["heart_rate"])
