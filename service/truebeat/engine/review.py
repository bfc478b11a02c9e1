"""The second look at a finished ride: the model's own, then the rider's corrections and policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Floats, Records
from truebeat.core.anomalies import (
    WINDOW_ID_PREFIX,
    Anomaly,
    Cause,
    Decider,
    Sensor,
    Verdict,
    reconcile,
    retracted,
    standing,
)
from truebeat.core.corrections import Corrections
from truebeat.core.policy import Policy, Repair
from truebeat.core.riders import Profile
from truebeat.core.samples import FEWEST_READINGS, Results, Samples, Status
from truebeat.core.season import Coverage, RideRecord
from truebeat.core.sports import Sport
from truebeat.detection import scale
from truebeat.detection.corrections import during, is_models_note, meant_by, without
from truebeat.detection.decisions import SOUND
from truebeat.detection.detector import Detector, Smoothed
from truebeat.detection.observations import Batch, predictions
from truebeat.detection.observer import Observer
from truebeat.detection.policy import told_under
from truebeat.detection.repair import leave_as_read, leave_unfilled
from truebeat.detection.verdict import Outcome, outcome_of, told_as_whole, trusted_seconds
from truebeat.detection.windows import WindowDetector
from truebeat.effort.inputs import SPORTS, Effort
from truebeat.heart.vo2 import Vo2Model
from truebeat.report.coverage import faulty_and_missing
from truebeat.rider.likelihood import Measurement
from truebeat.rider.ride_prior import on_other_meter

_LONGEST_RIDE = 86400.0  # s; a sample further than this from the ride's middle does not date it


@dataclass(frozen=True, slots=True)
class Review:
    """The final view of a ride."""

    samples: Samples  # merged, in order of t; row for row with `results`
    results: Results
    anomalies: list[Anomaly]  # all closed, in order of start
    changes: list[Anomaly]  # the anomaly events to send, given what was said before
    verdict: Verdict
    vo2: NDArray[np.float32] | None  # ml/min, row for row; None without a mass
    measurement: Measurement | None  # what the rider is learned from; None with no samples
    noted: Sensor | None = None  # the sensor that a note covers for the ride as a whole


class Reviewer(NamedTuple):
    observer: Observer
    detector: Detector
    windows: WindowDetector
    vo2: Vo2Model

    def review(
        self,
        prior: Records,
        policy: Policy,
        samples: Samples,
        said: Sequence[Anomaly],
        corrections: Corrections,
    ) -> Review:
        """For merged samples, at least one."""
        sport, t = SPORTS[prior["sport"][0]], samples["t"]
        rejected, accepted = corrections.rejected, corrections.accepted
        profile = Profile(*(None if np.isnan(x) else x for x in prior["profile"][0].tolist()))
        ride, effort, final = self._smooth(prior, samples)
        found = final.anomalies
        if rejected:
            ride, effort, final = self._smooth(prior, samples, rejected, found)
        read = {sensor: effort.seconds_read(samples[sensor.value]) for sensor in Sensor}
        # The policy has no say in what is learned, or `always` could never meet a new normal.
        seconds, outlier = trusted_seconds(
            final, ride.observations, read[Sensor.HEART_RATE], outcome_of(final, read)
        )
        rejected_modes, accepted_now = final.rejected_modes, _as_found(accepted, final.anomalies)
        seconds[during(accepted_now, t)] = 0

        notes = _notes_to_repair(final.anomalies, accepted_now, policy)
        if notes:
            repaired = self.detector.smooth(ride, rejected, found, notes)
            repaired.results["heart_rate_expected"] = final.results["heart_rate_expected"]
            # Each note is told as it was, or it would be joined to any repair beside it.
            episodes = {each.anomaly_id: each for each in final.anomalies}
            episodes |= {note.anomaly_id: replace(note, repaired=True) for note in notes}
            final = repaired._replace(anomalies=list(episodes.values()))
        results, outcome = final.results, outcome_of(final, read)
        faults = _told(without(final.anomalies, _gaps(rejected)), outcome)
        unusual = self.windows.review(results) if sport is Sport.DAILY else []
        leave_unfilled(results, during(_gaps(rejected, Sensor.POWER), t))
        if Repair.NEVER in (policy.heart_rate, policy.power):
            faults, outcome = _withhold(final, faults, outcome, read, policy, accepted_now)

        unusual = without(unusual, rejected + accepted)
        anomalies, changes = _reconciled(said, faults, unusual, accepted)
        record = RideRecord(
            sport,
            float(t[np.searchsorted(t, t[len(t) // 2] - _LONGEST_RIDE)]),
            profile,
            policy,
            coverage=_coverage(results, effort, read, rejected),
            corrections=corrections,
            rejected_modes=rejected_modes,
        )
        heart_rate = ride.observations["heart_rate"]
        measured = Measurement(record, effort, heart_rate, seconds, outlier, predictions(ride))
        vo2 = self.vo2.estimate(results, samples, profile, sport)
        told_of = anomalies, changes, outcome.verdict
        return Review(samples, results, *told_of, vo2, measured, outcome.noted)

    def _smooth(
        self,
        prior: Records,
        samples: Samples,
        rejected: Sequence[Anomaly] = (),
        found: Sequence[Anomaly] = (),
    ) -> tuple[Batch, Effort, Smoothed]:
        """A ride that names no meter is judged on the rider's usual one, or else on another."""
        usual = prior.copy()
        usual["other_meters"] = 0
        ride, effort = self.observer.smooth(usual, samples)
        final = self.detector.smooth(ride, rejected, found)
        ratios = final.flags.scale["ratio"][final.flags.scale["decision"] != SOUND]
        ratio = float(np.median(ratios)) if len(ratios) > len(samples) / 2 else np.nan
        if scale.may_be_right(prior[0], ratio):
            other = on_other_meter(usual, prior["other_meters"][0, int(ratio > 1)])
            expected = final.results["heart_rate_expected"]  # which owes nothing to this pulse
            ride, _ = self.observer.smooth(other, samples)
            final = self.detector.smooth(ride, rejected, found)
            final.results["heart_rate_expected"] = expected
        return ride, effort, final


