import numpy as np
import pytest

from truebeat.detection.causes import CADENCE_LOCK, NONE, UNKNOWN
from truebeat.detection.decision import MARK
from truebeat.detection.scene import SCENE
from truebeat.detection.wrist import flag_slow_faults

SIZE = 2400
CREEP = np.interp(np.arange(SIZE), [300, 500, 1100, 1200], [0, 1, 1, 0])
FAULT = slice(520, 1080)


def causes(reading, expected=130, cadence=82):
    scenes, marks = np.zeros(SIZE, SCENE), np.zeros(SIZE, MARK)
    scenes["heart_rate"], scenes["expected"], scenes["cadence"] = reading, expected, cadence
    marks["trusted"] = ~np.isnan(reading)
    flag_slow_faults(scenes, marks)
    return marks["cause"]


@pytest.mark.parametrize("target", [82, 164], ids=["cadence", "step rate"])
def test_a_lock_that_creeps_in_is_flagged(target):
    found = causes(122 + CREEP * (target - 122))
    assert (found[FAULT] == CADENCE_LOCK).all()
    assert not found[:300].any()
    assert not found[1200:].any()


def test_a_pulse_that_effort_takes_to_the_step_rate_is_left_alone():
    assert not causes(122 + CREEP * 42, expected=130 + CREEP * 38).any()


def test_a_slow_rise_is_flagged_only_if_the_sensor_also_keeps_falling_silent():
    reading = 122 + CREEP * 30
    assert (causes(reading, cadence=np.nan) == NONE).all()
    for start in range(400, 1150, 50):
        reading[start : start + 10] = np.nan
    found = causes(reading, cadence=np.nan)
    assert (found[FAULT][~np.isnan(reading[FAULT])] == UNKNOWN).all()
