import numpy as np
import pytest

from tests.observing import observed
from truebeat.detection.pulse.flags import FLAG
from truebeat.detection.pulse.modes import GOOD, LOW
from truebeat.detection.pulse.tracker import TRACK, Tuning, Tunings, smooth, track
from truebeat.effort.inputs import CYCLING, RUNNING

SIZE = 600
EXPECTED = 140 + 20 * np.sin(np.arange(SIZE) / 30)
GAP = slice(400, 500)


def estimates(heart_rate, *, final, began=GAP.start):
    """The fault is flagged through the gap, and the posterior dates it from `began`."""
    flags = np.zeros(SIZE, FLAG)
    flags["mode"], flags["odds"], flags["began"][: began + 1] = GOOD, -20, 1
    flags["mode"][GAP], flags["odds"][GAP], flags["ended"][GAP.stop] = LOW, 9, 1
    prior, seen = observed(heart_rate, EXPECTED)
    traces = track(
        np.zeros(1, TRACK), prior, seen, flags, Tunings(Tuning(gain_start=3.0)), not final
    )
    if final:
        smooth(traces)
    return traces["estimate"][GAP], traces["variance"][GAP]


@pytest.mark.parametrize("final", [False, True])
def test_a_gap_keeps_the_days_offset_and_gain(final):
    truth = 9 + EXPECTED + 0.25 * (EXPECTED - 140)
    reading = truth.copy()
    reading[GAP] = 60
    assert np.abs(estimates(reading, final=final)[0] - truth[GAP]).mean() < 1.5


def test_the_final_view_meets_the_reading_on_both_sides_of_a_gap():
    reading = EXPECTED + np.where(np.arange(SIZE) < 450, 0, 12)
    live, final = (estimates(reading, final=view)[0] - EXPECTED[GAP] for view in (False, True))
    assert live[-1] == pytest.approx(0, abs=0.5)
    assert (final[0], final[-1]) == pytest.approx((0, 12), abs=0.5)


def test_uncertainty_grows_live_and_peaks_mid_gap_in_hindsight():
    live, final = (estimates(EXPECTED, final=view)[1] for view in (False, True))
    assert live[0] < live[10] < live[-1]
    assert (final <= live + 1e-4).all()
    assert final[50] > 10 * max(final[0], final[-1]) > 0


def test_a_fault_that_crept_in_is_repaired_from_before_it_began():
    reading = EXPECTED - (np.arange(SIZE) - 200).clip(0, 200) / 5
    known, sudden = (estimates(reading, final=False, began=row)[0] for row in (200, GAP.start))
    assert np.abs(known - EXPECTED[GAP]).max() < 1
    assert np.abs(sudden - EXPECTED[GAP]).mean() > 10


@pytest.mark.parametrize("steps", [(8, -6, 10), (10, 10, 10)], ids=["changing", "repeated"])
def test_a_sound_reading_once_a_minute_is_followed(steps):
    """Neither the doubt of a fault's first seconds nor a value read twice may discount it."""
    reading, shown = np.full(180, np.nan), np.arange(0, 180, 60)
    reading[shown] = 140 + np.array(steps)
    prior, seen = observed(reading, 140 + np.arange(180) / 10)
    flags = np.zeros(180, FLAG)
    flags["mode"], flags["odds"], flags["began"] = GOOD, -5, 1
    traces = track(np.zeros(1, TRACK), prior, seen, flags, Tunings(), True)
    assert traces["estimate"][shown + 1] == pytest.approx(reading[shown], abs=2)


def test_a_run_has_its_own_tuning():
    def variance(sport, tunings):
        prior, seen = observed(np.full(SIZE, np.nan), EXPECTED)
        prior["sport"] = sport
        return track(np.zeros(1, TRACK), prior, seen, np.zeros(SIZE, FLAG), tunings, True)[
            "variance"
        ][-1]

    drifting = Tunings(running=Tuning(offset_drift=0.4))
    assert variance(CYCLING, drifting) == variance(CYCLING, Tunings())
    assert variance(RUNNING, drifting) > 2 * variance(RUNNING, Tunings())
