from itertools import pairwise

import numpy as np
import pytest

from truebeat.core.samples import CHANNELS, pack
from truebeat.lab.evaluation.faults import DAILY_FAULTS, FAULTS, FIELD_FAULTS
from truebeat.lab.evaluation.tally import Trial
from truebeat.simulation import Rider

TRUTH = Rider.from_seed(1).ride()


def trials(name, truth=TRUTH):
    fault = FAULTS[name]
    return [Trial(fault, truth, fault.inject(truth, "ride", seed)) for seed in range(12)]


@pytest.mark.parametrize("name", [name for name in FAULTS if name not in FIELD_FAULTS])
def test_a_fault_repeats_and_touches_only_its_own_sensor_and_rows(name):
    trial, untouched = trials(name)[0], Rider.from_seed(1).ride()
    assert TRUTH.tobytes() == untouched.tobytes()
    assert trial.injection.samples.tobytes() == trials(name)[0].injection.samples.tobytes()
    assert len(trial.to_repair) > 0
    for channel in CHANNELS:
        kept = ~trial.inside if channel == trial.fault.sensor else slice(None)
        np.testing.assert_array_equal(trial.injection.samples[channel][kept], TRUTH[channel][kept])


@pytest.mark.parametrize("name", ["point_half", "point_cadence"])
@pytest.mark.parametrize("seconds", [900, 3600])
def test_points_are_ten_and_a_minute_apart(name, seconds):
    for trial in trials(name, TRUTH[:seconds]):
        rows = np.flatnonzero(trial.inside)
        assert len(rows) == 10
        assert all(later - row >= 60 for row, later in pairwise(rows))


@pytest.mark.parametrize(
    ("name", "shortest", "longest"),
    [
        ("lock", 60, 600),
        ("frozen", 60, 600),
        ("dropout", 60, 600),
        ("lag", 60, 240),
        ("high", 30, 180),
    ],
)
def test_spans_vary_within_their_lengths(name, shortest, longest):
    lengths = {trial.inside.sum() for trial in trials(name)}
    assert len(lengths) > 6
    assert shortest <= min(lengths) <= max(lengths) <= longest


def test_a_lock_is_near_cadence_but_untidy():
    for trial in trials("lock"):
        gap = np.abs(trial.reading - TRUTH["cadence"])[trial.inside]
        assert 0 < np.median(gap) < 15
    onsets = [np.argmax(trial.wrong) - np.argmax(trial.inside) for trial in trials("lock")]
    assert max(onsets) > 0


def test_a_lag_starts_at_a_rise_and_needs_one():
    for trial in trials("lag"):
        row = np.argmax(trial.inside)
        assert trial.truth[row : row + 61].max() - trial.truth[row] >= 25
    steady = TRUTH.copy()
    steady["heart_rate"] = 140
    assert FAULTS["lag"].inject(steady, "ride", 0) is None


def test_a_high_reading_is_35_to_70_too_high():
    excess = [np.median((trial.reading - trial.truth)[trial.inside]) for trial in trials("high")]
    assert 30 < min(excess) < 50 < max(excess) < 75


@pytest.mark.parametrize("name", DAILY_FAULTS)
def test_a_days_faults_are_hourly_and_only_where_the_device_is_worn(name):
    t = np.r_[np.arange(0, 12 * 3600, 10), np.arange(23 * 3600, 24 * 3600, 10)]
    day = pack(t, heart_rate=np.round(80 + 20 * np.sin(t / 150)))
    faulty = DAILY_FAULTS[name].inject(day, "day", 0)
    error = np.abs(faulty.samples["heart_rate"] - day["heart_rate"])
    hours = [t[span.start] // 3600 for span in faulty.spans]
    assert 8 <= len(set(hours)) == len(hours)
    assert max(hours) < 12
    assert all(error[span].max() > 10 for span in faulty.spans)
    assert sum(error[span].sum() for span in faulty.spans) == error.sum()
