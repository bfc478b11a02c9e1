"""Riders whom the shipped model has come to know, each with a sound ride for today."""

from functools import cache
from pathlib import Path

from truebeat.core.samples import merge
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.dataset import clean_part, read_recording, ride_files, ride_name
from truebeat.lab.evaluation.scenarios import SCENARIOS
from truebeat.lab.evaluation.views import judge, judge_and_review, start
from truebeat.simulation import Rider

DATA = Path(__file__).parents[2] / "shared/data"
STEADY = ("rider02", "rider04", "rider05", "rider07", "rider08", "rider14")
NOISY = ("rider03", "rider11", "rider13")
RUNNERS = ("runner02", "runner08", "runner10", "runner12", "runner13")
KNOWN_AFTER = 8


@cache
def shipped():
    return Engine.load()


def judged(samples, embedding, sport=Sport.CYCLING):
    return judge(shipped(), start(shipped(), samples, embedding, sport), samples)


def learned(embedding, samples, sport=Sport.CYCLING):
    review = shipped().finish(start(shipped(), samples, embedding, sport), samples)
    return shipped().learn(embedding, review)


@cache
def simulated(seed, sport=Sport.CYCLING):
    rider, embedding = Rider.from_seed(seed), None
    record = rider.run if sport is Sport.RUNNING else rider.ride
    for day in range(KNOWN_AFTER):
        embedding = learned(embedding, record(day), sport)
    return record(KNOWN_AFTER), embedding


def season(name):
    """Each of a person's recordings in turn, with what the earlier ones taught."""
    running, embedding = name.startswith("runner"), None
    for path in ride_files(DATA / ("runs" if running else "rides") / name):
        samples = merge(read_recording(path).samples)
        yield ride_name(path), samples, embedding
        embedding = learned(embedding, samples, Sport.RUNNING if running else Sport.CYCLING)


@cache
def real(name):
    """After eight recordings, the first that is clean, long enough, and raises nothing as it is."""
    scenario = SCENARIOS["treadmill" if name.startswith("runner") else "meal"]
    for number, (_, samples, embedding) in enumerate(season(name)):
        ride = clean_part(samples, scenario.sport) if number >= KNOWN_AFTER else None
        if ride is not None and scenario.fits(ride):
            views = judged(ride, embedding, scenario.sport).values()
            if not any(view.alarms() or view.notes() for view in views):
                return ride, embedding
    raise AssertionError(f"{name} has no such recording")


def in_order(name, *wanted):
    """The final views of some of a rider's rides, with every earlier one learned."""
    views = {}
    for ride, samples, embedding in season(name):
        if ride in wanted:
            state = start(shipped(), samples, embedding)
            views[ride] = judge_and_review(shipped(), state, samples)[0]["final"]
        if len(views) == len(wanted):
            return views
    raise AssertionError(f"{name} lacks one of {wanted}")
