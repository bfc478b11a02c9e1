"""The embedding over a season of rides, through the shipped model."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from tests.posting import post_ride
from truebeat.core.anomalies import Verdict
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.evaluation.views import start
from truebeat.simulation import Fault, Rider, inject

SECONDS = 2700  # of each ride


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


@pytest.fixture
def rider(request):
    """A season is slow, so each case has one rider, and the cases have different ones."""
    return Rider.from_seed(zlib.crc32(request.node.name.encode()) % 100)


class Season:
    """One rider in one sport, each ride judged and then learned, as the service does."""

    def __init__(self, engine, rides=(), sport=Sport.CYCLING):
        self.engine, self.sport, self.embedding = engine, sport, None
        self.ride(rides)

    def ride(self, rides):
        verdicts = []
        for samples in rides:
            review = self.engine.finish(self._start(samples), samples)
            self.embedding = self.engine.learn(self.embedding, review)
            verdicts.append(review.verdict)
        return verdicts

    def residuals(self, rides):
        results = np.concatenate([self.engine.run(self._start(r), r).results for r in rides])
        return results["heart_rate"] - results["heart_rate_expected"]

    def error(self, rides):
        return np.abs(self.residuals(rides)).mean()

    def _start(self, samples):
        return start(self.engine, samples, self.embedding, self.sport)


def rides(rider, first, count, meter=1.0):
    season = [rider.ride(day, SECONDS) for day in range(first, first + count)]
    for samples in season:
        samples["power"] = np.round(samples["power"] * meter)
    return season


def test_a_few_rides_teach_the_rider(engine, rider):
    later = rides(rider, 8, 4)
    error = Season(engine, rides(rider, 0, 8)).error(later)
    assert error < 5
    assert error < Season(engine).error(later)


@pytest.mark.parametrize("change", [1.2, 0.85], ids=["fitter", "detrained"])
def test_the_embedding_follows_fitness(engine, rider, change):
    season = Season(engine, rides(rider, 0, 10))
    ftps = np.linspace(rider.ftp, rider.ftp * change, 30)
    later = rides(replace(rider, ftp=ftps[-1]), 40, 6)
    stale = abs(season.residuals(later).mean())
    verdicts = season.ride(replace(rider, ftp=f).ride(10 + n, SECONDS) for n, f in enumerate(ftps))
    assert set(verdicts) == {Verdict.OK}
    assert stale > 6
    assert abs(season.residuals(later).mean()) < stale / 2


@pytest.mark.parametrize("meter", [0.5, 0.85, 1.25])
def test_a_new_meter_is_adopted_once_rides_agree(engine, rider, meter):
    season = Season(engine, rides(rider, 0, 15))
    usual = season.error(rides(rider, 40, 4))
    verdicts = season.ride(rides(rider, 15, 14, meter))
    assert Verdict.HEART_RATE not in verdicts
    assert set(verdicts[8:]) == {Verdict.OK}
    assert season.error(rides(rider, 40, 4, meter)) < usual + 1.5


@pytest.mark.parametrize("fault", [Fault.HALF, Fault.CADENCE_LOCK, Fault.SPIKE, Fault.POWER_HALF])
def test_a_bad_first_ride_is_lived_down(engine, rider, fault):
    first, *good = rides(rider, 0, 9)
    season, later = Season(engine, [inject(first, fault)]), rides(rider, 9, 4)
    verdicts = season.ride(good)
    assert set(verdicts[3:]) == {Verdict.OK}
    assert season.error(later) < Season(engine, good).error(later) + 1


@pytest.mark.parametrize(
    ("fault", "row", "verdict"),
    [
        (Fault.HALF, 0, Verdict.HEART_RATE),
        (Fault.CADENCE_LOCK, 0, Verdict.HEART_RATE),
        (Fault.POWER_HALF, 0, Verdict.POWER),
        (Fault.CADENCE_LOCK, 1900, Verdict.OK),
        (Fault.SPIKE, 2200, Verdict.OK),
        (Fault.POWER_HALF, 1800, Verdict.OK),
    ],
)
def test_one_faulty_ride_in_four_does_not_poison_the_rider(engine, rider, fault, row, verdict):
    clean, later = rides(rider, 0, 16), rides(rider, 16, 2)
    faulty = [inject(ride, fault, row) if day % 4 == 3 else ride for day, ride in enumerate(clean)]
    sound = [ride[:row] if day % 4 == 3 else ride for day, ride in enumerate(clean)]
    season, control = Season(engine), Season(engine, filter(len, sound))
    verdicts = season.ride(faulty)
    assert verdicts[4:] == [Verdict.OK, Verdict.OK, Verdict.OK, verdict] * 3
    assert np.abs(season.residuals(later) - control.residuals(later)).mean() < 2


def test_runs_teach_the_runner(engine, rider):
    runs = [rider.run(day) for day in range(12)]
    season = Season(engine, runs[:8], Sport.RUNNING)
    assert season.error(runs[8:]) < 6
    assert season.error(runs[8:]) < Season(engine, sport=Sport.RUNNING).error(runs[8:])


@pytest.mark.parametrize(("sport", "other"), [("cycling", "running"), ("running", "cycling")])
def test_runs_and_rides_do_not_mix(server, rider_id, sport, other):
    """Through the service, since that is what keeps an embedding for each sport."""
    rider = Rider.from_seed(1)
    record = {"cycling": rider.ride, "running": rider.run}

    def expected_after(name, sports):
        rides = f"/v1/riders/{rider_id}-{name}/rides"
        for day, each in sports.items():
            post_ride(server, f"{rides}/{day}", record[each](day, 1200), each)
        post_ride(server, f"{rides}/last", record[sport](9, 600), sport)
        return server.http.get(f"{rides}/last/samples?view=live").json()["heart_rate_expected"]

    alone = expected_after("alone", {0: sport, 2: sport})
    assert expected_after("both", {0: sport, 1: other, 2: sport, 3: other}) == alone
    assert expected_after("new", {}) != alone
