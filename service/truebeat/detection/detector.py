"""The second half of a step: the pulse's chain, the decisions, the repairs and the episodes.

observations → posterior → flags → true heart rate, true watts → results → episodes

The chains' filters give the live view, and their smoothers the final one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from truebeat.compiled import Floats, Records, runs
from truebeat.compiled.dense import Layers
from truebeat.core.anomalies import Anomaly, Sensor
from truebeat.core.samples import Results
from truebeat.detection import corrections, policy, scale_flags
from truebeat.detection.daily import DailyScorer
from truebeat.detection.decisions import METER_SHIFT, Rates
from truebeat.detection.episodes.following import EPISODES, follow_episodes
from truebeat.detection.episodes.records import CLOSED
from truebeat.detection.episodes.telling import Confidence, to_anomaly
from truebeat.detection.meter import imputation
from truebeat.detection.meter.imputation import Imputer
from truebeat.detection.observations import Batch
from truebeat.detection.pulse import flags as pulse_flags
from truebeat.detection.pulse import standing
from truebeat.detection.pulse.features import HISTORY
from truebeat.detection.pulse.hmm import FILTER
from truebeat.detection.pulse.judge import PulseChain
from truebeat.detection.pulse.modes import GOOD
from truebeat.detection.pulse.tracker import TRACE, TRACK, TRUSTED, Tunings, smooth, track
from truebeat.detection.repair import Flags, fill_in, results_of
from truebeat.effort.inputs import DAILY

SENSITIVITY_RANGE = 7.0  # log of the faults' rate, between the settings 0 and 1
_MARGIN = 3  # samples beside a lasting fault that do not anchor its repair: faults fade in and out


class Memory(NamedTuple):
    """What the detector keeps of each ride from one sample to the next."""

    histories: Records
    filters: Records
    standings: Records
    pulse_flags: Records
    scale_flags: Records
    tracks: Records
    anchors: Records
    episodes: Records


MEMORY = (
    HISTORY,
    FILTER,
    standing.STANDING,
    pulse_flags.FLAG,
    scale_flags.FLAGGING,
    TRACK,
    imputation.HISTORY,
    EPISODES,
)


def new_memory() -> Memory:
    """That of one ride at its start."""
    return Memory(*(np.zeros(1, dtype) for dtype in MEMORY))


class Smoothed(NamedTuple):
    """The final view of one ride."""

    results: Results  # row for row with its samples, as are the flags
    flags: Flags
    meter_flags: Records
    posteriors: Records  # a row for each heart-rate reading
    anomalies: list[Anomaly]  # all closed
    rejected_modes: tuple[tuple[Sensor, str], ...] = ()


@dataclass(frozen=True, slots=True)
class Detector:
    """All that is fitted of the two sensors' models."""

    scorer: Layers  # the pulse's
    meter_scorer: Layers
    imputer: Imputer
    rates: Rates
    far: float  # spreads, for the thesis's rule
    tunings: Tunings
    live: Confidence
    final: Confidence
    daily: Layers | None = None

    @property
    def chain(self) -> PulseChain:
        return PulseChain(self.scorer, self.rates, self.daily)

    def with_daily(self, scorer: DailyScorer) -> Self:
        """Call it before `with_sensitivity`, which then moves the rate of both scorers."""
        return replace(self, daily=scorer.under(self.rates))

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Sensitivity is how common faults are taken to be."""
        if not 0 <= sensitivity <= 1:
            raise ValueError(f"expected a sensitivity from 0 to 1, got {sensitivity}")
        shift, (pulse, brief, scale) = (sensitivity - 0.5) * SENSITIVITY_RANGE, self.rates
        meter = METER_SHIFT * shift
        return replace(self, rates=Rates(pulse + shift, brief + meter, scale + meter))

    def filter(
        self, memory: Memory, batch: Batch, policies: Records
    ) -> tuple[Results, list[tuple[int, Anomaly]]]:
        """The live view of a batch: its results, and each anomaly change with its row."""
        priors, observations = batch.priors, batch.observations
        flags = self.live_flags(memory, priors, observations)
        traces = track(memory.tracks, priors, observations, flags.pulse, self.tunings, True)
        if not policy.all_auto(policies):
            policy.repair_notes(policies, batch, flags, traces)
        results, given = results_of(batch, flags, traces, self.tunings)
        fill_in(results, given, self.imputer.filter(memory.anchors, priors, given))
        changes = follow_episodes(memory.episodes, batch, flags, results, False)
        told = zip(changes, priors[observations["ride"][changes["row"]]], strict=True)
        return results, [(int(c["row"]), to_anomaly(c, self.live, prior)) for c, prior in told]

    def smooth(
        self,
        ride: Batch,
        rejected: Sequence[Anomaly] = (),
        found: Sequence[Anomaly] = (),
        notes: Sequence[Anomaly] = (),
    ) -> Smoothed:
        """The final view of one whole ride, with `notes` repaired.

        `found` are the episodes that the ride has when none is `rejected`.
        """
        memory, prior, observations = new_memory(), ride.priors, ride.observations
        flags, posteriors = self.final_flags(prior, observations)
        modes = {
            m for each in rejected for m in corrections.reject(each, found, ride, flags, posteriors)
        }
        for note in notes:
            corrections.confirm(note, ride, flags)
        if np.count_nonzero(flags.pulse["mode"]) or len(posteriors) < len(observations):
            traces = smooth(
                track(memory.tracks, prior, observations, flags.pulse, self.tunings, False)
            )
        else:  # no heart rate needs repair, so none of these is read
            traces = np.empty(len(observations), TRACE)
        results, given = results_of(ride, flags, traces, self.tunings)
        fill_in(results, given, self.imputer.smooth(prior, given))
        changes = follow_episodes(memory.episodes, ride, flags, results, True)
        closed = [to_anomaly(c, self.final, prior[0]) for c in changes[changes["state"] == CLOSED]]
        return Smoothed(results, flags, ride.meter_flags, posteriors, closed, tuple(sorted(modes)))

    def live_flags(self, memory: Memory, priors: Records, observations: Records) -> Flags:
        posteriors = self.chain.filter(memory.histories, memory.filters, priors, observations)
        given = priors, observations, posteriors
        failing = standing.failing(memory.standings, *given)
        return Flags(
            pulse_flags.flag(memory.pulse_flags, *given, failing, self.far),
            scale_flags.flag(memory.scale_flags, *given, scale_flags.LIVE_SECONDS),
        )

    def final_flags(self, prior: Records, observations: Records) -> tuple[Flags, Records]:
        """The flags of one whole ride, and its posteriors."""
        memory, posteriors = new_memory(), self.chain.smooth(prior, observations)
        given = prior, observations, posteriors
        failing = bool(standing.failing(memory.standings, *given).any())
        throughout = np.full(len(observations), failing)
        flags = Flags(
            pulse_flags.flag(memory.pulse_flags, *given, throughout, self.far),
            scale_flags.flag(memory.scale_flags, *given, 0.0),
        )
        if prior["sport"][0] != DAILY:  # a day has no first repair to speak of
            pulse_flags.in_hindsight(flags.pulse, failing=failing)
        scale_flags.in_hindsight(flags.scale)
        for start, end in zip(*runs(flags.pulse["mode"] != GOOD), strict=True):
            if end - start > 4 * _MARGIN:
                beside: Floats = flags.pulse["odds"][max(start - _MARGIN, 0) : end + _MARGIN]
                np.maximum(beside, TRUSTED, out=beside)
        return flags, posteriors
