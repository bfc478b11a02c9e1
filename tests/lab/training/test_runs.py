from dataclasses import replace

import numpy as np

from truebeat.core.sports import Sport
from truebeat.lab.dataset import Ride
from truebeat.lab.training.corpus import Season
from truebeat.lab.training.heart import models
from truebeat.lab.training.runs import Run
from truebeat.simulation import Rider


def test_a_checkpoint_serves_only_the_run_that_left_it(tmp_path):
    run, fits = Run(checkpoints=tmp_path, data="these"), []

    def fit():
        fits.append(1)
        return {"count": np.array([len(fits)], float)}

    runs = run, run, replace(run, seed=1), replace(run, effort=0.5), replace(run, data="others")
    assert [each.checkpoint("stage", fit)["count"].item() for each in runs] == [1, 1, 2, 3, 4]


def test_nobodys_residuals_come_from_a_model_that_was_fitted_to_them(monkeypatch):
    people = [
        Season(Sport.CYCLING, True, [Ride("a", Rider.from_seed(seed).ride(seconds=9))])
        for seed in range(5)
    ]
    monkeypatch.setattr(models, "_fit_all", lambda run, seasons, *_: list(map(id, seasons)))
    parts = models.out_of_fold(Run(), people, None)
    assert sorted(id(each) for part in parts for each in part.seasons) == sorted(map(id, people))
    for seasons, fitted_to in parts:
        assert fitted_to
        assert not set(map(id, seasons)) & set(fitted_to)
