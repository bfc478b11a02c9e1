"""A rider's own sensitivity, which overrides the deployment's."""

import numpy as np

from tests.known import shipped
from truebeat.core.policy import Policy
from truebeat.simulation import Rider


def doubtful():
    samples = Rider.from_seed(2).ride(0, 1800)
    for at, bpm in zip(range(200, 1700, 250), (10, 14, 18, 22, 26, 30), strict=True):
        samples["heart_rate"][at : at + 60] += bpm
        samples["power"][at + 100 : at + 104 + bpm // 4] = samples["power"][at + 100]
    return samples


def statuses(results):
    return results[["heart_rate_status", "power_status"]].tolist()


def test_it_judges_as_a_deployment_with_that_sensitivity_would_even_in_a_mixed_batch():
    samples, settings = doubtful(), (0.0, None, 1.0)
    engine, t = shipped().with_sensitivity(0.4), samples["t"][0]
    states = [engine.start(t, policy=Policy(sensitivity=setting)) for setting in settings]
    table = np.array([np.frombuffer(state, np.uint8) for state in states])
    batch = engine.step(table, np.tile(samples, 3), np.full(3, len(samples))).results
    live = [statuses(results) for results in np.split(batch, 3)]
    for setting, state, judged in zip(settings, states, live, strict=True):
        other = engine if setting is None else engine.with_sensitivity(setting)
        assert judged == statuses(other.run(other.start(t), samples).results)
        wanted = other.finish(other.start(t), samples).results
        assert statuses(engine.finish(state, samples).results) == statuses(wanted)
    assert live[0] != live[1] != live[2]
