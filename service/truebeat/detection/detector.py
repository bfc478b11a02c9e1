"""The detector: the sensor model's filter gives the live view, and its smoother the final one.

observations → features → scores → posterior → flags → true heart rate → results, episodes
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from truebeat.anomalies import Anomaly
from truebeat.compiled import Floats, Records, runs
from truebeat.compiled.dense import Layers, forward
from truebeat.detection import rejections
from truebeat.detection.daily import DailyScorer
from truebeat.detection.episodes import CLOSED, EPISODES, Confidence, follow_episodes, to_anomaly
from truebeat.detection.features import HISTORY, extract
from truebeat.detection.flags import FLAGGING, Thresholds, decide
from truebeat.detection.hmm import FILTER, POSTERIOR, STATES, Rates, hmm_filter, hmm_smoother
from truebeat.detection.modes import GOOD, METER
from truebeat.detection.observations import Batch, pieces
from truebeat.detection.power import flag_from_first_suspicion
from truebeat.detection.repair import repair
from truebeat.detection.tracker import TRACE, TRACK, TRUSTED, Tunings, smooth, track
from truebeat.model.effort import DAILY
from truebeat.samples import Results

_SENSITIVITY_RANGE = 7.0  # log of the faults' rate, between the settings 0 and 1
_MARGIN = 3  # samples beside a lasting fault that do not anchor its repair: faults fade in and out


class Memory(NamedTuple):
    """What the detector keeps of each ride from one sample to the next."""

    histories: Records
    filters: Records
    flagging: Records
    tracks: Records
    episodes: Records


MEMORY = (HISTORY, FILTER, FLAGGING, TRACK, EPISODES)


class View(NamedTuple):
    """The fitted settings of the live view, or of the final one."""

    thresholds: Thresholds = Thresholds()
    confidence: Confidence = Confidence()


class Smoothed(NamedTuple):
    """The final view of one ride, row for row with its samples."""

    results: Results
    probs: Floats  # [samples, MODES]; P(mode | the whole ride), and 0 where there is no reading
    flags: Records
    anomalies: list[Anomaly]  # all closed


@dataclass(frozen=True, slots=True)
class Detector:
    scorer: Layers
    rates: Rates
    live: View
    final: View
    tunings: Tunings
    daily: Layers | None = None  # takes the scorer's place in daily wear

    def with_daily(self, scorer: DailyScorer) -> Self:
        """Call it before `with_sensitivity`, which then moves the rate of both scorers."""
        return replace(self, daily=scorer.under(self.rates))

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Sensitivity is how common faults are taken to be."""
        if not 0 <= sensitivity <= 1:
            raise ValueError(f"expected a sensitivity from 0 to 1, got {sensitivity}")
        shift, rates = (sensitivity - 0.5) * _SENSITIVITY_RANGE, self.rates
        return replace(self, rates=Rates(rates.heart_rate + shift, rates.meter + shift / 2))

    def filter(self, memory: Memory, batch: Batch) -> tuple[Results, list[tuple[int, Anomaly]]]:
        """The live view of a batch: its results, and each anomaly change with its row."""
        flags = self.live_flags(memory, batch)
        rejections.overrule_screen(batch)
        traces = track(memory.tracks, batch, flags, self.tunings, live=True)
        changes = follow_episodes(memory.episodes, batch, flags, final=False)
        priors = batch.priors[batch.observations["ride"][changes["row"]]]
        told = [
            (int(change["row"]), to_anomaly(change, self.live.confidence, prior))
            for change, prior in zip(changes, priors, strict=True)
        ]
        return repair(batch, flags, traces, self.tunings), told

    def smooth(self, ride: Batch, rejected: Sequence[Anomaly] = ()) -> Smoothed:
        """The final view of one whole ride."""
        memory, (flags, probs) = new_memory(), self.final_flags(ride)
        rejections.overrule_screen(ride)
        flag_from_first_suspicion(ride.screened)
        rejections.restore(ride, flags, probs, rejected)
        if np.count_nonzero(flags["mode"]) or not ride.observations["has_reading"].all():
            traces = smooth(track(memory.tracks, ride, flags, self.tunings, live=False))
        else:  # no heart rate needs repair, so none of these is read
            traces = np.empty(len(flags), TRACE)
        changes = follow_episodes(memory.episodes, ride, flags, final=True)
        changes = changes[changes["state"] == CLOSED]
        closed = [to_anomaly(change, self.final.confidence, ride.priors[0]) for change in changes]
        return Smoothed(repair(ride, flags, traces, self.tunings), probs, flags, closed)

    def live_flags(self, memory: Memory, batch: Batch) -> Records:
        scores = self._scores(memory.histories, batch)
        posteriors, _ = hmm_filter(
            memory.filters, batch, scores, self.rates, keep=False, summarise=True
        )
        return decide(memory.flagging, batch, posteriors, self.live.thresholds)

    def final_flags(self, ride: Batch) -> tuple[Records, Floats]:
        """The flags, and the probability of each mode."""
        posteriors = self._smoothed(ride)
        flags = decide(np.zeros(1, FLAGGING), ride, posteriors, self.final.thresholds)
        # What is known of a meter at the end of its fault holds from the start.
        size = flags[["scale", "zero", "ratio"]]
        for start, end in zip(*runs(flags["meter"]), strict=True):
            size[start:end] = size[end - 1].item()
        for start, end in zip(*runs(flags["mode"] != GOOD), strict=True):
            if end - start > 4 * _MARGIN:
                beside = flags["odds"][max(start - _MARGIN, 0) : end + _MARGIN]
                np.maximum(beside, TRUSTED, out=beside)
        return flags, posteriors["probs"]

    def _scores(self, histories: Records, batch: Batch) -> Floats:
        features, worn = extract(histories, batch), batch.priors["sport"] == DAILY
        scores = forward(self.scorer, features)
        if self.daily is not None and np.count_nonzero(worn):
            rows = worn[batch.observations["ride"]]
            scores[rows] = forward(self.daily, features[rows])
        return scores

    def _smoothed(self, ride: Batch) -> Records:
        """The filter's states are too large to keep, so all but the last piece filter twice."""
        history, state, passed = np.zeros(1, HISTORY), np.zeros(1, FILTER), []
        *earlier, last = pieces(len(ride.samples))
        for rows in (*earlier, last):
            scores = self._scores(history, ride.part(rows))
            passed.append((rows, scores, state.copy()))
            if rows is not last:
                hmm_filter(state, ride.part(rows), scores, self.rates, keep=False, summarise=False)
        posteriors, future = np.zeros(len(ride.samples), POSTERIOR), np.zeros(STATES, np.float32)
        for rows, scores, state in reversed(passed):
            _, kept = hmm_filter(
                state, ride.part(rows), scores, self.rates, keep=True, summarise=False
            )
            hmm_smoother(ride.part(rows), kept, future, posteriors[rows])
        # No start is in doubt any more, so a fault is as old as its flag.
        read = np.flatnonzero(ride.observations["has_reading"])
        posteriors["began"] = posteriors["meter_began"] = 1
        posteriors["meter_began"][read[1:]] = posteriors["probs"][read[:-1], METER] < 0.5
        return posteriors


def new_memory() -> Memory:
    """That of one ride at its start."""
    return Memory(*(np.zeros(1, dtype) for dtype in MEMORY))
