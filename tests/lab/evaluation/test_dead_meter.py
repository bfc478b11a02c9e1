import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.lab.evaluation.dead_meter import Regression, minute_error

TRUTH = np.full(150, 200.0)


@pytest.mark.parametrize(
    ("watts", "error"),
    [
        (TRUTH + np.tile([50, -50], 75), 0),
        (TRUTH + np.repeat([20, -40, 900], [60, 60, 30]), 0.15),
        (TRUTH * np.nan, 1),
    ],
)
def test_the_error_is_of_whole_minutes_and_an_open_gap_is_all_wrong(watts, error):
    assert minute_error(watts, TRUTH) == pytest.approx(error)


def test_there_is_no_error_without_a_minute_of_watts():
    assert minute_error(TRUTH[:59], TRUTH[:59]) is None
    assert minute_error(TRUTH, 0 * TRUTH) is None


def ride(seed, extra_bpm=0):
    """The pulse is a line through the watts of 30 s before."""
    watts = np.repeat(np.random.default_rng(seed).uniform(100, 300, 90), 40)
    return pack(np.arange(3600), power=watts, heart_rate=80 + extra_bpm + np.roll(watts, 30) / 4)


def test_the_regression_finds_the_lag_and_the_days_level_and_live_sees_no_later_pulse():
    rival, today = Regression.fitted([ride(1), ride(2)]), ride(3, extra_bpm=10)
    truth = today["power"][1800:].copy()
    today["power"][1800:] = np.nan
    assert minute_error(rival.watts(today, 1800, "final"), truth) < 0.02
    live = rival.watts(today, 1800, "live")
    np.testing.assert_allclose(rival.watts(today[:2000], 1800, "live"), live[:200])
