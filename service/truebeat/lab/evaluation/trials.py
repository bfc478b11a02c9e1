"""One test ride with every fault: the unit of work that is spread over processes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from truebeat.anomalies import Sensor
from truebeat.engine import Engine
from truebeat.lab.evaluation import scenarios, scoring
from truebeat.lab.evaluation.faults import FAULTS, Fault
from truebeat.lab.evaluation.history import Case
from truebeat.lab.evaluation.rivals import filters, thesis
from truebeat.lab.evaluation.rivals.contest import CLEAN, Contest, Scores, contested
from truebeat.lab.evaluation.rivals.rival import Rival, Shown
from truebeat.lab.evaluation.tally import Tally, Trial
from truebeat.lab.evaluation.views import VIEWS, View, judge, start

SENSITIVITIES = (0.0, 0.25, 0.5, 0.75, 1.0)
SWEPT = ("point_half", "lock", "lag", "frozen", "high", "ride_power_high")

# Which of truebeat's trials a tally covers: all of them, or those that others share.
ALL, RIVALS, RIVER = "all", "rivals", "river"
FIELD = "field"  # the scenarios, which take the place of faults


def at_sensitivity(sensitivity: float) -> str:
    return f"sensitivity {sensitivity:g}"


@dataclass(frozen=True, slots=True)
class Task:
    case: Case
    faults: tuple[str, ...]
    seeds: int
    sweep: bool  # at every sensitivity too
    spread: thesis.Spread | None  # None leaves the rivals out
    river: bool
    in_scenarios: bool = False


@dataclass(slots=True)
class Outcome:
    # By set of trials, fault (or CLEAN) and view.
    tallies: dict[tuple[str, str, str], Tally] = field(default_factory=lambda: defaultdict(Tally))
    rivals: dict[str, Scores] = field(default_factory=dict)  # by set of trials
    false_alarms: list[dict[str, Any]] = field(default_factory=list)


def trials(case: Case, fault: Fault, seeds: int) -> Iterator[tuple[int, Trial]]:
    for seed in range(seeds if fault.every_seed else 1):
        injection = fault.inject(case.samples, case.key, seed)
        if injection is not None:
            yield seed, Trial(fault, case.samples, injection)


def score_task(engine: Engine, task: Task) -> Outcome:
    case, outcome = task.case, Outcome()
    clean = judge(engine, case.state, case.samples)
    outcome.false_alarms = _false_alarms(case, clean["live"])
    on_clean = {view: scoring.score_clean(clean[view]) for view in VIEWS}
    known = case.samples if case.previous is None else case.previous
    usual = float(np.nanmean(known["heart_rate"]))
    shown = Shown(case.samples, clean["live"].results, usual)
    hours = on_clean["live"].sums["hours"]
    contests = {name: Contest(rivals, shown, hours) for name, rivals in _rivals(task).items()}
    for name in (ALL, *contests):
        for view in VIEWS:
            outcome.tallies[name, CLEAN, view].absorb(on_clean[view])

    load = scoring.true_load(clean["final"])
    for fault in map(FAULTS.__getitem__, task.faults):
        for seed, trial in trials(case, fault, task.seeds):
            views = judge(engine, case.state, trial.injection.samples)
            shared = contests if seed == 0 and contested(fault) else {}
            for view in VIEWS:
                tally = scoring.score_fault(trial, views[view], clean[view])
                if load and seed == 0 and view == "final" and fault.sensor is Sensor.HEART_RATE:
                    scoring.score_load(tally, views[view], load)
                for name in (ALL, *shared):
                    outcome.tallies[name, fault.name, view].absorb(tally)
            for contest in shared.values():
                contest.score(trial, Shown(trial.injection.samples, views["live"].results, usual))
    outcome.rivals = {name: contest.scores for name, contest in contests.items()}
    if task.sweep:
        _sweep(engine, task, outcome)
    if task.in_scenarios:
        score_scenarios(engine, case, clean, outcome)
    return outcome


def score_scenarios(engine: Engine, case: Case, clean: dict[str, View], outcome: Outcome) -> None:
    """Only on a ride that has room, and raised no alarm as it was."""
    if len(case.samples) < scenarios.SHORTEST or any(view.alarms() for view in clean.values()):
        return
    for name, scenario in scenarios.SCENARIOS.items():
        for view, seen in judge(engine, case.state, scenario.applied(case.samples)).items():
            outcome.tallies[FIELD, name, view] = scenario.score(case.samples, seen)


def _rivals(task: Task) -> dict[str, list[Rival]]:
    rivals = {}
    if task.spread is not None:
        rivals[RIVALS] = [*thesis.rivals(task.spread), filters.GOLDEN_CHEETAH, filters.HAMPEL]
    if task.river and task.case.previous is not None:
        from truebeat.lab.evaluation.rivals import streaming

        rivals[RIVER] = streaming.rivals(task.case.previous)
    return rivals


def _sweep(engine: Engine, task: Task, outcome: Outcome) -> None:
    """The rider stays as learned at the default setting, so that only the judging differs."""
    case = task.case
    swept = [FAULTS[name] for name in SWEPT if name in task.faults]
    injected = [trial for fault in swept for _, trial in trials(case, fault, seeds=1)]
    for sensitivity in SENSITIVITIES:
        name, tuned = at_sensitivity(sensitivity), engine.with_sensitivity(sensitivity)
        state = start(tuned, case.samples, case.embedding)
        clean = judge(tuned, state, case.samples)
        for view in VIEWS:
            outcome.tallies[name, CLEAN, view] = scoring.score_clean(clean[view])
        for trial in injected:
            for view, seen in judge(tuned, state, trial.injection.samples).items():
                tally = scoring.score_detection(trial, seen, clean[view])
                outcome.tallies[name, trial.fault.name, view] = tally


def _false_alarms(case: Case, live: View) -> list[dict[str, Any]]:
    return [
        {
            "ride": case.key,
            "sensor": alarm.anomaly.sensor.value,
            "cause": alarm.anomaly.cause.value,
            "row": alarm.rows.start,
            "seconds": alarm.rows.stop - alarm.rows.start,
            "confidence": alarm.confidence,
            "state": alarm.anomaly.state.value,
        }
        for alarm in live.alarms()
    ]
