"""Changes to a season whose samples are gone, and to one that other artifacts have learned."""

import shutil
from functools import cache

import msgspec
import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.known import shipped
from truebeat.core.riders import Embedding
from truebeat.core.season import History
from truebeat.core.sensors import UNNAMED
from truebeat.core.sports import Sport
from truebeat.engine import Engine, artifacts
from truebeat.rider.season import REVISABLE, Season
from truebeat.simulation import Fault, Rider, inject

RIDER, SECONDS, YEAR = Rider.from_seed(3), 1200, 365 * 86400
WITHIN = 0.4  # bpm


@cache
def recording(day):
    samples = RIDER.ride(day, SECONDS)
    return inject(samples, Fault.CADENCE_LOCK, 500, 120) if day % 3 == 0 else samples


class Forgetful:
    """A rider of whom only what is kept for good is at hand, beside the ride that is changed."""

    def __init__(self, engine, rides=()):
        self.engine, self.stored = engine, (Embedding(), [], None)
        for name, samples in dict(rides).items():
            self.put(name, samples)

    def put(self, name, samples, reject=False, replacing=False, learn=True):
        season, name = Season(self.engine, Sport.CYCLING, *self.stored), str(name)
        state = self.engine.start(samples["t"][0], embedding=season.before(name))
        review = self.engine.finish(state, samples)
        if reject:
            review = self.engine.finish(state, samples, rejected=review.anomalies)
        measured = review.measurement.named(name, samples, UNNAMED, learn=learn)
        season.put(measured, {name: samples}, replacing=replacing)
        return self._keep(season)

    def remove(self, name):
        season = Season(self.engine, Sport.CYCLING, *self.stored)
        season.remove(str(name), {})
        return self._keep(season)

    def under(self, engine):
        other = Forgetful(engine)
        other.stored = self.stored
        return other

    def _keep(self, season):
        history = msgspec.msgpack.decode(msgspec.msgpack.encode(season.history), type=History)
        self.stored = season.embedding, list(season.rides.values()), history
        return self

    @property
    def learned(self):
        return self.stored[0].rides_learned

    def expected(self, day=25):
        state = self.engine.start(recording(day)["t"][0], embedding=self.stored[0])
        return self.engine.run(state, recording(day)).results["heart_rate_expected"]

    def off(self, other):
        return np.abs(self.expected() - other.expected()).mean()


def rides(*days):
    return {day: recording(day) for day in days}


@cache
def twelve():
    return Forgetful(shipped(), rides(*range(12)))


STEPS = st.tuples(
    st.sampled_from(["upload", "delete", "replace", "reject"]), st.integers(1, REVISABLE)
)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(STEPS, min_size=2, max_size=8))
def test_without_samples_any_sequence_leaves_nearly_the_rider_that_the_survivors_would(steps):
    ours, survivors = twelve().under(shipped()), {day: (recording(day), False) for day in range(12)}
    for day, (step, place) in enumerate(steps, 12):
        name = day if step == "upload" else list(survivors)[-min(place, len(survivors))]
        if step == "delete":
            ours.remove(name)
            del survivors[name]
            continue
        survivors[name] = (
            (survivors[name][0], True) if step == "reject" else (recording(day), False)
        )
        ours.put(name, *survivors[name], replacing=step == "replace")
    theirs = Forgetful(shipped())
    for name, survivor in survivors.items():
        theirs.put(name, *survivor)
    assert ours.learned == theirs.learned
    assert ours.off(theirs) < WITHIN


def retrained_artifacts(parent):
    folder = shutil.copytree(artifacts.packaged_dir(), parent / "model")
    weights = safetensors.numpy.load_file(folder / artifacts.PREDICTOR_FILE)
    weights["with_power.features.4.bias"][0] += 0.5  # 10 bpm more for every rider
    safetensors.numpy.save_file(weights, folder / artifacts.PREDICTOR_FILE)
    return folder


@pytest.fixture(scope="module")
def retrained(tmp_path_factory):
    return Engine.load(retrained_artifacts(tmp_path_factory.mktemp("retrained")))


@pytest.mark.parametrize("change", ["delete", "replace", "reject", "upload and delete"])
def test_under_a_new_model_a_change_to_one_ride_leaves_the_others_learned(retrained, change):
    def changed(rider):
        if change == "upload and delete":
            return rider.put(10, recording(10)).remove(6)
        if change == "delete":  # after a ride that teaches nothing
            return rider.put(10, recording(10), learn=False).remove(6)
        return rider.put(
            6, recording(20 if change == "replace" else 6), change == "reject", change == "replace"
        )

    ten = Forgetful(shipped(), rides(*range(10)))
    ours, theirs = changed(ten.under(retrained)), changed(ten.under(shipped())).under(retrained)
    assert ours.learned == theirs.learned == 10 - (change == "delete")
    assert ours.off(theirs) < WITHIN


@pytest.mark.parametrize("place", [0, 3])
def test_a_ride_that_is_dated_far_ahead_counts_as_one_with_no_date(place):
    def season(years):
        wrong = recording(place).copy()
        wrong["t"] += years * YEAR if years else -wrong["t"][0]
        return Forgetful(shipped(), rides(*range(12)) | {place: wrong})

    assert season(100).off(season(0)) < 0.1
    assert season(100).off(twelve()) < WITHIN


def test_an_embedding_that_its_history_does_not_lead_to_is_kept_whole():
    """An earlier release has learned a ride since."""
    rider, (embedding, records, history) = Forgetful(shipped()), twelve().stored
    later = shipped().learn(embedding, shipped().finish(shipped().start(0), recording(12)))
    rider.stored = later, records, history
    assert rider.remove(11).stored[0].to_bytes() == later.to_bytes()
    assert rider.put(13, recording(13)).remove(13).stored[0].to_bytes() == later.to_bytes()
