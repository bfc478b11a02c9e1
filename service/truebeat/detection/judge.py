"""The judge: evidence, scores and flags, live and in hindsight."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.compiled import Counts, Floats, Records
from truebeat.detection.causes import NONE, SCORED_CAUSES
from truebeat.detection.decision import MARK, RESOLVE, Thresholds, decide
from truebeat.detection.episodes import POINT, QUIET
from truebeat.detection.evidence import MEMORY, WIDTH, gather
from truebeat.detection.meter import Credit
from truebeat.detection.scene import rewound
from truebeat.detection.scorer import RECALL, SCORES, Scorer, score
from truebeat.detection.tracker import Tuning
from truebeat.detection.wrist import flag_slow_faults
from truebeat.model.effort import DAILY

# Both directions' evidence, the live scores, the ride's own level, and padding to a multiple of 8.
HINDSIGHT_WIDTH = 2 * WIDTH + 16
_MOST_CAUTION = 3.0  # log-odds; a confidence fitted on little data must not silence the judge
_SENSITIVITY_RANGE = 7.0  # log-odds between the settings 0 and 1


@dataclass(frozen=True, slots=True)
class Judge:
    live: Scorer
    hindsight: Scorer  # reads the ride backwards, with all that the live scorer saw and said
    live_thresholds: Thresholds
    final_thresholds: Thresholds
    verdict_odds: float  # that a wrong scale for the whole ride must reach
    credit: Credit
    tuning: Tuning
    standing_odds: float = -np.inf  # that an episode must peak at to stand in the final view

    def with_sensitivity(self, sensitivity: float) -> Self:
        """The judge to serve, from the one as fitted. All thresholds on log-odds move together."""
        if not 0 <= sensitivity <= 1:
            raise ValueError(f"expected a sensitivity from 0 to 1, got {sensitivity}")
        shift = (0.5 - sensitivity) * _SENSITIVITY_RANGE
        live, final = self.live_thresholds, self.final_thresholds
        # A false alarm costs more trust than a miss, so none is raised that is likelier false.
        live = live._replace(flag=_even(live.flag, live.opening_slope, live.opening_intercept))
        stands = _even(final.flag, final.confidence_slope, final.confidence_intercept)
        return replace(
            self,
            live_thresholds=_shifted(live, shift),
            final_thresholds=_shifted(final, shift),
            verdict_odds=self.verdict_odds + shift / 2,
            standing_odds=stands + shift,
        )

    def mark_live(
        self,
        memories: Records,
        recalls: Records,
        resolves: Records,
        outlooks: Records,
        scenes: Records,
        counts: Counts,
    ) -> Records:
        scores = score(self.live, recalls, gather(memories, outlooks, scenes, counts), counts)
        marks = np.zeros(len(scenes), MARK)
        decide(resolves, outlooks, scenes, scores, counts, self.live_thresholds, marks)
        return marks

    def mark_final(self, outlook: Records, scenes: Records) -> Records:
        scores = score_in_hindsight(self.live, self.hindsight, outlook, scenes)
        marks = mark_ride(outlook, scenes, scores, self.final_thresholds)
        _drop_unlikely(marks, self.standing_odds)
        if outlook["sport"][0] != DAILY:
            flag_slow_faults(scenes, marks)
        return marks


def _even(flag: float, slope: float, intercept: float) -> float:
    """The log-odds at which the fitted confidence is one half, kept near the fitted threshold."""
    return float(np.clip(-intercept / max(slope, 1e-3), flag, flag + _MOST_CAUTION))


def _shifted(thresholds: Thresholds, shift: float) -> Thresholds:
    flag, release, scale = thresholds.flag, thresholds.release, thresholds.scale
    return thresholds._replace(flag=flag + shift, release=release + shift, scale=scale + shift / 2)


def alarms(marks: Records) -> list[Counts]:
    """The flagged rows of one ride, in groups that would be told as separate episodes."""
    rows = np.flatnonzero(marks["cause"] != NONE)
    return np.split(rows, np.flatnonzero(np.diff(rows) > QUIET) + 1) if len(rows) else []


def _drop_unlikely(marks: Records, least: float) -> None:
    """Points stay: even a wrong flag there only swaps a reading for the mean of its neighbours."""
    for rows in alarms(marks):
        unlikely = marks["odds"][rows].max() < least and not marks["ruled"][rows].any()
        if unlikely and len(rows) > POINT:
            marks["cause"][rows], marks["doubled"][rows] = NONE, False


def gather_ride(outlook: Records, scenes: Records) -> Floats:
    return gather(np.zeros(1, MEMORY), outlook, scenes, np.array([len(scenes)]))


def score_ride(scorer: Scorer, evidence: Floats) -> Floats:
    return score(scorer, np.zeros(1, RECALL), evidence, np.array([len(evidence)]))


def score_in_hindsight(
    live: Scorer, hindsight: Scorer, outlook: Records, scenes: Records
) -> Floats:
    """The hindsight scorer's scores, put back in the order of the ride."""
    return score_ride(hindsight, hindsight_evidence(live, outlook, scenes))[::-1].copy()


def mark_ride(outlook: Records, scenes: Records, scores: Floats, thresholds: Thresholds) -> Records:
    marks = np.zeros(len(scenes), MARK)
    decide(
        np.zeros(1, RESOLVE), outlook, scenes, scores, np.array([len(scenes)]), thresholds, marks
    )
    return marks


def hindsight_evidence(live: Scorer, outlook: Records, scenes: Records) -> Floats:
    """What the hindsight scorer reads, last second first."""
    forwards = gather_ride(outlook, scenes)
    said = score_ride(live, forwards)
    said[:, :SCORED_CAUSES] -= said[:, NONE, None].copy()
    evidence = np.zeros((len(scenes), HINDSIGHT_WIDTH), np.float32)
    evidence[:, :WIDTH] = gather_ride(outlook, rewound(scenes))
    in_order = evidence[::-1]
    in_order[:, WIDTH : 2 * WIDTH] = forwards
    in_order[:, 2 * WIDTH : 2 * WIDTH + SCORES] = np.tanh(said / 6) * 2
    residual = scenes["heart_rate"] - scenes["expected"]
    if not np.isnan(residual).all():
        level = np.nanmedian(residual)
        in_order[:, -2] = np.arcsinh(level / 10)
        in_order[:, -1] = np.arcsinh(np.nan_to_num(residual - level) / 6)
    return evidence
