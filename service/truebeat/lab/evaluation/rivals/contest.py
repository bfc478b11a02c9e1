"""Scoring rivals at every setting, and tuning each without the riders it is scored on.

A rival gets a setting of its own for points, for spans and for whole rides: the one with the best
mean F1 on the other riders' injected rides.
"""

from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np

from truebeat.core.anomalies import Cause, Extent, Sensor, Verdict
from truebeat.lab.evaluation.faults import FAULTS, FIELD_FAULTS, Fault
from truebeat.lab.evaluation.rivals.rival import Rival, Shown
from truebeat.lab.evaluation.tally import Tally, Trial, false_runs

CLEAN = "clean"
# By rival, fault (or CLEAN) and setting.
Scores: TypeAlias = dict[tuple[str, str, str], Tally]


def contested(fault: Fault) -> bool:
    """No rival looks for faults in power that are shorter than a ride, or for two at once."""
    basic = fault.name not in FIELD_FAULTS
    return basic and (fault.sensor is Sensor.HEART_RATE or fault.extent is Extent.RIDE)


class Contest:
    """The rivals on one ride: its clean copy first, then each faulty one."""

    def __init__(self, rivals: list[Rival], clean: Shown, hours: float) -> None:
        self._rivals = [(rival, rival.judge(clean, None)) for rival in rivals]
        self.scores: Scores = {}
        for rival, guesses in self._rivals:
            for setting, guess in guesses.items():
                self.scores[rival.name, CLEAN, setting] = Tally().add(
                    rides=1,
                    hours=hours,
                    wrong_verdicts=guess.verdict is not Verdict.OK,
                    point=len(false_runs(guess.flags, Extent.POINT)),
                    subsequence=len(false_runs(guess.flags, Extent.SUBSEQUENCE)),
                )

    def score(self, trial: Trial, shown: Shown) -> None:
        fault, rows = trial.fault, trial.to_repair
        for rival, on_clean in self._rivals:
            if fault.sensor is Sensor.POWER and not rival.names_power:
                continue
            repaired: dict[bytes, Tally] = {}  # many settings flag the same seconds
            for setting, guess in rival.judge(shown, fault.extent).items():
                if fault.extent is Extent.RIDE:
                    tally = trial.count_verdict(guess.verdict, on_clean[setting].verdict)
                else:
                    tally = trial.count_flags(guess.flags, on_clean[setting].flags)
                self.scores[rival.name, fault.name, setting] = tally
                if fault.sensor is Sensor.POWER:
                    continue
                same = guess.flags.tobytes()
                if same not in repaired or guess.replacement is not None:
                    kept = shown.present & ~guess.flags
                    trusted = np.flatnonzero(kept)
                    repaired[same] = Tally().add(to_repair=len(rows))
                    for name, repair in rival.repairs.items():
                        values = repair(shown, guess, rows, trusted)
                        errors = trial.errors(np.where(kept[rows], shown.heart_rate[rows], values))
                        repaired[same].add(**{f"repair by {name}": errors.sum()})
                tally.absorb(repaired[same])


def tuned_figures(groups: list[Scores]) -> dict[str, dict[str, Any]]:
    """Each rival's figures, with each group of riders scored at the settings the others chose."""
    names = dict.fromkeys(name for scores in groups for name, _, _ in scores)
    return {name: _figures(name, groups) for name in names}


def _figures(rival: str, groups: list[Scores]) -> dict[str, Any]:
    totals: dict[str, Tally] = defaultdict(Tally)
    settings: dict[str, list[str]] = defaultdict(list)
    for own in groups:
        others = [scores for scores in groups if scores is not own]
        for extent in Extent:
            setting = _best_setting(rival, extent, others)
            if setting is None or (rival, CLEAN, setting) not in own:
                continue
            settings[extent.value].append(setting)
            totals[extent.value].absorb(own[rival, CLEAN, setting])
            for fault in FAULTS.values():
                if fault.extent is extent and (rival, fault.name, setting) in own:
                    totals[fault.name].absorb(own[rival, fault.name, setting])
    rates = [totals[name].ratio(name, "hours") for name in ("point", "subsequence")]
    return {
        "settings": dict(settings),
        "flagged_runs_an_hour": None if None in rates else sum(rate or 0 for rate in rates),
        "wrong_verdicts": totals["ride"].ratio("wrong_verdicts", "rides"),
        "faults": {
            name: totals[name].detection() | {"repairs": _repairs(totals[name])}
            for name in FAULTS
            if name in totals
        },
    }


def _repairs(tally: Tally) -> dict[str, float | None]:
    names = [name for name in tally.sums if name.startswith("repair by ")]
    return {name.removeprefix("repair by "): tally.ratio(name, "to_repair") for name in names}


def _best_setting(rival: str, extent: Extent, groups: list[Scores]) -> str | None:
    pooled: dict[str, dict[str, Tally]] = defaultdict(lambda: defaultdict(Tally))
    for scores in groups:
        for (name, fault, setting), tally in scores.items():
            if name == rival and fault != CLEAN and FAULTS[fault].extent is extent:
                pooled[setting][fault].absorb(tally)

    def merit(setting: str) -> tuple[float, float]:
        """Of settings that find as much, the one with the fewest false flags."""
        found = [t for f, t in pooled[setting].items() if FAULTS[f].cause is not Cause.DROPOUT]
        f1 = sum(tally.detection()["f1"] or 0 for tally in found)
        return f1, -sum(tally.sums["false"] for tally in pooled[setting].values())

    return max(pooled, key=merit, default=None)
