import json
from pathlib import Path

import numpy as np
import pytest

from truebeat.model.vo2 import FILE_NAME, Vo2Model, lag
from truebeat.riders import Profile
from truebeat.samples import RESULT, Sport, pack

ARTIFACTS = Path(__file__).parents[2] / "model_artifacts"
ADULT = Profile(mass=75)
T = np.arange(1800.0)


@pytest.fixture(scope="module")
def model():
    return Vo2Model.load(ARTIFACTS)


def estimate(model, t=T, power=200, heart_rate=140, profile=ADULT, sport=Sport.CYCLING):
    results = np.zeros(len(t), RESULT)
    results["t"], results["power_clean"], results["heart_rate_clean"] = t, power, heart_rate
    # The readings are nonsense, so any use of them in place of the clean values shows.
    results["power"], results["heart_rate"] = 900, 60
    return model.estimate(results, pack(t), profile, sport)


@pytest.mark.parametrize("power", [100, 200, 300])
def test_steady_cycling_is_near_the_textbook_ergometer_equation(model, power):
    assert estimate(model, power=power)[-1] == pytest.approx(10.8 * power + 7 * 75, rel=0.11)


def test_uptake_rises_from_rest_in_whole_millilitres(model):
    vo2 = estimate(model)
    assert vo2.dtype == np.float32
    assert 250 < vo2[0] < 500
    assert np.all(np.diff(vo2) >= 0)
    assert np.array_equal(vo2, vo2.round())


@pytest.mark.parametrize("profile", [None, Profile(), Profile(mass=np.nan), Profile(mass=75000)])
def test_no_estimate_without_a_believable_mass(model, profile):
    assert estimate(model, profile=profile) is None


def test_smart_recording_gives_what_every_second_gives(model):
    assert estimate(model, T[::7]) == pytest.approx(estimate(model)[::7], abs=1)


def test_a_pause_is_spent_at_rest(model):
    vo2 = estimate(model, np.r_[T, T + 3600])
    assert vo2[len(T) :] == pytest.approx(vo2[: len(T)], abs=2)


@pytest.mark.parametrize("power", [np.nan, 0, 65000, -5])
def test_heart_rate_stands_in_for_a_meter_that_says_nothing_usable(model, power):
    vo2 = estimate(model, power=power)
    assert np.array_equal(vo2, estimate(model, sport=Sport.RUNNING))
    assert 1800 < vo2[0] < 2800


def test_uptake_does_not_start_again_from_rest_when_the_meter_returns(model):
    vo2 = estimate(model, power=np.where(T < 900, np.nan, 200))
    assert vo2[900] == pytest.approx(vo2[899], rel=0.05)


def test_the_riders_own_heart_rate_limits_count_unless_they_are_absurd(model):
    def at(resting, maximum):
        profile = Profile(mass=75, resting_heart_rate=resting, max_heart_rate=maximum)
        return estimate(model, power=np.nan, profile=profile)[0]

    assert at(45, 165) > at(None, None) > at(80, 205)
    assert at(150, 150) == at(None, None)


def test_absurd_readings_give_unknown_or_a_human_value(model):
    power = np.resize([2400, np.inf, np.nan, 2400, 2400], len(T))
    vo2 = estimate(model, np.r_[T[:-1], 1e300], power, np.resize([np.nan, 3e38], len(T)))
    assert np.array_equal(np.isnan(vo2), power != 2400)
    assert np.nanmax(vo2) == 90 * 75


def test_an_empty_ride(model):
    assert len(estimate(model, T[:0])) == 0


def test_the_lag_matches_the_exact_step_response():
    t = np.cumsum(np.r_[1, np.random.default_rng(0).uniform(0.2, 9, 300)])
    assert lag(t, np.ones(len(t)), 400) == pytest.approx(1 - np.exp(-t / 400))


def test_what_is_saved_loads(model, tmp_path):
    model.save(tmp_path)
    assert Vo2Model.load(tmp_path) == model


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "expected format 1, got 2"),
        ({"parameters": {"rest": 1}}, "pedalling"),
        ({"parameters": {"rest": float("nan")}}, "expected positive"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, change, cause):
    stored = json.loads((ARTIFACTS / FILE_NAME).read_text()) | change
    (tmp_path / FILE_NAME).write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=cause):
        Vo2Model.load(tmp_path)
