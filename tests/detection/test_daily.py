import shutil
from dataclasses import replace

import numpy as np
import pytest

from truebeat.core.anomalies import State
from truebeat.core.samples import Status, pack
from truebeat.core.sports import Sport
from truebeat.detection.daily import FILE_NAME, DailyScorer
from truebeat.engine import Engine, artifacts
from truebeat.simulation import Rider

SHIPPED = DailyScorer.from_bytes((artifacts.packaged_dir() / FILE_NAME).read_bytes())
START, END = 3600, 3900  # s, of a fault


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(artifacts.packaged_dir(), tmp_path / "model")


def day(level, every=(5, 10, 15)):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.choice(every, 7200))
    t = t[t < 7200]
    pulse = level(t) if callable(level) else level
    return pack(t, heart_rate=np.round(pulse + 3 * np.sin(t / 70) + rng.normal(0, 0.7, len(t))))


def spoiled(truth, reading):
    samples, inside = truth.copy(), (truth["t"] >= START) & (truth["t"] < END)
    samples["heart_rate"][inside] = np.round(reading(truth["heart_rate"][inside]))
    return samples, inside


def views(engine, samples, sport=Sport.DAILY):
    state = engine.start(0, sport)
    return engine.run(state, samples), engine.finish(state, samples)


def workout(t):
    return 75 + 100 * (np.exp(-np.maximum(t - 5000, 0) / 90) - np.exp(-np.maximum(t - 900, 0) / 60))


@pytest.mark.parametrize("every", [(1,), (15,), (5, 10, 15)])
@pytest.mark.parametrize("level", [45, 75, workout])
def test_sleep_rest_and_exercise_raise_nothing(engine, level, every):
    live, final = views(engine, day(level, every))
    assert live.changes == final.anomalies == []


@pytest.mark.parametrize("every", [(1,), (15,), (5, 10, 15)])
@pytest.mark.parametrize(
    "reading",
    [lambda x: x / 2, lambda x: x * 2, lambda x: 135 + np.arange(len(x)) % 3, lambda x: x + 50],
    ids=["half", "double", "lock", "high"],
)
def test_a_lasting_fault_is_raised_live_and_repaired_at_the_finish(engine, reading, every):
    truth = day(75, every)
    samples, inside = spoiled(truth, reading)
    live, final = views(engine, samples)
    assert abs(live.changes[0][1].start - START) <= 30
    assert not any(episode.calibrated for episode in final.anomalies)
    assert np.mean(final.results["heart_rate_status"][inside] == Status.ANOMALOUS) > 0.8
    assert np.median(np.abs(final.results["heart_rate_clean"] - truth["heart_rate"])[inside]) < 8
    for view in (live, final):
        assert np.sum(view.results["heart_rate_status"][~inside] == Status.ANOMALOUS) <= 2
        assert np.array_equal(view.results["heart_rate"], samples["heart_rate"])


def test_an_episode_of_sparse_readings_closes_by_the_clock(engine):
    live, _ = views(engine, spoiled(day(75, (15,)), lambda x: x * 2)[0])
    closed = [live.results["t"][row] for row, said in live.changes if said.state is State.CLOSED]
    assert END < closed[0] < END + 120


def test_the_daily_scorer_judges_days_alone_and_is_part_of_the_version(engine, folder):
    replace(SHIPPED, rate=5.0).save(folder)
    other, ride = Engine.load(folder), Rider.from_seed(1).ride(seconds=600)
    assert not other.is_current(engine.start(0))
    for sport in Sport:
        pairs = zip(views(engine, ride, sport), views(other, ride, sport), strict=True)
        same = all(ours.results.tobytes() == its.results.tobytes() for ours, its in pairs)
        assert same == (sport is not Sport.DAILY)


def test_sensitivity_moves_the_daily_scorer_too(engine):
    samples, _ = spoiled(day(75), lambda x: x + 30)
    fewest, most = (
        np.sum(views(engine.with_sensitivity(s), samples)[0].results["heart_rate_status"] > 0)
        for s in (0, 1)
    )
    assert fewest < most


def test_a_folder_without_one_takes_the_packaged_scorer(engine, folder):
    (folder / FILE_NAME).unlink()
    assert Engine.load(folder).version == engine.version


def test_a_damaged_scorer_is_refused_with_the_cause(folder):
    short = SHIPPED.layers._replace(head_bias=np.zeros(3, np.float32))
    for damaged, cause in (
        (DailyScorer(short, 0), "shapes"),
        (replace(SHIPPED, rate=np.nan), "finite"),
    ):
        damaged.save(folder)
        with pytest.raises(ValueError, match=f"{cause}.*{FILE_NAME}|{FILE_NAME}.*{cause}"):
            Engine.load(folder)
    (folder / FILE_NAME).write_text("not weights")
    with pytest.raises(ValueError, match="cannot load"):
        Engine.load(folder)
