from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truebeat.core.anomalies import Cause, Sensor, State, episode_id, standing
from truebeat.core.samples import RESULT, Status
from truebeat.detection.windows import FILE_NAME, WINDOW_STATE, WindowDetector

ARTIFACTS = Path(__file__).parents[2] / "model_artifacts"
JUDGE = WindowDetector.load(ARTIFACTS)
START = 1_734_652_800  # a multiple of five minutes


def hour(level=70.0, every=(5, 10, 15)):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.choice(every, 3600))
    results = np.zeros(np.sum(t < 3600), RESULT)
    t = t[t < 3600]
    results["t"] = START + t
    heart_rate = level(t) if callable(level) else level
    results["heart_rate"] = np.round(heart_rate + 3 * np.sin(t / 70) + rng.normal(0, 1, len(t)))
    return results


def during(results, start, end):
    return (results["t"] >= START + start) & (results["t"] < START + end)


def erratic(results, start, end):
    results["heart_rate"][during(results, start, end) & (results["t"] // 20 % 2 == 0)] *= 2
    return results


def live(results, cuts=()):
    state = np.zeros(1, WINDOW_STATE)
    changes = []
    for start, stop in pairwise([0, *sorted(cuts), len(results)]):
        changes += [(start + row, said) for row, said in JUDGE.step(state, results[start:stop])]
    return changes, state.tobytes()


def workout(t):
    return 75 + 105 * (np.exp(-np.maximum(t - 2000, 0) / 60) - np.exp(-np.maximum(t - 700, 0) / 40))


@pytest.mark.parametrize("level", [42, 70, 175, workout])
@pytest.mark.parametrize("every", [(1,), (15,), (5, 10, 15)])
def test_sleep_rest_and_exercise_raise_nothing(level, every):
    assert JUDGE.review(hour(level, every)) == []


@pytest.mark.parametrize("every", [(1,), (15,), (5, 10, 15)])
def test_neighbouring_odd_windows_are_one_episode(every):
    results = erratic(hour(every=every), 600, 1500)
    before = results.copy()
    (opened_at, opened), (closed_at, closed) = live(results)[0]
    inside = results["t"][during(results, 600, 1500)]

    assert (opened.state, opened.start, opened.end) == (State.OPENED, inside[0], None)
    assert (closed.state, closed.start, closed.end) == (State.CLOSED, inside[0], inside[-1])
    assert opened_at == np.searchsorted(results["t"], START + 900)
    assert closed_at == np.searchsorted(results["t"], START + 1800)
    assert opened.anomaly_id == closed.anomaly_id != episode_id(Sensor.HEART_RATE, opened.start)
    assert closed.cause is Cause.UNKNOWN
    assert 0.5 <= opened.confidence <= closed.confidence <= 1
    assert JUDGE.review(results) == [closed]
    assert np.array_equal(results, before)


def test_taking_the_device_off_ends_an_episode():
    results = erratic(hour(), 600, 2100)
    results = results[~during(results, 900, 1800)]
    changes = [said for _, said in live(results)[0]]
    assert [said.state for said in changes] == [State.OPENED, State.CLOSED] * 2
    assert len(standing(changes)) == 2


def test_a_new_level_after_a_gap_is_not_a_jump():
    results = hour(lambda t: np.where(t < 1000, 60, 170))
    assert len(JUDGE.review(results)) == 1
    assert JUDGE.review(results[~during(results, 980, 1050)]) == []


def test_the_final_view_judges_the_last_window():
    results = erratic(hour(), 3300, 3600)
    assert live(results)[0] == []
    assert [episode.end for episode in JUDGE.review(results)] == [results["t"][-1]]


def test_a_reading_that_is_already_flagged_is_not_reported_twice():
    results = hour(every=(10,))
    results["heart_rate"][75] = 230
    assert len(JUDGE.review(results)) == 1
    results["heart_rate_status"][75] = Status.ANOMALOUS
    assert JUDGE.review(results) == []


def test_absurd_readings_and_times_are_survived():
    results = hour()
    results["heart_rate"][[100, 102, 104, 106]] = 3e38, -4, np.nan, 1e-30
    results["t"][[0, -1]] = -1e-20, 1e300
    assert [0.5 <= episode.confidence <= 1 for episode in JUDGE.review(results)] == [True]


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(0, 300), max_size=40))
def test_the_outcome_is_the_same_however_the_ride_is_cut(cuts):
    results = erratic(erratic(hour(), 300, 1000), 2000, 2300)
    results = results[~during(results, 2400, 2750)]
    whole = live(results)
    assert len(whole[0]) == 4
    assert live(results, cuts) == whole == live(results, range(len(results)))


def test_the_state_is_small():
    assert WINDOW_STATE.itemsize <= 320


def test_damaged_artifacts_are_refused_with_their_cause(tmp_path):
    with pytest.raises(ValueError, match="No such file"):
        WindowDetector.load(tmp_path)
    replace(JUDGE, threshold=np.nan).save(tmp_path)
    with pytest.raises(ValueError, match="positive threshold"):
        WindowDetector.load(tmp_path)
    (tmp_path / FILE_NAME).write_bytes((ARTIFACTS / FILE_NAME).read_bytes()[:-9])
    with pytest.raises(ValueError, match=FILE_NAME):
        WindowDetector.load(tmp_path)
