"""What a rejection weighs against."""

import numpy as np

from tests.known import shipped, simulated
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.sensors import FAULT_MODES
from truebeat.detection.meter import modes as meter
from truebeat.detection.pulse import modes as pulse
from truebeat.simulation import Rider


def test_the_stored_modes_are_those_of_the_chains():
    for sensor, chain in ((Sensor.HEART_RATE, pulse), (Sensor.POWER, meter)):
        faults = {chain.NAMES[mode]: (mode, cause) for mode, cause in chain.CAUSES.items()}
        scale = {"scale": (meter.GOOD, Cause.SCALE)} if chain is meter else {}
        assert FAULT_MODES[sensor] == faults | scale


def test_rejected_dips_let_dips_pass_and_leave_high_faults_as_sure():
    engine, rider, (_, known) = shipped(), Rider.from_seed(1), simulated(1)

    def review(embedding, day, bpm, seconds, reject=False):
        samples = rider.ride(day, 1500)
        samples["heart_rate"][900 : 900 + seconds] += bpm + np.arange(seconds) % 2
        state = engine.start(samples["t"][0], embedding=embedding)
        found = engine.finish(state, samples)
        return engine.finish(state, samples, rejected=found.anomalies) if reject else found

    (dip,) = review(known, 20, -50, 2).anomalies
    assert (dip.cause, dip.repaired) == (Cause.SPIKE, True)
    told = known
    for day in range(9, 19):
        told = engine.learn(told, review(told, day, -50, 2, reject=True))
    assert not any(each.repaired for each in review(told, 20, -50, 2).anomalies)
    for seconds in (2, 90):
        (before,), (after,) = (review(each, 20, 50, seconds).anomalies for each in (known, told))
        assert (after.cause, after.repaired) == (Cause.SPIKE, True)
        assert after.confidence > before.confidence - 0.05
