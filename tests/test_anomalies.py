from dataclasses import replace

from truebeat.anomalies import (
    Anomaly,
    Cause,
    Extent,
    Sensor,
    State,
    episode_id,
    reconcile,
    standing,
)


def episode(start, end, sensor=Sensor.HEART_RATE):
    state = State.OPENED if end is None else State.CLOSED
    return Anomaly(
        episode_id(sensor, start), state, sensor, Extent.SUBSEQUENCE, Cause.LAG, start, end, 0.9
    )


def test_an_open_episode_is_closed_under_its_own_id():
    said = episode(100, None)
    final, changes = reconcile([said], [episode(90, 200)])
    assert final == changes == [replace(episode(90, 200), anomaly_id=said.anomaly_id)]


def test_an_episode_that_stands_unchanged_is_not_told_again():
    assert reconcile([episode(1, 9)], [episode(1, 9)]) == ([episode(1, 9)], [])


def test_what_hindsight_drops_is_retracted_and_what_it_finds_is_opened_first():
    said, found = episode(100, 120), episode(100, 120, Sensor.POWER)
    final, changes = reconcile([said], [found])
    assert [change.state for change in changes] == [State.OPENED, State.CLOSED, State.RETRACTED]
    assert standing([said, *changes]) == final == [found]


def test_an_episode_split_in_two_gives_two_ids():
    final, _ = reconcile([episode(100, 400)], [episode(50, 120), episode(100, 400)])
    assert len({anomaly.anomaly_id for anomaly in final}) == 2
