"""The engine's steps: start a ride, advance it, finish it, and learn from it.

Ten thousand rides of one second and one ride of ten thousand seconds take the same code and give
the same numbers. The workers, `check` and `evaluate` all call it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import msgspec
import numpy as np

from truebeat.compiled import Counts, Floats, Records
from truebeat.core.anomalies import Anomaly, Sensor, Verdict
from truebeat.core.corrections import Corrections
from truebeat.core.policy import DEFAULT_POLICY, Policy, Repair
from truebeat.core.riders import NO_PROFILE, Embedding, Profile
from truebeat.core.samples import RESULT, Results, Samples, merge, pack, without_idle_channels
from truebeat.core.season import RideRecord
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.detection import policy as policies
from truebeat.detection.detector import SENSITIVITY_RANGE
from truebeat.detection.observations import pieces
from truebeat.detection.observer import Observer
from truebeat.detection.repair import leave_as_read
from truebeat.detection.windows import WindowDetector
from truebeat.effort.clock import tick
from truebeat.effort.inputs import DAILY
from truebeat.engine import artifacts
from truebeat.engine.review import Review, Reviewer
from truebeat.engine.state import (
    STATE_SIZE,
    Parts,
    States,
    StateTable,
    new_state,
    policy_of,
    prior_of,
    stamp_of,
)
from truebeat.heart.vo2 import Vo2Model
from truebeat.rider.filter import RiderFilter
from truebeat.rider.likelihood import ENOUGH, Measurement
from truebeat.runtime.devices import choose_device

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
        self._reviewer = Reviewer(self._observer, detector, windows, vo2)
        self.filter = RiderFilter(fitted.predictor, fitted.embedding_versions)
        self._stamp, self._sensitivity = stamp_of(fitted.version), sensitivity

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
        policy: Policy = DEFAULT_POLICY,
    ) -> bytes:
        """The state of a ride that begins near `t`, from the rider's embedding for that sport."""
        ride = RideRecord(sport, t, profile or NO_PROFILE, policy, sensors)
        prior = self.filter.prior(embedding or Embedding(), ride)
        return new_state(self._stamp, prior, policies.packed(policy))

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
        self._shift_rates(parts.priors, parts.policies)
        batch = self._observer.filter(parts.observer, parts.priors, samples, dt, counts)
        results, changes = self._detector.filter(parts.detector, batch, parts.policies)
        ends = np.cumsum(counts)
        for ride in np.flatnonzero((parts.priors["sport"] == DAILY) & (counts > 0)):
            first = int(ends[ride] - counts[ride])
            unusual = self._windows.step(
                parts.windows[ride : ride + 1], results[first : ends[ride]]
            )
            changes += [(first + row, anomaly) for row, anomaly in unusual]
        if not policies.all_auto(parts.policies):
            rides = batch.observations["ride"]
            for sensor in Sensor:
                never = policies.has(parts.policies, sensor, Repair.NEVER)
                leave_as_read(results, sensor, never[rides])
            changes = [
                (row, policies.told_under(policies.unpacked(parts.policies, rides[row]), change))
                for row, change in changes
            ]
        return results, sorted(changes, key=lambda change: change[0])

    def _shift_rates(self, priors: Records, chosen: Records) -> None:
        """At each step, since the deployment's sensitivity may not be what it was at the start."""
        own = chosen["sensitivity"]
        shifts = SENSITIVITY_RANGE * (own - self._sensitivity)
        np.copyto(priors["rate_shift"], shifts, where=~np.isnan(own))

    def finish(
        self,
        state: bytes,
        samples: Samples,
        said: Sequence[Anomaly] = (),
        rejected: Sequence[Anomaly] = (),
        accepted: Sequence[Anomaly] = (),
    ) -> Review:
        """The second look at all of a ride's samples, in any order and with repeats.

        `state` is any current state of the ride: only what `start` put there is read. `said` holds
        every anomaly change sent for the ride so far. `rejected` are the episodes that were called
        false, and `accepted` the notes that were called faults.
        """
        if not self.is_current(state):
            raise ValueError("the ride's state comes from other model artifacts: start it again")
        samples = without_idle_channels(merge(samples.compress(np.isfinite(samples["t"]))))
        if not len(samples):
            return Review(samples, np.zeros(0, RESULT), [], [], Verdict.OK, None, None)
        policy, corrections = (
            policies.unpacked(policy_of(state)),
            Corrections(tuple(rejected), tuple(accepted)),
        )
        self._shift_rates(prior := prior_of(state), policy_of(state))
        return self._reviewer.review(prior, policy, samples, said, corrections)

    def measure(self, embedding: Embedding, ride: RideRecord, samples: Samples) -> Measurement:
        """A recorded ride, had it begun with this embedding. `samples` are in order of arrival."""
        given = ride.sport, embedding, ride.profile, ride.sensors, ride.policy
        state, corrections = self.start(float(samples["t"][0]), *given), ride.corrections
        measured = self.finish(
            state, samples, (), corrections.rejected, corrections.accepted
        ).measurement
        assert measured is not None
        found = {"coverage": measured.ride.coverage, "rejected_modes": measured.ride.rejected_modes}
        return replace(measured, ride=msgspec.structs.replace(ride, **found))

    def learn(
        self, embedding: Embedding | None, review: Review, sensors: Sensors = UNNAMED
    ) -> Embedding:
        """The embedding after one more ride. To be able to take rides back, keep a `Season`."""
        embedding, measured = embedding or Embedding(), review.measurement
        if measured is None:
            return embedding
        ride = msgspec.structs.replace(measured.ride, sensors=sensors)
        return self.filter.learn(embedding, replace(measured, ride=ride))
