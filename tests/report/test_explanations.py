from dataclasses import replace
from itertools import product

import pytest

from truebeat.core.anomalies import (
    Anomaly,
    Cause,
    Detail,
    Evidence,
    Extent,
    Sensor,
    Sign,
    State,
    Verdict,
)
from truebeat.report.explanations import clock, explain, explain_repeats, explain_verdict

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


HIGH = replace(LOCK, cause=Cause.SPIKE, detail=Detail.HIGH, evidence=Evidence(201.4, 140))
DEAD = replace(SCALE, cause=Cause.DROPOUT, scale=None, evidence=Evidence(None, 190))
NOTE = replace(SCALE, scale=0.83, repaired=False, evidence=Evidence(160, 200))


@pytest.mark.parametrize(
    ("anomaly", "words"),
    [
        (
            replace(LOCK, evidence=Evidence(88.2, 150.8)),
            "heart rate followed cadence for 3:10, averaging 88 bpm where about 151 bpm was "
            "expected",
        ),
        (
            replace(DEAD, end=None),
            "power has dropped out, with no readings where about 190 W is expected",
        ),
        (
            replace(SCALE, detail=Detail.ONE_SIDE, evidence=Evidence(100, None)),
            "power read about 50% too low for 3:10, as when one side is silent, averaging 100 W",
        ),
        (
            NOTE,
            "power read about 20% low for 3:10, averaging 160 W where about 200 W was expected; "
            "this may be the body and not the sensor, so nothing was changed",
        ),
        (
            replace(HIGH, end=100, evidence=Evidence(254, 140, (Sign.IMPOSSIBLE,))),
            "heart rate jumped away from the effort for 1 s, at 254 bpm where about 140 bpm was "
            "expected",
        ),
    ],
)
def test_the_figures_come_from_the_evidence(anomaly, words):
    assert explain(anomaly) == words


@pytest.mark.parametrize(
    ("anomaly", "ending"),
    [
        (HIGH, "may be real, and the original readings are kept"),
        (replace(HIGH, repaired=False), "may be real, so nothing was changed"),
        (replace(HIGH, cause=Cause.UNKNOWN, repaired=False), "sensor, so nothing was changed"),
        (replace(LOCK, repaired=False), "too weak for a repair, so nothing was changed"),
    ],
)
def test_a_doubt_is_told_alone_and_among_repeats(anomaly, ending):
    assert explain(anomaly).endswith(ending)
    assert explain_repeats(anomaly, 3, 60).endswith(ending)
