import threading
from types import SimpleNamespace

from truebeat.core.samples import pack
from truebeat.demo import playback


def test_rows_fall_due_at_the_speed_asked_and_pauses_are_cut_short(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(playback, "time", SimpleNamespace(monotonic=lambda: clock.now))
    stop = SimpleNamespace(is_set=bool, wait=lambda s: setattr(clock, "now", clock.now + s))
    ride = pack([100, 101, 102, 104, 4000])
    due = [(clock.now, rows.stop) for rows in playback.pace(ride, 2, stop, head_start=1)]
    assert due == [(0, 2), (0.5, 3), (1.5, 4), (9, 5)]


def test_speed_zero_sends_everything_at_once():
    assert list(playback.pace(pack(range(500)), 0, threading.Event())) == [slice(0, 500)]


def test_missing_readings_are_null_and_absent_channels_are_left_out():
    sent = playback.as_sent(pack([1, 2], heart_rate=[0, 120]))
    assert sent == [{"t": 1, "heart_rate": None}, {"t": 2, "heart_rate": 120}]
