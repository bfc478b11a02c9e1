import json
from pathlib import Path

import numpy as np
import pytest

from truebeat.core.riders import Profile
from truebeat.core.samples import RESULT, pack
from truebeat.core.sports import Sport
from truebeat.heart.vo2 import FILE_NAME, Vo2Model, lag

ARTIFACTS = Path(__file__).parents[2] / "model_artifacts"
ADULT = Profile(mass=75)
T = np.arange(1800.0)


@pytest.fixture(scope="module")
def model():
    return Vo2Model.load(ARTIFACTS)


def estimate(model, t=T, power=200, heart_rate=140, profile=ADULT, sport=Sport.CYCLING, rpm=np.nan):
    results = np.zeros(len(t), RESULT)
    results["t"], results["power_clean"], results["heart_rate_clean"] = t, power, heart_rate
    # The readings are nonsense, so any use of them in place of the clean values shows.
    results["power"], results["heart_rate"] = 900, 60
    return model.estimate(results, pack(t, cadence=np.full(len(t), rpm)), profile, sport)


@pytest.mark.parametrize("power", [100, 200, 300])
def test_steady_cycling_is_near_the_textbook_ergometer_equation(model, power):
    assert estimate(model, power=power)[-1] == pytest.approx(10.8 * power + 7 * 75, rel=0.11)


@pytest.mark.parametrize(("power", "heart_rate"), [(25, 85), (50, 95), (100, 115), (150, 130)])
def test_moderate_cycling_is_near_wassermans_equation(model, power, heart_rate):
    vo2 = estimate(model, power=power, heart_rate=heart_rate, rpm=60)
    assert vo2[-1] == pytest.approx(5.8 * 75 + 151 + 10.1 * power, rel=0.02)


def test_heavy_watts_cost_more_and_are_paid_for_later(model):
    power = np.where(T < 1200, 200, 0)
    easy, hard = (estimate(model, T, power, np.where(power, bpm, 70)) for bpm in (120, 180))
    assert hard[30] < easy[30]
    assert hard[1199] > 1.04 * easy[1199]
    assert hard[1320] > 1.4 * easy[1320]


def test_uptake_stays_above_rest_while_the_heart_does(model):
    power = np.where(T < 60, 100, 0)
    calm, racing = (estimate(model, T, power, bpm)[-1] for bpm in (60, 130))
    assert calm == pytest.approx(model.rest * 75, abs=1)
    assert 1.05 * calm < racing < 1.5 * calm


def test_spinning_costs_oxygen_and_an_absurd_cadence_is_unknown(model):
    assert estimate(model, rpm=100)[-1] - estimate(model, rpm=80)[-1] == pytest.approx(170, abs=5)
    for rpm in (0, 254, np.inf):
        assert np.array_equal(estimate(model, rpm=rpm), estimate(model))


def test_power_alone_gives_nearly_what_a_usual_heart_rate_gives(model):
    assert estimate(model, heart_rate=np.nan)[-1] == pytest.approx(estimate(model)[-1], rel=0.02)


@pytest.mark.parametrize("heart_rate", [50, 180, np.nan])
def test_a_file_of_the_first_release_gives_that_releases_equation(tmp_path, heart_rate):
    first = {"rest": 5, "pedalling": 400, "fast_gain": 6, "slow_gain": 4, "fast_seconds": 30}
    first |= {"slow_seconds": 240, "floor": 4, "span": 40, "typical_resting": 60}
    (tmp_path / FILE_NAME).write_text(json.dumps({"format": 1, "parameters": first}))
    Vo2Model.load(tmp_path).save(tmp_path)
    vo2 = estimate(Vo2Model.load(tmp_path), heart_rate=heart_rate, rpm=95)
    exact = 5 * 75 - 1600 * np.expm1(-(T + 1) / 30) - 800 * np.expm1(-(T + 1) / 240)
    assert vo2 == pytest.approx(exact, abs=0.51)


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
