from functools import partial

import numpy as np
import pytest
import torch
import typer
from scipy.signal import lfilter

from truebeat.core.samples import pack
from truebeat.detection.daily import DailyScorer
from truebeat.detection.windows import SLOTS, WindowDetector
from truebeat.lab import folds
from truebeat.lab.daily import autoencoder, paper, scorer, scoring, served, unseen
from truebeat.lab.daily.__main__ import main
from truebeat.lab.daily.wearers import as_results, days_of, days_worn
from truebeat.lab.dataset import Ride
from truebeat.lab.evaluation.faults import DAILY_FAULTS
from truebeat.lab.networks import seeded


def day(seed, level=75, hours=12):
    t = np.arange(0, hours * 3600, 10)
    wander = lfilter([1], [1, -0.98], np.random.default_rng(seed).normal(0, 1.2, len(t)))
    return Ride(f"day{seed}", pack(t, heart_rate=np.round(level + wander)))


WEARERS = {f"wearer{n}": [day(n, 62 + 5 * n)] for n in range(4)}
SMALL = autoencoder.Recipe((16, 4), contraction=1e-4, learning_rate=1e-3, batch=32)


def measured(detector, days):
    return scoring.measure(lambda _: lambda day: {"it": detector(day)}, {"ana": days})["it"]


def test_the_penalty_is_the_squared_norm_of_the_encoders_jacobian():
    with seeded(0):
        network, window = autoencoder.Autoencoder(SMALL), torch.randn(SLOTS)
        batch = window.expand(4000, -1)
        penalty = network.loss(batch, 1.0) - network.loss(batch, 0.0)
    exact = torch.autograd.functional.jacobian(network.encoder, window).square().sum()
    assert penalty.item() == pytest.approx(exact.item(), rel=0.1)


def test_dropout_treats_a_window_and_its_nudged_copy_alike():
    with seeded(0):
        encoder = autoencoder.Autoencoder(SMALL._replace(dropout=0.5)).encoder
        code, again = encoder(torch.randn(SLOTS).expand(2, 50, -1))
    torch.testing.assert_close(code, again)
    assert code.std(dim=0).max() > 0.01


def test_retrained_models_catch_faults_on_a_stranger_and_little_else(tmp_path):
    for name, (worn,) in WEARERS.items():
        (tmp_path / "days" / name).mkdir(parents=True)
        rows = worn.samples[["t", "heart_rate"]].tolist()
        path = tmp_path / "days" / name / "1.csv"
        np.savetxt(path, rows, "%d", ",", header="t,heart_rate", comments="")
    main(tmp_path / "days", write=tmp_path, steps=120)
    windows, stranger = WindowDetector.load(tmp_path), day(9)
    faulty = DAILY_FAULTS["double"].inject(stranger.samples, "stranger", 0)
    assert len(windows.review(as_results(stranger.samples))) <= 1
    assert len(windows.review(as_results(faulty.samples))) >= len(faulty.spans) > 8

    daily = DailyScorer.from_bytes((tmp_path / "daily.safetensors").read_bytes())
    views = partial(scoring.views, scorer.engine_with(daily, windows))
    record = measured(lambda day: views(day)["Final"], [stranger])
    assert record.false_episodes["ana"] <= 1
    assert record.caught["double"] == record.injected["double"]
    assert views(faulty.samples)["Final"].results["heart_rate_status"].astype(bool).sum() > 100


def test_no_wearer_trains_the_scorer_that_judges_them(monkeypatch):
    monkeypatch.setattr(scorer, "train", lambda wearers, *_: set(wearers))
    monkeypatch.setattr(scorer, "engine_with", lambda trained_on, _: trained_on)
    for name, judge in unseen.detectors(WEARERS, steps=1).items():
        assert judge.args[0] == WEARERS.keys() - {name}


def test_wearers_are_dealt_into_the_folds_in_turn():
    wearers = {name: [day(0, hours=1)] for name in "abcdefgh"}
    assert folds.split(wearers) == [["a", "e"], ["b", "f"], ["c", "g"], ["d", "h"]]


def test_the_threshold_allows_the_chosen_rate_of_episodes():
    wearers = {"a": [day(0, hours=24)] * 11}
    assert int(served.FALSE_ALARMS * days_worn(days_of(wearers))) == 2
    errors = {"a": [{0: 9.0, 1: 8.0, 5: 7.0, 9: 6.0, 20: 5.0}]}
    assert served.CrossFit(wearers, {}, errors).threshold("a") == 6.0


def test_flagging_everything_catches_nothing():
    record = measured(unseen.plain_rule, [day(0, level=30, hours=4)])
    assert record.injected["half"] > 0
    assert record.caught.total() == 0
    assert record.false_episodes["ana"] == 1


def test_an_episode_beside_a_fault_does_not_catch_it():
    def doubled(day, late):
        return scoring.Said([(t + late, t + late) for t in day["t"][day["heart_rate"] > 120]])

    on_time, late = (measured(partial(doubled, late=late), [day(0)]) for late in (0, 700))
    assert on_time.caught["double"] == on_time.injected["double"] > 8
    assert late.caught["double"] == 0


def test_the_search_is_decided_without_the_test_half():
    split = paper.published_split(WEARERS)
    best, *others = paper.search(split._replace(test=None), steps=30)
    assert best.figures(split.validation) >= max(each.figures(split.validation) for each in others)
    assert min(best.figures(split.test)) > 0.7


def test_every_recipe_of_the_search_gets_the_papers_fifty_epochs(monkeypatch):
    budgets = {}

    def untrained(windows, recipe, steps):
        budgets[recipe] = steps * recipe.batch / len(windows)
        return autoencoder.Autoencoder(recipe).eval()

    monkeypatch.setattr(autoencoder, "train", untrained)
    paper.search(paper.published_split(WEARERS))
    assert paper.RECIPE in budgets
    assert len(budgets) == 24
    assert min(budgets.values()) >= 50


def test_a_search_is_not_silently_dropped_for_another_job(tmp_path):
    with pytest.raises(typer.BadParameter, match="--search without"):
        main(tmp_path, write=tmp_path, search=True)


def test_f1_and_auc_by_hand():
    labels = np.array([False, False, True, True])
    assert paper.auc(np.array([1.0, 3.0, 2.0, 4.0]), labels) == 0.75
    assert paper.f1(np.array([False, True, True, True]), labels) == 0.8
