"""Each training recording as the service would meet it: with what the earlier ones taught."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Floats, Mask, Records
from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.season import RideRecord
from truebeat.core.sports import Sport
from truebeat.heart.predictor import Predictor
from truebeat.lab.dataset import Ride
from truebeat.lab.training.corpus import Season, effort_of
from truebeat.lab.training.heart.models import Part
from truebeat.rider.filter import RiderFilter
from truebeat.rider.likelihood import Measurement
from truebeat.rider.reliability import Reliability

_SPELL = 6  # rides, after which a person is met afresh, to show the scorers many newcomers
_NEW_FOR = 2  # rides of those that a newcomer has been learned from


@dataclass(frozen=True, slots=True)
class Recording:
    person: int
    season: Season
    ride: Ride
    predictor: Predictor  # fitted to other people
    learner: RiderFilter
    known: Embedding  # from all the sound rides before
    new: Embedding  # from two of them at most
    prior: Records  # from `known`, with the heart-rate sensor's record

    def prior_of(self, samples: Samples, sport: Sport, embedding: Embedding) -> Records:
        return self.learner.prior(embedding, RideRecord(sport, float(samples["t"][0])))


def meet(parts: list[Part], people: list[Season], advance: Callable[[], None]) -> list[Recording]:
    """A person's number is their place in `people`."""
    numbers = {id(season): number for number, season in enumerate(people)}
    return [
        recording
        for seasons, predictor in parts
        for season in seasons
        for recording in _in_order(numbers[id(season)], season, predictor, advance)
    ]


def _in_order(
    person: int, season: Season, predictor: Predictor, advance: Callable[[], None]
) -> Iterator[Recording]:
    learner, sensor = RiderFilter(predictor, dict.fromkeys(Sport, "training")), Reliability()
    known = new = Embedding()
    for number, ride in enumerate(season.rides):
        t, heart_rate = float(ride.samples["t"][0]), ride.samples["heart_rate"]
        prior = learner.prior(known, RideRecord(season.sport, t))
        prior["fault_rate"] = sensor.fault_rate
        yield Recording(person, season, ride, predictor, learner, known, new, prior)
        effort = effort_of(ride.samples, season.sport)
        seconds = effort.seconds_read(heart_rate)
        sensor = sensor.after(seconds.sum(), seconds[within(ride.samples, ride.label.faults)].sum())
        if ride.label.sound:
            measured = Measurement(RideRecord(season.sport, t), effort, heart_rate, seconds)
            known = learner.learn(known, measured)
            if number % _SPELL < _NEW_FOR:
                new = learner.learn(new, measured)
        if number % _SPELL == _NEW_FOR + 1:
            new = Embedding()
        advance()


def within(samples: Samples, spans: Sequence[tuple[float, float]]) -> Mask:
    inside = np.zeros(len(samples), bool)
    for first, last in spans:
        inside |= (samples["t"] >= first) & (samples["t"] <= last)
    return inside


def chances_by_person(people: Sequence[int]) -> Floats:
    """Of drawing each item, given whose it is. Ten times the rides get four times the say."""
    chances: Floats = np.bincount(people)[np.array(people)] ** -0.4
    chances /= chances.sum()
    return chances
