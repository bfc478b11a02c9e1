"""What a model may see of a ride's heart rate, and how its answer is scored."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.lab.dataset import Ride
from truebeat.lab.peers.la_mela import GAPS
from truebeat.lab.peers.tracks import MINUTE, clock

_MARGIN = 2 * MINUTE  # s by which a ride must outlast a gap, as in La Mela 2.5.1


class Protocol(StrEnum):
    EFFORT = "whole ride, effort alone"  # Segers
    WINDOWS = "60 s from a known start"  # Gahtan's standard inference
    START = "whole ride, known start"  # Gahtan's generative sequencing
    GAPS = "gaps of 5 to 40 min"  # La Mela


PROTOCOLS = {Sport.CYCLING: tuple(Protocol), Sport.RUNNING: (Protocol.WINDOWS, Protocol.START)}


def hide(samples: Samples, protocol: Protocol) -> list[Samples]:
    """The copies of a ride that a model is shown. Every model gets the same ones."""
    copies = []
    for hidden in _masks(samples, protocol):
        copy = samples.copy()
        copy["heart_rate"][hidden] = np.nan
        copies.append(copy)
    return copies


def _masks(samples: Samples, protocol: Protocol) -> list[NDArray[np.bool_]]:
    if protocol is Protocol.GAPS:
        rng = np.random.default_rng(zlib.crc32(samples["t"].tobytes()))
        seconds = clock(samples)
        masks = []
        for length in (gap for gap in GAPS if gap + _MARGIN < seconds[-1]):
            start = rng.choice(seconds[(seconds >= MINUTE) & (seconds <= seconds[-1] - length)])
            masks.append((seconds >= start) & (seconds < start + length))
        return masks
    hidden = np.ones(len(samples), bool)
    read = np.flatnonzero(~np.isnan(samples["heart_rate"]))
    if protocol is Protocol.START:
        hidden[read[:1]] = False
    elif protocol is Protocol.WINDOWS:
        _, firsts = np.unique(clock(samples)[read] // MINUTE, return_index=True)
        hidden[read[firsts]] = False
    return [hidden]


@dataclass(frozen=True, slots=True)
class Score:
    """One model on one ride under one protocol, over the hidden readings alone."""

    rider: str
    ride: str
    errors: list[float]  # mean absolute error of each copy, bpm
    correlation: float | None  # Spearman's, averaged over the copies; None for a flat answer
    faulty: bool = False  # it has a labelled fault, so some of the hidden readings are no truth

    @classmethod
    def of(
        cls,
        rider: str,
        ride: Ride,
        shown: Sequence[Samples],
        answers: Sequence[NDArray[np.floating]],
    ) -> Self:
        truth, errors, correlations = ride.samples, [], []
        for copy, answer in zip(shown, answers, strict=True):
            scored = np.isnan(copy["heart_rate"]) & ~np.isnan(truth["heart_rate"])
            if not scored.any():
                continue
            true, said = truth["heart_rate"][scored], answer[scored]
            if not np.isfinite(said).all():
                raise ValueError(f"a model left hidden seconds of {rider}/{ride.name} unanswered")
            errors.append(float(np.mean(np.abs(said - true))))
            if np.ptp(said) > 0 and np.ptp(true) > 0:
                correlations.append(spearmanr(said, true).statistic)
        correlation = float(np.mean(correlations)) if correlations else None
        return cls(rider, ride.name, errors, correlation, ride.is_faulty_by(truth["t"][-1]))

    @property
    def error(self) -> float:
        return float(np.mean(self.errors))


@dataclass(slots=True)
class Tally:
    """One model under one protocol: its scores, and what they cost."""

    scores: list[Score]
    samples: int = 0  # shown to the model
    seconds: float = 0.0  # of CPU time spent answering
    steps: list[int] = field(default_factory=list)  # that trained a network, in each fold

    def add(self, other: "Tally") -> None:
        self.scores += other.scores
        self.samples += other.samples
        self.seconds += other.seconds
        self.steps += other.steps
