from dataclasses import replace
from itertools import product

import pytest

from truebeat.anomalies import Anomaly, Cause, Extent, Sensor, State, Verdict
from truebeat.explanations import clock, explain, explain_verdict

LOCK = Anomaly(
    "a", State.CLOSED, Sensor.HEART_RATE, Extent.SUBSEQUENCE, Cause.CADENCE_LOCK, 100, 289, 0.9
)
SCALE = replace(LOCK, sensor=Sensor.POWER, cause=Cause.SCALE, extent=Extent.RIDE, scale=0.5)


@pytest.mark.parametrize(
    ("anomaly", "words"),
    [
        (LOCK, "heart rate followed cadence for 3:10"),
        (replace(LOCK, end=None), "heart rate is following cadence"),
        (replace(LOCK, end=100), "heart rate followed cadence for 1 s"),
        (SCALE, "power read about 50% too low for 3:10"),
        (replace(SCALE, scale=1.2, end=None), "power is reading about 20% too high"),
        (replace(SCALE, offset=-120.0), "power read about 120 W too low for 3:10"),
        (replace(SCALE, scale=None, end=None), "power is reading on the wrong scale"),
    ],
)
def test_an_episode_is_told_in_plain_words(anomaly, words):
    assert explain(anomaly) == words


def test_every_cause_and_verdict_has_words_of_its_own():
    cases = list(product(Sensor, Cause, [None, 120]))
    told = {explain(replace(LOCK, sensor=s, cause=c, end=end)) for s, c, end in cases}
    assert len(told) == len(cases)
    assert len({explain_verdict(verdict) for verdict in Verdict}) == len(Verdict)


def test_durations_read_like_a_stopwatch():
    assert [clock(s) for s in (0, 59.6, 3723, -61)] == ["0:00", "1:00", "1:02:03", "-1:01"]
