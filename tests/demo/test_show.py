import io
import threading
from types import SimpleNamespace

import pytest
from rich.console import Console

from truebeat.core.samples import pack
from truebeat.demo.cast import BREAKAGES, Ride
from truebeat.demo.show import LiveRide
from truebeat.simulation import Fault, Rider


def stream(samples, plot):
    sent, printed = [], io.StringIO()
    client = SimpleNamespace(send=lambda rider, ride, rows, sport: sent.extend(rows))
    live = LiveRide("ana", "a", Ride(samples), Console(file=printed, width=200))
    live.stream(client, plot, 0, threading.Event())
    return live, sent, printed.getvalue()


def test_every_fault_has_a_button():
    assert set(BREAKAGES) == set(Fault)


def test_a_fault_lasts_its_time_in_a_ride_recorded_every_five_seconds():
    samples = Rider.from_seed(1).ride(0, 600)[::5]
    live, sent, _ = stream(samples, {300: Fault.DROPOUT})
    assert [row["t"] for row in sent] == samples["t"].tolist()
    lost = [row["t"] - sent[0]["t"] for row in sent if row["heart_rate"] is None]
    assert lost == list(range(300, 390, 5))
    with pytest.raises(ValueError, match="over"):
        live.break_sensor(Fault.HALF)


def test_a_lag_waits_for_heart_rate_to_rise():
    heart_rate = [100] * 200 + list(range(101, 161)) + [160] * 100
    _, sent, printed = stream(pack(range(360), heart_rate=heart_rate), {10: Fault.LAG})
    assert "2:44  injected" in printed
    assert heart_rate[250] - sent[250]["heart_rate"] > 40


def test_a_fault_that_the_ride_has_no_sensor_for_is_skipped():
    plot = {10: Fault.CADENCE_LOCK, 20: Fault.POWER_HALF}
    _, sent, printed = stream(pack(range(60), heart_rate=[120] * 60), plot)
    assert sent == [{"t": t, "heart_rate": 120} for t in range(60)]
    assert printed.count("skipped") == 2
