import numpy as np
import pytest

from tests.observing import observed
from truebeat.detection import meter

POWER = 1 + 0.35 * np.sin(np.arange(2400) / 90)  # in units of 200 W
GAIN = 70  # bpm a unit


def estimated(read):
    """The heart answers the true power, on a day 3 bpm high; the model is given what was read."""
    given = dict.fromkeys(("power", "power_10", "power_lagged"), read)
    ride, _ = observed(73 + GAIN * POWER, 70 + GAIN * read, pedalling_lagged=1, **given)
    ride.priors["sensitivity"] = GAIN
    sums = np.zeros(meter.SUMS + meter.OF_RIDE, np.float32)
    for seen in ride.observations:
        meter.accumulate(sums, 1.0, ride.priors[0], seen, 1.0)
    return meter.estimate(sums, ride.priors[0])


@pytest.mark.parametrize("scale", [0.5, 0.65, 1.25, 2.0])
def test_a_wrong_scale_is_measured(scale):
    assert estimated(scale * POWER) == pytest.approx((scale, 0, scale), rel=0.06)


@pytest.mark.parametrize("watts", [-120, -90, 120])
def test_a_wrong_zero_is_told_from_a_wrong_scale(watts):
    scale, zero, ratio = estimated(POWER + watts / 200)
    assert (scale, zero) == pytest.approx((1, watts), abs=15)
    assert ratio == pytest.approx(1 + watts / 200, abs=0.08)
