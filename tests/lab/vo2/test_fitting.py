from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.core.sports import Sport
from truebeat.heart.vo2 import Vo2Model, lag
from truebeat.lab.vo2 import gahtan, physiology, published, scoring
from truebeat.lab.vo2.subjects import Subject, load_subjects

ROOT = Path(__file__).parents[3]
DATA = ROOT.parent / "shared" / "data" / "vo2"
TRUTH = replace(published.ADULT, floor=4, span=40, typical_resting=60)
T = np.arange(1200.0)


def subject(mass, sport, truth=TRUTH):
    power = np.where((T > 200) & (T < 900), T // 60 * 15, 0)
    cycling = sport is Sport.CYCLING
    samples = pack(T, heart_rate=60 + lag(T, power / 3, 60), power=power if cycling else None)
    blank = Subject(f"{mass} kg", mass, None, samples, T)
    return replace(blank, vo2=physiology.estimate(truth, blank, sport).astype(float))


CYCLISTS = [subject(mass, Sport.CYCLING) for mass in (50, 70, 90)]
WALKERS = [subject(mass, Sport.DAILY) for mass in (60, 80)]
LEAKY = replace(CYCLISTS[0], vo2=0.6 * CYCLISTS[0].vo2)


def test_the_fit_recovers_the_model_that_made_the_data():
    assert astuple(physiology.fit(CYCLISTS, WALKERS)) == pytest.approx(astuple(TRUTH), rel=0.01)


def fitted_to(*truths):
    cyclists = [subject(50 + 5 * n, Sport.CYCLING, truth) for n, truth in enumerate(truths)]
    return physiology.fit(cyclists, WALKERS)


@pytest.mark.parametrize(("name", "value"), [("rest", 5.5), ("pedalling", 90), ("recovery", 4)])
def test_a_value_moves_towards_what_all_cyclists_show_and_not_past_it(name, value):
    fitted = fitted_to(*[replace(TRUTH, **{name: value})] * 8)
    prior = getattr(TRUTH, name)
    assert 0.1 < (getattr(fitted, name) - prior) / (value - prior) < 1


@pytest.mark.parametrize("heavier", [TRUTH, replace(TRUTH, pedalling=60)])
def test_what_only_the_lighter_cyclists_show_moves_nothing(heavier):
    fitted = fitted_to(*[replace(TRUTH, pedalling=420)] * 4, *[heavier] * 4)
    assert fitted.pedalling == pytest.approx(TRUTH.pedalling, abs=1)


def test_a_fit_to_cyclists_unlike_any_adult_still_loads(tmp_path):
    fitted_to(*[replace(TRUTH, fast_gain=0, slow_gain=30, pedalling=0)] * 8).save(tmp_path)
    assert Vo2Model.load(tmp_path).slow_gain < 12


def test_the_baseline_is_the_acsms_equation_with_its_lag():
    steady = Subject("steady", 75, None, pack(T, power=np.full(len(T), 200)), T)
    vo2 = published.acsm(steady)
    assert vo2[-1] == pytest.approx(75 * (1.8 * 200 * 6 / 75 + 3.5 + 3.5))
    assert (vo2[-1] - vo2[29]) / (vo2[-1] - 7 * 75) == pytest.approx(1 / np.e)


def test_a_leaking_mask_is_scored_but_not_trained_on():
    errors = scoring.score([*CYCLISTS, LEAKY], WALKERS, steps=1)
    assert errors["Cycling, all", "Physiological"] == pytest.approx([0, 0, 0, 66.7], abs=0.3)
    assert len(errors["Cycling, sound tests", "Gahtan"]) == 3
    assert min(errors["Cycling, sound tests, under load", "ACSM"]) > 1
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