def _reconciled(
    said: Sequence[Anomaly],
    faults: list[Anomaly],
    unusual: list[Anomaly],
    accepted: Sequence[Anomaly],
) -> tuple[list[Anomaly], list[Anomaly]]:
    """The episodes and their changes. Unusual daily windows are matched only among themselves."""
    ids = {each.anomaly_id for each in accepted}

    def split(episodes: list[Anomaly]) -> tuple[list[Anomaly], list[Anomaly]]:
        windows = [a for a in episodes if a.anomaly_id.startswith(WINDOW_ID_PREFIX)]
        windows = [a for a in windows if a.anomaly_id not in ids]  # which are now repairs
        return [a for a in episodes if a not in windows], windows

    (told, told_windows), (gone, gone_windows) = split(standing(said)), split(retracted(said))
    faults, changes = reconcile(told, faults, gone)
    unusual, more = reconcile(told_windows, unusual, gone_windows)
    return standing(faults + unusual), changes + more


def _gaps(episodes: Sequence[Anomaly], sensor: Sensor | None = None) -> list[Anomaly]:
    return [a for a in episodes if a.cause is Cause.DROPOUT and sensor in (None, a.sensor)]


def _as_found(accepted: Sequence[Anomaly], found: list[Anomaly]) -> list[Anomaly]:
    """The episodes that were accepted. One that the model no longer finds stands all the same."""
    return [
        each for note in accepted for each in meant_by(note, found) or [note] * is_models_note(note)
    ]


def _notes_to_repair(
    found: list[Anomaly], accepted: list[Anomaly], policy: Policy
) -> list[Anomaly]:
    notes = [replace(each, decided_by=Decider.CORRECTION) for each in accepted if not each.repaired]
    always = (each for each in found if policy.of(each.sensor) is Repair.ALWAYS)
    return [replace(a, decided_by=Decider.POLICY) for a in always if not a.repaired] + notes


def _told(found: list[Anomaly], outcome: Outcome) -> list[Anomaly]:
    """Accepted notes keep their ids, so they are not told as one with the model's own repairs."""
    accepted = [each for each in found if each.decided_by is Decider.CORRECTION]
    if not accepted:
        return told_as_whole(found, outcome)
    groups = accepted, [each for each in found if each not in accepted]
    minor, major = sorted(groups, key=lambda group: sum(a.seconds for a in group if a.repaired))
    rest = told_as_whole(minor, outcome._replace(verdict=Verdict.OK))
    return told_as_whole(major, outcome) + rest


def _withhold(
    final: Smoothed,
    faults: list[Anomaly],
    outcome: Outcome,
    read: dict[Sensor, Floats],
    policy: Policy,
    accepted: list[Anomaly],
) -> tuple[list[Anomaly], Outcome]:
    """The policy `never`, which only an accepted episode overrules. It changes `final.results`."""
    for sensor in Sensor:
        if policy.of(sensor) is Repair.NEVER:
            allowed = during((a for a in accepted if a.sensor is sensor), final.results["t"])
            leave_as_read(final.results, sensor, ~allowed)

    def told(fault: Anomaly) -> Anomaly:
        note = told_under(policy, fault)
        spared = any(each.repaired and fault.covers(each) for each in accepted)
        if note is not fault and (spared or fault.decided_by is Decider.CORRECTION):
            return replace(fault, decided_by=Decider.CORRECTION)
        return note

    verdict = outcome_of(final, read).verdict
    return list(map(told, faults)), Outcome(
        verdict, outcome.noted if verdict is outcome.verdict else Sensor(outcome.verdict.value)
    )


def _coverage(
    results: Results, effort: Effort, read: dict[Sensor, Floats], rejected: Sequence[Anomaly]
) -> dict[Sensor, Coverage]:
    """Of each sensor that the ride had. A gap that was rejected is not held against it."""
    seconds, coverage = effort.seconds_read(np.zeros(len(results), np.float32)).astype(float), {}
    for sensor in Sensor:
        needed = FEWEST_READINGS if sensor is Sensor.HEART_RATE else 1
        if len(results) >= FEWEST_READINGS and np.count_nonzero(read[sensor]) >= needed:
            flagged = results[f"{sensor.value}_status"] == Status.ANOMALOUS.value
            missing = faulty_and_missing(results, seconds, sensor)[1]
            missing &= ~during(_gaps(rejected, sensor), results["t"])
            sums = read[sensor].sum(), read[sensor] @ flagged, seconds[missing].sum()
            coverage[sensor] = Coverage(*map(float, sums))
    return coverage
