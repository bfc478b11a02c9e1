import shutil
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

from truebeat.core.riders import EMBEDDING_SIZE, Embedding, Profile
from truebeat.core.samples import pack
from truebeat.core.sports import Sport
from truebeat.engine import Engine, artifacts
from truebeat.heart.network import Z_SIZE
from truebeat.lab.training.corpus import effort_of
from truebeat.rider.likelihood import regress
from truebeat.simulation import Rider

RIDER = replace(Rider.from_seed(4), ftp=130.0)


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


def learned(engine, rides):
    embedding = Embedding()
    for ride in rides:
        review = engine.finish(engine.start(ride["t"][0], embedding=embedding), ride)
        embedding = Embedding.from_bytes(engine.learn(embedding, review).to_bytes())
    return embedding


def expected(engine, ride, embedding=None, profile=None):
    state = engine.start(ride["t"][0], embedding=embedding, profile=profile)
    return engine.run(state, ride).results["heart_rate_expected"]


def error(engine, ride, embedding=None, profile=None):
    return np.abs(expected(engine, ride, embedding, profile) - ride["heart_rate"]).mean()


def test_a_ride_with_no_heart_rate_teaches_nothing(engine):
    ride = RIDER.ride(seconds=600)
    ride["heart_rate"] = np.nan
    assert learned(engine, [ride]).rides_learned == 0


def test_even_a_short_ride_counts(engine):
    embedding = learned(engine, [RIDER.ride(seconds=20)])
    assert embedding.rides_learned == 1
    assert len(embedding.vector) == EMBEDDING_SIZE
    assert any(embedding.vector)


def test_a_beginner_is_not_taken_for_a_halved_meter(engine):
    ride = RIDER.ride(seconds=2400)
    review = engine.finish(engine.start(ride["t"][0]), ride)
    assert (review.verdict, review.anomalies) == ("ok", [])


def test_a_profile_helps_on_the_first_ride(engine):
    ride = RIDER.ride(seconds=1800)
    profile = Profile(ftp=RIDER.ftp, max_heart_rate=RIDER.max_heart_rate)
    assert error(engine, ride, profile=profile) < 0.6 * error(engine, ride)


@pytest.mark.parametrize(
    ("lower", "higher"),
    [
        (Profile(mass=100), Profile(mass=50)),
        (Profile(max_heart_rate=160), Profile(max_heart_rate=205)),
        (Profile(resting_heart_rate=40), Profile(resting_heart_rate=80)),
    ],
)
def test_each_part_of_a_profile_moves_the_expected_heart_rate(engine, lower, higher):
    ride = RIDER.ride(seconds=900)
    assert (
        expected(engine, ride, profile=higher) - expected(engine, ride, profile=lower)
    ).mean() > 3


def test_a_riders_own_answer_to_heat_is_learned(engine):
    def ride(day, temperature):
        samples = Rider.from_seed(2).ride(day, seconds=1500)
        samples["temperature"] = temperature
        samples["heart_rate"] += round(0.9 * (temperature - 18))
        return samples

    def heat(embedding):
        return (
            expected(engine, ride(30, 33), embedding) - expected(engine, ride(30, 18), embedding)
        ).mean()

    embedding = learned(engine, [ride(2 * day, (18, 33)[day % 2]) for day in range(12)])
    assert 2 < heat(None) < heat(embedding) - 2


def test_an_embedding_is_carried_over_to_other_artifacts(engine, tmp_path):
    shutil.copytree(artifacts.packaged_dir(), tmp_path, dirs_exist_ok=True)
    weights = safetensors.numpy.load_file(tmp_path / artifacts.PREDICTOR_FILE)
    weights["with_power.features.4.bias"][0] += 1.0  # 20 bpm more for every rider
    safetensors.numpy.save_file(weights, tmp_path / artifacts.PREDICTOR_FILE)
    other, ride = Engine.load(tmp_path), RIDER.ride(5, seconds=1800)
    embedding = learned(engine, [RIDER.ride(day, seconds=1800) for day in range(4)])

    assert not other.is_current(engine.start(0))
    assert np.abs(expected(other, ride) - expected(engine, ride)).mean() > 15
    assert np.abs(expected(other, ride, embedding) - expected(engine, ride, embedding)).mean() < 5
    after = other.learn(
        embedding, other.finish(other.start(ride["t"][0], embedding=embedding), ride)
    )
    assert after.rides_learned == 5
    assert after.model_version != embedding.model_version


def test_an_endless_sparse_ride_teaches_from_a_bounded_number_of_rows():
    t = 59.0 * np.arange(4000)
    samples = pack(t, heart_rate=np.where(t > 1e5, 120, np.nan), power=np.full(len(t), 150))
    model = artifacts.load(artifacts.packaged_dir()).predictor.with_power.network
    effort = effort_of(samples, Sport.CYCLING)
    rows = regress(
        model,
        effort,
        samples["heart_rate"],
        effort.seconds_read(samples["heart_rate"]),
        np.zeros(Z_SIZE),
    )
    assert 500 < len(rows.residual) <= 1500
