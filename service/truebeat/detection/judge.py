"""The judge: evidence, scores and flags, live and in hindsight."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.compiled import Counts, Floats, Records
from truebeat.detection.causes import NONE, SCORED_CAUSES
from truebeat.detection.decision import MARK, RESOLVE, Thresholds, decide
from truebeat.detection.evidence import MEMORY, WIDTH, gather
from truebeat.detection.meter import Credit
from truebeat.detection.scene import rewound
from truebeat.detection.scorer import RECALL, SCORES, Scorer, score
from truebeat.detection.tracker import Tuning
from truebeat.detection.wrist import flag_slow_faults
from truebeat.model.effort import DAILY

# Both directions' evidence, the live scores, the ride's own level, and padding to a multiple of 8.
HINDSIGHT_WIDTH = 2 * WIDTH + 16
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

    def with_sensitivity(self, sensitivity: float) -> Self:
        """0.5 is as fitted. Every threshold on log-odds moves together."""
        if not 0 <= sensitivity <= 1:
            raise ValueError(f"expected a sensitivity from 0 to 1, got {sensitivity}")
        shift = (0.5 - sensitivity) * _SENSITIVITY_RANGE
        live, final = (
            fitted._replace(
                flag=fitted.flag + shift,
                release=fitted.release + shift,
                scale=fitted.scale + shift / 2,
            )
            for fitted in (self.live_thresholds, self.final_thresholds)
        )
        return replace(
            self,
            live_thresholds=live,
            final_thresholds=final,
            verdict_odds=self.verdict_odds + shift / 2,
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
        scores = score_ride(self.hindsight, hindsight_evidence(self.live, outlook, scenes))
        marks = mark_ride(outlook, scenes, scores[::-1].copy(), self.final_thresholds)
        if outlook["sport"][0] != DAILY:
            flag_slow_faults(scenes, marks)
        return marks


def gather_ride(outlook: Records, scenes: Records) -> Floats:
    return gather(np.zeros(1, MEMORY), outlook, scenes, np.array([len(scenes)]))


def score_ride(scorer: Scorer, evidence: Floats) -> Floats:
    return score(scorer, np.zeros(1, RECALL), evidence, np.array([len(evidence)]))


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
