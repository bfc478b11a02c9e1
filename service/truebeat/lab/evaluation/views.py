"""A ride through the engine, the way the service takes it."""

from dataclasses import dataclass, replace

import numpy as np

from truebeat.core.anomalies import Anomaly, Cause, Sensor, State, Verdict
from truebeat.core.riders import Embedding
from truebeat.core.samples import Results, Samples, Status
from truebeat.core.sports import Sport
from truebeat.engine import Engine, Review
from truebeat.lab.evaluation.tally import Mask, verdict_of
from truebeat.report.summary import durations

VIEWS = ("final", "live")
REWRITTEN = 30.0  # s of one sensor flagged


@dataclass(frozen=True, slots=True)
class Episode:
    anomaly: Anomaly  # as last described
    rows: slice
    opened: int  # the row at which clients first heard of it; of a repair, as a repair
    confidence: float  # as announced then
    repaired: bool = True  # at any time; False for what was never more than a note


@dataclass(frozen=True, slots=True)
class View:
    results: Results  # row for row with the samples
    episodes: list[Episode]  # live, those retracted later too: clients were told of them
    verdict: Verdict
    noted: Sensor | None = None  # the sensor that a note covers for the ride as a whole

    def flags(self, sensor: Sensor) -> Mask:
        return _flags(self.results, sensor)

    def rewrites(self, sensor: Sensor, among: Mask | bool = True) -> bool:
        """Whether so many of these rows are flagged that the recording counts as rewritten."""
        return bool(durations(self.results["t"]) @ (self.flags(sensor) & among) >= REWRITTEN)

    def alarms(self) -> list[Episode]:
        """The episodes that rewrite a reading. One that reports absent readings states a fact."""
        return [each for each in self.episodes if each.repaired and not self._is_gap(each)]

    def notes(self) -> list[Episode]:
        """The episodes that doubt a reading and leave it as it is."""
        return [each for each in self.episodes if not each.repaired and not self._is_gap(each)]

    def covered(self, sensor: Sensor, *, repaired: bool) -> Mask:
        """The rows under this sensor's repairs, or under its notes."""
        rows = np.zeros(len(self.results), bool)
        for each in self.episodes:
            rows[each.rows] |= each.anomaly.sensor is sensor and each.repaired == repaired
        return rows

    def power_found(self) -> Mask:
        """The flagged rows, and the silent ones under a repair: those have no reading to flag."""
        silent = np.isnan(self.results["power"]) & self.covered(Sensor.POWER, repaired=True)
        found: Mask = self.flags(Sensor.POWER) | silent
        return found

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
        episode = Episode(change, rows(change, row), row, change.confidence, change.repaired)
        earlier = said.get(change.anomaly_id)
        if earlier and (earlier.repaired or not change.repaired):
            episode = replace(earlier, anomaly=change, rows=episode.rows)
        said[change.anomaly_id] = episode
    final = [
        Episode(each, rows(each, last), last, each.confidence, each.repaired)
        for each in review.anomalies
    ]
    views = {
        "final": View(review.results, final, review.verdict, review.noted),
        "live": _live(step.results, list(said.values())),
    }
    return views, review


def _live(results: Results, episodes: list[Episode]) -> View:
    """Live, nothing speaks of a whole ride, so a sensor is named for over half of its rows."""
    view = View(results, episodes, verdict_of(*(_flags(results, sensor) for sensor in Sensor)))
    noted = verdict_of(*(view.covered(sensor, repaired=False) for sensor in Sensor))
    return view if noted is Verdict.OK else replace(view, noted=Sensor(noted.value))
