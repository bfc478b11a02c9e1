import numpy as np
import pytest

from truebeat.detection.decision import MARK
from truebeat.detection.scene import SCENE
from truebeat.detection.tracker import TRACE, TRACK, Tuning, smooth, track
from truebeat.model.predictor import OUTLOOK

SIZE = 600
EXPECTED = 140 + 20 * np.sin(np.arange(SIZE) / 30)
GAP = slice(400, 500)


def estimates(heart_rate, *, final):
    scenes, marks, outlook = np.zeros(SIZE, SCENE), np.zeros(SIZE, MARK), np.zeros(1, OUTLOOK)
    scenes["dt"], scenes["wander"], scenes["has_power"], outlook["spread"] = 1, 2, 1, 6
    scenes["expected"], scenes["heart_rate"], marks["trusted"] = EXPECTED, heart_rate, True
    marks["trusted"][GAP] = False
    traces = np.empty(SIZE, TRACE)
    track(np.zeros(1, TRACK), outlook, scenes, marks, np.array([SIZE]), Tuning(), traces)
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
    assert (final <= live + 1e-9).all()
    assert final[50] > 10 * max(final[0], final[-1]) > 0
