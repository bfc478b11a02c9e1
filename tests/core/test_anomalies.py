from dataclasses import replace

from truebeat.core.anomalies import (
    Anomaly,
    Cause,
    Detail,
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


def test_that_an_episode_was_an_update_is_not_news():
    said = replace(episode(1, 9), update=True)
    assert reconcile([said], [episode(1, 9)])[1] == []
    assert reconcile([said], [])[1] == [replace(episode(1, 9), state=State.RETRACTED)]


def test_overlapping_power_episodes_keep_the_ids_of_their_own_kind():
    scale = replace(episode(100, 900, Sensor.POWER), cause=Cause.SCALE)
    zeros = replace(episode(50, 400, Sensor.POWER), cause=Cause.DROPOUT)
    one_side = replace(scale, anomaly_id="one side", start=60, detail=Detail.ONE_SIDE)
    final, changes = reconcile([scale], [zeros, one_side, scale])
    assert final == [zeros, one_side, scale]
    assert scale.anomaly_id not in {change.anomaly_id for change in changes}


def test_two_new_episodes_with_one_start_get_two_ids():
    first = episode(100, 900, Sensor.POWER)
    final, _ = reconcile([], [first, replace(first, cause=Cause.DROPOUT)])
    assert len(standing(final)) == 2
