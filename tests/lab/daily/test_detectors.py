import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from truebeat.detection.windows import SLOTS, WindowDetector
from truebeat.lab.daily import autoencoder, paper, scoring, served
from truebeat.lab.daily.faults import Fault, inject
from truebeat.lab.daily.wearers import as_results, days_worn
from truebeat.lab.networks import seeded
from truebeat.samples import pack


def day(seed, level=75, hours=12):
    t = np.arange(0, hours * 3600, 10)
    wander = lfilter([1], [1, -0.98], np.random.default_rng(seed).normal(0, 1.2, len(t)))
    return as_results(pack(t, heart_rate=np.round(level + wander)))


WEARERS = {f"wearer{n}": [day(n, 62 + 5 * n)] for n in range(4)}


def test_the_penalty_is_the_squared_norm_of_the_encoders_jacobian():
    with seeded(0):
        network, window = autoencoder.Autoencoder([16, 4], bounded=False), torch.randn(SLOTS)
        batch = window.expand(4000, -1)
        penalty = network.loss(batch, 1.0) - network.loss(batch, 0.0)
    exact = torch.autograd.functional.jacobian(network.encoder, window).square().sum()
    assert penalty.item() == pytest.approx(exact.item(), rel=0.1)


def test_a_retrained_judge_catches_faults_on_a_stranger_and_little_else(tmp_path):
    served.train(WEARERS, steps=60).save(tmp_path)
    judge, stranger = WindowDetector.load(tmp_path), day(9)
    faulty, spans = inject(stranger, Fault.DOUBLE, np.random.default_rng(0))
    assert len(judge.review(stranger)) <= 1
    assert len(judge.review(faulty)) >= len(spans) > 8


def test_the_threshold_allows_the_chosen_rate_of_episodes():
    wearers = {"a": [day(0, hours=24)] * 11}
    assert int(served.FALSE_ALARMS * days_worn(wearers["a"])) == 2
    errors = {"a": [{0: 9.0, 1: 8.0, 5: 7.0, 9: 6.0, 20: 5.0}]}
    assert served.CrossFit(wearers, {}, errors).threshold("a") == 6.0


def test_flagging_everything_catches_nothing():
    record = scoring.Record()
    scoring.measure(scoring.plain_rule, "low", [day(0, level=30, hours=4)], record)
    assert record.injected[Fault.HALF] > 0
    assert record.caught.total() == 0
    assert record.false_alarms["low"] == 1


@pytest.mark.parametrize("fault", Fault)
def test_a_fault_changes_readings_inside_its_spans_only(fault):
    clean = day(1, hours=24)
    faulty, spans = inject(clean, fault, np.random.default_rng(0))
    changed = clean["t"][faulty["heart_rate"] != clean["heart_rate"]]
    assert len(changed) > 0
    assert all(any(start <= t <= end for start, end in spans) for t in changed)


def test_the_papers_detector_learns_its_labels():
    f1, auc = paper.reproduce(WEARERS, steps=150)
    assert f1 > 0.7
    assert auc > 0.7


def test_f1_and_auc_by_hand():
    labels = np.array([False, False, True, True])
    assert paper.auc(np.array([1.0, 3.0, 2.0, 4.0]), labels) == 0.75
    assert paper.f1(np.array([False, True, True, True]), labels) == 0.8
