import numpy as np
import pytest

from tests.observing import observed
from truebeat.detection import scale

POWER = 1 + 0.35 * np.sin(np.arange(2400) / 90)  # in units of 200 W
GAIN = 70  # bpm a unit


def estimated(read):
    """The heart answers the true power, on a day 3 bpm high; the model is given what was read."""
    given = dict.fromkeys(("power", "power_10", "power_lagged"), read)
    prior, observations = observed(73 + GAIN * POWER, 70 + GAIN * read, **given)
    prior["sensitivity"] = GAIN
    sums = np.zeros(scale.SUMS + scale.OF_RIDE, np.float32)
    for seen in observations:
        scale.accumulate(sums, 1.0, prior[0], seen, 1.0, 1.0)
    return scale.estimate(sums, prior[0])


@pytest.mark.parametrize("times", [0.5, 0.65, 1.25, 2.0])
def test_a_wrong_scale_is_measured(times):
    assert estimated(times * POWER)[:3] == pytest.approx((times, 0, times), rel=0.06)


@pytest.mark.parametrize(("times", "fault"), [(0.5, True), (0.82, False), (1.25, False), (2, True)])
def test_a_size_that_a_body_can_give_is_no_evidence_of_a_fault(times, fault):
    assert estimated(times * POWER).beyond_body == pytest.approx(float(fault), abs=0.2)


@pytest.mark.parametrize("watts", [-120, -90, 120])
def test_a_wrong_zero_is_told_from_a_wrong_scale(watts):
    times, zero, ratio = estimated(POWER + watts / 200)[:3]
    assert (times, zero) == pytest.approx((1, watts), abs=15)
    assert ratio == pytest.approx(1 + watts / 200, abs=0.08)
