"""A ride through the engine, the way the service takes it."""

from dataclasses import dataclass

import numpy as np

from truebeat.anomalies import Anomaly, Cause, Sensor, State, Verdict
from truebeat.engine import Engine, Review
from truebeat.lab.evaluation.tally import Mask, verdict_of
from truebeat.riders import Embedding
from truebeat.samples import Results, Samples, Sport, Status

VIEWS = ("final", "live")


@dataclass(frozen=True, slots=True)
class Episode:
    anomaly: Anomaly  # as last described
    rows: slice
    opened: int  # the row at which clients first heard of it
    confidence: float  # as first announced


@dataclass(frozen=True, slots=True)
class View:
    results: Results  # row for row with the samples
    episodes: list[Episode]  # live, those retracted later too: clients were told of them
    verdict: Verdict

    def flags(self, sensor: Sensor) -> Mask:
        return _flags(self.results, sensor)

    def alarms(self) -> list[Episode]:
        """The episodes that doubt a reading. One that reports absent readings states a fact."""
        return [episode for episode in self.episodes if not self._is_gap(episode)]

    def _is_gap(self, episode: Episode) -> bool:
        readings = self.results[episode.anomaly.sensor.value][episode.rows]
        return episode.anomaly.cause is Cause.DROPOUT and bool(np.isnan(readings).mean() > 0.5)


def _flags(results: Results, sensor: Sensor) -> Mask:
    flags: Mask = results[f"{sensor.value}_status"] == Status.ANOMALOUS.value
    return flags


def start(
    engine: Engine, samples: Samples, embedding: Embedding | None, sport: Sport = Sport.CYCLING
) -> bytes:
    return engine.start(float(samples["t"][0]), sport, embedding)


def learn(engine: Engine, embedding: Embedding | None, samples: Samples) -> Embedding:
    return engine.learn(embedding, engine.finish(start(engine, samples, embedding), samples))


def judge(engine: Engine, state: bytes, samples: Samples) -> dict[str, View]:
    """Both views of one merged ride."""
    return judge_and_review(engine, state, samples)[0]


def judge_and_review(
    engine: Engine, state: bytes, samples: Samples
) -> tuple[dict[str, View], Review]:
    step = engine.run(state, samples)
    review = engine.finish(state, samples, [change for _, change in step.changes])
    if not len(step.results) == len(review.results) == len(samples):
        raise ValueError(
            f"expected a result for each of the {len(samples)} samples from t={samples['t'][0]}, "
            f"got {len(step.results)} live and {len(review.results)} final"
        )
    t, last = np.ascontiguousarray(samples["t"]), len(samples) - 1

    def rows(anomaly: Anomaly, said_at: int) -> slice:
        first = min(int(np.searchsorted(t, anomaly.start)), last)
        if anomaly.end is not None:
            return slice(first, max(int(np.searchsorted(t, anomaly.end, "right")), first + 1))
        return slice(first, (max(said_at, first) if anomaly.state is State.RETRACTED else last) + 1)

    said: dict[str, Episode] = {}
    for row, change in step.changes:
        earlier = said.get(change.anomaly_id)
        opened = (earlier.opened, earlier.confidence) if earlier else (row, change.confidence)
        said[change.anomaly_id] = Episode(change, rows(change, row), *opened)
    final = [Episode(each, rows(each, last), last, each.confidence) for each in review.anomalies]
    so_far = verdict_of(_flags(step.results, Sensor.HEART_RATE), _flags(step.results, Sensor.POWER))
    views = {
        "final": View(review.results, final, review.verdict),
        "live": View(step.results, list(said.values()), so_far),
    }
    return views, review
