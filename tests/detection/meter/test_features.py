import numpy as np
import pytest

from tests.observing import known_rider
from truebeat.detection.meter.features import HISTORY, NAMES, PULSE_COLUMNS, extract
from truebeat.effort.clock import steps_of
from truebeat.simulation import Rider


def extracted(samples):
    given = samples, steps_of(samples["t"]), np.array([len(samples)])
    return extract(np.zeros(1, HISTORY), known_rider(), *given)


@pytest.fixture
def ride():
    return Rider.from_seed(1).ride(seconds=900)


def test_the_pulse_reaches_only_its_own_columns(ride):
    no_pulse = ride.copy()
    no_pulse["heart_rate"] = np.nan
    with_pulse, without = extracted(ride)[1], extracted(no_pulse)[1]
    differing = tuple(name for name in NAMES if (with_pulse[name] != without[name]).any())
    assert differing == NAMES[PULSE_COLUMNS]
    assert not any(without[name].any() for name in differing)


def test_the_chain_steps_from_the_first_watts_and_through_a_long_silence(ride):
    ride["power"][:20], ride["power"][100:105], ride["power"][200:260] = 0, np.nan, np.nan
    steps = extracted(ride)[0]
    assert np.flatnonzero(steps["dt"] == 0).tolist() == np.r_[:20, 100:105, 200:210].tolist()
    assert steps["dt"][105] == 6
