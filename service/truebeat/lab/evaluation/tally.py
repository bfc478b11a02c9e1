"""Counts that add up across rides, and the rules that count a detector's flags."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import runs
from truebeat.core.anomalies import Extent, Sensor, Verdict
from truebeat.core.samples import Samples
from truebeat.lab.evaluation.faults import Fault, Injection
from truebeat.lab.evaluation.shapes import Series

Mask: TypeAlias = NDArray[np.bool_]

CLEAN_COPIES = 4  # one ride in five is faulty
WRONG_HEART_RATE = 10  # bpm from the truth
WRONG_POWER = (20, 0.1)  # W and share of the truth; a wrong reading is past both
SHORT_RUN = 3  # s; false runs up to this count against point faults, longer ones against spans


@dataclass(slots=True)
class Tally:
    """Sums, for figures pooled over seconds, and lists, for medians."""

    sums: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    lists: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, **amounts: float | np.number) -> Self:
        for name, amount in amounts.items():
            self.sums[name] += float(amount)
        return self

    def note(self, **values: float | np.number) -> None:
        for name, value in values.items():
            self.lists[name].append(float(value))

    def absorb(self, other: "Tally") -> Self:
        for name, amount in other.sums.items():
            self.sums[name] += amount
        for name, values in other.lists.items():
            self.lists[name] += values
        return self

    def ratio(self, part: str, whole: str) -> float | None:
        total = self.sums.get(whole)
        return self.sums[part] / total if total and part in self.sums else None

    def quantile(self, name: str, share: float = 0.5) -> float | None:
        values = self.lists.get(name)
        return float(np.quantile(values, share)) if values else None

    def mean(self, name: str) -> float | None:
        values = self.lists.get(name)
        return float(np.mean(values)) if values else None

    def detection(self) -> dict[str, float | None]:
        hits, misses, false = (self.sums.get(name, 0) for name in ("hits", "misses", "false"))
        return {
            "f1": 2 * hits / (2 * hits + misses + false) if hits + misses else None,
            "precision": hits / (hits + false) if hits + misses and hits + false else None,
            "recall": hits / (hits + misses) if hits + misses else None,
        }


def false_runs(flags: Mask, extent: Extent) -> NDArray[np.intp]:
    """The lengths of those runs that count against faults of this extent."""
    starts, stops = runs(flags)
    lengths = stops - starts
    return lengths[lengths <= SHORT_RUN if extent is Extent.POINT else lengths > SHORT_RUN]


def verdict_of(heart_rate_flags: Mask, power_flags: Mask | None = None) -> Verdict:
    """For a view that gives no verdict: the sensor flagged for over half the ride."""
    if heart_rate_flags.mean() > 0.5:
        return Verdict.HEART_RATE
    return Verdict.POWER if power_flags is not None and power_flags.mean() > 0.5 else Verdict.OK


class Trial:
    """One faulty copy of a clean ride, and which of its seconds are wrong."""

    def __init__(self, fault: Fault, truth: Samples, injection: Injection) -> None:
        self.fault, self.injection = fault, injection
        self.truth: Series = truth[fault.sensor.value].copy()
        self.reading: Series = injection.samples[fault.sensor.value].copy()
        self.inside = np.zeros(len(truth), bool)
        for span in injection.spans:
            self.inside[span] = True
        error = np.abs(self.reading - self.truth)
        if fault.sensor is Sensor.HEART_RATE:
            self.wrong: Mask = error > WRONG_HEART_RATE
        else:
            error[np.isnan(self.reading)] = self.truth[np.isnan(self.reading)]  # as if 0 W
            self.wrong = error > np.maximum(WRONG_POWER[0], WRONG_POWER[1] * self.truth)
        self.pulse_wrong = np.zeros(len(truth), bool)  # of a pulse fault beside a meter's
        if (beside := injection.pulse_span) is not None:
            off = np.abs(injection.samples["heart_rate"] - truth["heart_rate"])
            self.pulse_wrong[beside] = off[beside] > WRONG_HEART_RATE
        self.to_repair = np.flatnonzero(self.wrong | np.isnan(self.reading) & ~np.isnan(self.truth))

    def count_flags(self, flags: Mask, clean_flags: Mask) -> Tally:
        """Per second. Flags inside the fault on seconds that are not wrong count neither way."""
        hits = np.count_nonzero(flags & self.wrong)
        false = false_runs(flags & ~self.inside, self.fault.extent).sum()
        false += CLEAN_COPIES * false_runs(clean_flags, self.fault.extent).sum()
        return Tally().add(hits=hits, misses=np.count_nonzero(self.wrong) - hits, false=false)

    def count_verdict(self, verdict: Verdict, clean_verdict: Verdict) -> Tally:
        """Per ride. The verdict must name the right sensor."""
        right = Verdict(self.fault.sensor.value)
        hit = verdict is right
        return Tally().add(hits=hit, misses=not hit, false=CLEAN_COPIES * (clean_verdict is right))

    def errors(self, repaired: Series) -> Series:
        """How far the values for the rows `to_repair` are off. A gap left open reads as 0."""
        errors: Series = np.abs(
            np.where(np.isnan(repaired), 0, repaired) - self.truth[self.to_repair]
        )
        return errors
