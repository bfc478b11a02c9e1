from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from truebeat.lab.vo2 import gahtan, physiology, scoring
from truebeat.lab.vo2.subjects import Subject, load_subjects
from truebeat.model.vo2 import Vo2Model
from truebeat.samples import Sport, pack

ROOT = Path(__file__).parents[3]
DATA = ROOT.parent / "shared" / "data" / "vo2"
TRUTH = Vo2Model(5, 400, 6, 4, 30, 240, 4, 40, 60)
T = np.arange(1200.0)


def subject(mass, sport):
    power = np.where((T > 200) & (T < 900), T // 60 * 15, 0)
    cycling = sport is Sport.CYCLING
    samples = pack(T, heart_rate=60 + power / 3, power=power if cycling else None)
    blank = Subject(f"{mass} kg", mass, None, samples, T)
    return replace(blank, vo2=physiology.estimate(TRUTH, blank, sport).astype(float))


CYCLISTS = [subject(mass, Sport.CYCLING) for mass in (50, 70, 90)]
WALKERS = [subject(mass, Sport.DAILY) for mass in (60, 80)]
LEAKY = replace(CYCLISTS[0], vo2=0.6 * CYCLISTS[0].vo2)


def test_the_fit_recovers_the_model_that_made_the_data():
    assert astuple(physiology.fit(CYCLISTS, WALKERS)) == pytest.approx(astuple(TRUTH), rel=0.01)


def test_a_leaking_mask_is_scored_but_not_trained_on():
    errors = scoring.score([*CYCLISTS, LEAKY], WALKERS, steps=1)
    assert errors["Cycling, all", "Physiological"] == pytest.approx([0, 0, 0, 66.7], abs=0.3)
    assert len(errors["Cycling, sound tests", "Gahtan"]) == 3
    assert "16.7%" in scoring.render(errors)


def test_gahtans_model_learns_and_is_given_no_measured_second():
    network, unseen = gahtan.fit(CYCLISTS[::2], steps=60), CYCLISTS[1]
    blind = replace(unseen, vo2=np.full(len(T), np.nan))
    assert unseen.error(network.estimate(blind)) < 25


def test_a_folder_without_subjects_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"subjects\.csv"):
        load_subjects(tmp_path)


@pytest.mark.skipif(not DATA.exists(), reason="needs the VO2 data")
def test_the_shipped_parameters_are_what_the_data_gives():
    cyclists, walkers = (load_subjects(DATA / name) for name in ("cycling", "walking"))
    fitted = physiology.fit(scoring.sound(cyclists), walkers)
    shipped = Vo2Model.load(ROOT / "model_artifacts")
    assert astuple(shipped) == pytest.approx(astuple(fitted), rel=0.002)
