import numpy as np
import pytest

from truebeat.core.samples import CHANNELS
from truebeat.core.sports import Sport
from truebeat.simulation import DAY, Fault, Rider, inject

RIDER = Rider.from_seed(1)


def test_a_rider_and_a_day_fix_the_ride():
    assert RIDER.ride(3, 600).tobytes() == Rider.from_seed(1).ride(3, 600).tobytes()
    assert not np.array_equal(RIDER.ride(3, 600)["power"], RIDER.ride(4, 600)["power"])
    assert RIDER.ride(4, 1)["t"][0] - RIDER.ride(3, 1)["t"][0] == DAY


@pytest.mark.parametrize("seed", range(4))
def test_rides_move_like_real_recordings(seed):
    ride = Rider.from_seed(seed).ride(seed)
    steps = np.diff(ride["heart_rate"])
    holds = np.diff(np.flatnonzero(steps))
    assert np.array_equal(ride["heart_rate"], ride["heart_rate"].round())
    assert 0.55 < np.mean(steps == 0) < 0.75
    assert np.abs(steps).max() <= 4
    assert holds.max() < 60
    assert 0.01 < np.mean(ride["power"] == 0) < 0.2
    assert np.array_equal(ride["power"] == 0, ride["cadence"] == 0)
    last_minute = np.convolve(ride["power"], np.ones(60))[: len(ride)]
    assert np.corrcoef(last_minute, ride["heart_rate"])[0, 1] > 0.8


@pytest.mark.parametrize("fault", Fault)
def test_a_fault_touches_only_its_sensor_and_its_span(fault):
    ride = RIDER.ride(0, 900)
    faulty = inject(ride, fault, 300, 120)
    sensor = "power" if fault.startswith("power") else "heart_rate"
    changed = np.flatnonzero(faulty[sensor] != ride[sensor])
    assert len(changed) > 60
    assert 300 <= changed[0] <= changed[-1] < 420
    for channel in set(CHANNELS) - {sensor}:
        np.testing.assert_array_equal(faulty[channel], ride[channel])


def test_a_runners_sensor_locks_onto_steps():
    run = RIDER.run(0, 600)
    locked = inject(run, Fault.CADENCE_LOCK, sport=Sport.RUNNING)
    assert np.abs(locked["heart_rate"] - 2 * run["cadence"]).mean() < 3
