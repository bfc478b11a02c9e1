"""The engine's steps: start a ride, advance it, finish it, and learn from it.

Ten thousand rides of one second and one ride of ten thousand seconds take the same code and give
the same numbers. The workers, `check` and `evaluate` all call it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Counts, Floats, Records
from truebeat.core.anomalies import WINDOW_ID_PREFIX, Anomaly, Sensor, Verdict, reconcile, standing
from truebeat.core.riders import Embedding, Profile
from truebeat.core.samples import (
    RESULT,
    Results,
    Samples,
    Status,
    merge,
    pack,
    without_idle_channels,
)
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.detection import rejections, scale
from truebeat.detection.decisions import SOUND
from truebeat.detection.detector import Smoothed
from truebeat.detection.observations import Batch, pieces, predictions
from truebeat.detection.observer import Observer
from truebeat.detection.verdict import outcome_of, teaching, told_as_whole
from truebeat.detection.windows import WindowDetector
from truebeat.effort.clock import tick
from truebeat.effort.inputs import DAILY, SPORTS, Effort
from truebeat.engine import artifacts
from truebeat.engine.state import (
    STATE_SIZE,
    Parts,
    States,
    StateTable,
    new_state,
    prior_of,
    stamp_of,
)
from truebeat.heart.vo2 import Vo2Model
from truebeat.rider.learner import Learner
from truebeat.rider.lesson import ENOUGH, Evidence, Lesson
from truebeat.rider.ride_prior import on_other_meter
from truebeat.runtime.devices import choose_device

_LONGEST_RIDE = 86400.0  # s; a sample further than this from the ride's middle does not date it
_REUSED = 8 << 20  # bytes; more than any array of a piece


class Judged(NamedTuple):
    results: Results  # ride after ride, in the order judged
    counts: Counts  # results for each ride; re-sent and late samples give none
    changes: list[tuple[int, Anomaly]]  # each with the row of `results` at which it was said


@dataclass(frozen=True, slots=True)
class Step:
    """As `Judged`, with the states that follow."""

    states: States
    results: Results
    counts: Counts
    changes: list[tuple[int, Anomaly]]


@dataclass(frozen=True, slots=True)
class Review:
    """The final view of a ride."""

    samples: Samples  # merged, in order of t; row for row with `results`
    results: Results
    anomalies: list[Anomaly]  # all closed, in order of start
    changes: list[Anomaly]  # the anomaly events to send, given what was said before
    verdict: Verdict
    vo2: NDArray[np.float32] | None  # ml/min, row for row; None without a mass
    evidence: Evidence | None  # what `Engine.learn` needs; None for a ride with no samples
    noted: Sensor | None = None  # the sensor that a note covers for the ride as a whole


class Engine:
    def __init__(
        self,
        fitted: artifacts.Artifacts,
        windows: WindowDetector,
        vo2: Vo2Model,
        sensitivity: float = 0.5,
    ) -> None:
        self.version = fitted.version
        self._fitted, self._windows, self._vo2 = fitted, windows, vo2
        self._detector = detector = fitted.detector.with_sensitivity(sensitivity)
        self._observer = Observer(fitted.predictor, detector.meter_scorer, detector.rates.meter)
        self._learner = Learner(fitted.predictor, fitted.embedding_versions)
        self._stamp = stamp_of(fitted.version)

    @classmethod
    def load(
        cls, model_dir: Path | None = None, *, device: str = "cpu", sensitivity: float = 0.5
    ) -> Self:
        """Raises ValueError, naming the cause, for damaged artifacts or an absent device."""
        directory = model_dir or artifacts.packaged_dir()
        fitted = artifacts.load(directory, choose_device(str(device)))
        return cls(fitted, WindowDetector.load(directory), Vo2Model.load(directory), sensitivity)

    def with_sensitivity(self, sensitivity: float) -> Self:
        """From 0, for the fewest false alarms, to 1, for the fewest misses."""
        return type(self)(self._fitted, self._windows, self._vo2, sensitivity)

    def warm_up(self) -> None:
        """Compile every loop, or load it from the cache."""
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Else each step
        # gets its arrays fresh from the kernel, and page faults are a third of a final view.
        np.empty(_REUSED, np.uint8)
        # Long enough to teach habits, and with a gap in each sensor to fill.
        t = np.arange(2 * ENOUGH)
        heart_rate, power = np.where(t > 1, [130 + t % 5, 150 + t % 50], np.nan)
        power[-1] = np.nan
        samples = pack(t, heart_rate=heart_rate, power=power)
        state = self.start(0.0)
        self.run(state, samples)
        self.learn(None, self.finish(state, samples))

    def start(
        self,
        t: float,
        sport: Sport = Sport.CYCLING,
        embedding: Embedding | None = None,
        profile: Profile | None = None,
        sensors: Sensors = UNNAMED,
    ) -> bytes:
        """The state of a ride that begins near `t`, from the rider's embedding for that sport."""
        embedding, profile = embedding or Embedding(), profile or Profile()
        prior = self._learner.prior(t, sport, embedding, profile, sensors)
        return new_state(self._stamp, prior)

    def is_current(self, state: bytes) -> bool:
        """False for a state of other artifacts or another layout: start again and replay."""
        return len(state) == STATE_SIZE and state.startswith(self._stamp)

    def step(self, states: States, samples: Samples, counts: Counts) -> Step:
        """`advance` for a state of each ride. No input is changed."""
        if states.shape != (len(counts), STATE_SIZE):
            raise ValueError(
                f"expected a state of {STATE_SIZE} bytes for each of {len(counts)} rides, "
                f"got {states.shape}"
            )
        table = StateTable(states)
        return Step(table.states, *self.advance(table, np.arange(len(counts)), samples, counts))

    def advance(self, table: StateTable, rows: Counts, samples: Samples, counts: Counts) -> Judged:
        """Advance the state in `rows[i]` by `counts[i]` samples, given ride after ride. After an
        error, no state has changed.

        Samples are taken in the order given. One that is not newer than the ride's clock gives no
        result, so `merge` each request's samples first.
        """
        counts = np.array(counts, np.int64)
        if len(counts) != len(rows) or counts.sum() != len(samples) or (counts < 0).any():
            raise ValueError(
                f"expected {len(rows)} counts that add up to {len(samples)} samples, "
                f"got {len(counts)} that add up to {counts.sum()}"
            )
        samples = np.require(samples, requirements=["C", "A", "W"])
        parts = table.take(rows)
        dt = np.zeros(len(samples))
        tick(parts.clocks, samples["t"].copy(), counts, dt)
        new = dt > 0
        if not new.all():
            counts = np.bincount(
                np.repeat(np.arange(len(counts)), counts)[new], minlength=len(counts)
            )
            samples, dt = samples[new], dt[new]
        if not len(samples):
            return Judged(np.zeros(0, RESULT), counts, [])
        if len(parted := pieces(len(samples))) == 1:
            results, changes = self._judge(parts, samples, dt, counts)
        else:
            results, changes, ends = np.zeros(len(samples), RESULT), [], counts.cumsum()
            for piece in parted:
                within = np.diff(ends.clip(piece.start, piece.stop), prepend=piece.start)
                judged, said = self._judge(parts, samples[piece], dt[piece], within)
                results[piece].view(np.uint8)[:] = judged.view(np.uint8)
                changes += [(piece.start + row, anomaly) for row, anomaly in said]
        table.put(rows, parts)
        return Judged(results, counts, changes)

    def run(self, state: bytes, samples: Samples) -> Step:
        """`step` for one ride."""
        return self.step(np.frombuffer(state, np.uint8)[None], samples, np.array([len(samples)]))

    def _judge(
        self, parts: Parts, samples: Samples, dt: Floats, counts: Counts
    ) -> tuple[Results, list[tuple[int, Anomaly]]]:
        batch = self._observer.filter(parts.observer, parts.priors, samples, dt, counts)
        results, changes = self._detector.filter(parts.detector, batch)
        ends = np.cumsum(counts)
        for ride in np.flatnonzero((parts.priors["sport"] == DAILY) & (counts > 0)):
            first = int(ends[ride] - counts[ride])
            unusual = self._windows.step(
                parts.windows[ride : ride + 1], results[first : ends[ride]]
            )
            changes += [(first + row, anomaly) for row, anomaly in unusual]
        return results, sorted(changes, key=lambda change: change[0])

    def finish(
        self,
        state: bytes,
        samples: Samples,
        said: Sequence[Anomaly] = (),
        rejected: Sequence[Anomaly] = (),
    ) -> Review:
        """The second look at all of a ride's samples, in any order and with repeats.

        `state` is any current state of the ride: only what `start` put there is read. `said` holds
        every anomaly change sent for the ride so far, and `rejected` the episodes called false.
        """
        if not self.is_current(state):
            raise ValueError("the ride's state comes from other model artifacts: start it again")
        samples = without_idle_channels(merge(samples.compress(np.isfinite(samples["t"]))))
        if not len(samples):
            return Review(samples, np.zeros(0, RESULT), [], [], Verdict.OK, None, None)
        prior = prior_of(state)
        sport = SPORTS[prior["sport"][0]]
        profile = Profile(
            *(None if np.isnan(value) else value for value in prior["profile"][0].tolist())
        )
        ride, effort, final = self._smooth(prior, samples, rejected)
        read = {sensor: effort.seconds_read(samples[sensor.value]) for sensor in Sensor}
        outcome = outcome_of(final, read)

        told = standing(said)
        windows = [anomaly for anomaly in told if anomaly.anomaly_id.startswith(WINDOW_ID_PREFIX)]
        faults, changes = reconcile(
            [anomaly for anomaly in told if anomaly not in windows],
            told_as_whole(rejections.without(final.anomalies, rejected), outcome),
        )
        unusual = self._windows.review(final.results) if sport is Sport.DAILY else []
        unusual, more = reconcile(windows, rejections.without(unusual, rejected))
        t = samples["t"]
        began = float(t[np.searchsorted(t, t[len(t) // 2] - _LONGEST_RIDE)])
        flagged = {s: final.results[f"{s.value}_status"] == Status.ANOMALOUS.value for s in Sensor}
        evidence = Evidence(
            began,
            sport,
            profile,
            effort,
            ride.observations["heart_rate"],
            *teaching(final, ride.observations, read[Sensor.HEART_RATE], outcome),
            readings={s: (float(read[s].sum()), float(read[s] @ flagged[s])) for s in Sensor},
            rejected=tuple(sorted({(episode.sensor, episode.cause) for episode in rejected})),
            predictions=predictions(ride),
        )
        vo2 = self._vo2.estimate(final.results, samples, profile, sport)
        anomalies = standing(faults + unusual)
        told_of = anomalies, changes + more, outcome.verdict
        return Review(samples, final.results, *told_of, vo2, evidence, outcome.noted)

    def _smooth(
        self, prior: Records, samples: Samples, rejected: Sequence[Anomaly]
    ) -> tuple[Batch, Effort, Smoothed]:
        """A ride that names no meter is judged on the rider's usual one, or else on another."""
        usual = prior.copy()
        usual["other_meters"] = 0
        ride, effort = self._observer.smooth(usual, samples)
        final = self._detector.smooth(ride, rejected)
        ratios = final.flags.scale["ratio"][final.flags.scale["decision"] != SOUND]
        ratio = float(np.median(ratios)) if len(ratios) > len(samples) / 2 else np.nan
        if scale.may_be_right(prior[0], ratio):
            other = on_other_meter(usual, prior["other_meters"][0, int(ratio > 1)])
            expected = final.results["heart_rate_expected"]  # which owes nothing to this pulse
            ride, _ = self._observer.smooth(other, samples)
            final = self._detector.smooth(ride, rejected)
            final.results["heart_rate_expected"] = expected
        return ride, effort, final

    def study(
        self, embedding: Embedding | None, review: Review, sensors: Sensors = UNNAMED
    ) -> Lesson | None:
        """What the ride has to teach this rider; None for one with no samples."""
        if review.evidence is None:
            return None
        return self._learner.study(embedding or Embedding(), review.evidence, sensors)

    def teach(self, embedding: Embedding | None, lesson: Lesson | None) -> Embedding:
        """The rider's embedding after a lesson. One from other artifacts is carried over first."""
        embedding = embedding or Embedding()
        return self._learner.learn(embedding, lesson) if lesson else embedding

    def learn(
        self, embedding: Embedding | None, review: Review, sensors: Sensors = UNNAMED
    ) -> Embedding:
        return self.teach(embedding, self.study(embedding, review, sensors))

    def can_teach(self, lesson: Lesson) -> bool:
        """False for a lesson that was studied under other artifacts."""
        return lesson.model_version in ("", self._fitted.embedding_versions[lesson.sport])
