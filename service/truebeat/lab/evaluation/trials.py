"""One test ride with every fault: the unit of work that is spread over processes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from truebeat.core.anomalies import Sensor
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.evaluation import scenarios, scoring
from truebeat.lab.evaluation.faults import FAULTS, FIELD_FAULTS, Fault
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


def of_seed(seed: int) -> str:
    """The faults and the scenarios that were drawn with this seed."""
    return f"seed {seed}"


@dataclass(frozen=True, slots=True)
class Task:
    case: Case
    faults: tuple[str, ...]
    seeds: int
    sweep: bool  # at every sensitivity too
    spread: thesis.Spread | None  # None leaves the rivals out
    river: bool
    in_field: bool = False  # with the scenarios and the faults from the field too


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
    if task.in_field:
        score_scenarios(engine, task, clean, outcome)
    if case.sport is Sport.RUNNING:  # the figures of clean rides, and the rivals, are of cycling
        _score_faults(engine, task, clean, {}, outcome)
        return outcome
    outcome.false_alarms = _false_alarms(case, clean["live"])
    on_clean = {view: scoring.score_clean(clean[view]) for view in VIEWS}
    shown = Shown(case.samples, clean["live"].results, _usual_pulse(case))
    hours = on_clean["live"].sums["hours"]
    contests = {name: Contest(rivals, shown, hours) for name, rivals in _rivals(task).items()}
    for name in (ALL, *contests):
        for view in VIEWS:
            outcome.tallies[name, CLEAN, view].absorb(on_clean[view])
    _score_faults(engine, task, clean, contests, outcome)
    outcome.rivals = {name: contest.scores for name, contest in contests.items()}
    if task.sweep:
        _sweep(engine, task, outcome)
    return outcome


def _usual_pulse(case: Case) -> float:
    known = case.samples if case.previous is None else case.previous
    return float(np.nanmean(known["heart_rate"]))


def _score_faults(
    engine: Engine,
    task: Task,
    clean: dict[str, View],
    contests: dict[str, Contest],
    outcome: Outcome,
) -> None:
    case, load = task.case, scoring.true_load(clean["final"])
    for fault in map(FAULTS.__getitem__, task.faults):
        if fault.sport is not case.sport or (fault.name in FIELD_FAULTS and not task.in_field):
            continue
        for seed, trial in trials(case, fault, task.seeds):
            samples = trial.injection.samples
            views = judge(engine, case.state, samples)
            shared = contests if seed == 0 and contested(fault) else {}
            for view in VIEWS:
                tally = scoring.score_fault(trial, views[view], clean[view])
                if load and seed == 0 and view == "final" and fault.sensor is Sensor.HEART_RATE:
                    scoring.score_load(tally, views[view], load)
                if fault.kills_meter:
                    tally.absorb(
                        scoring.score_dead_meter(trial, views[view], view, case.regression)
                    )
                for name in (ALL, of_seed(seed), *shared):
                    outcome.tallies[name, fault.name, view].absorb(tally)
            for contest in shared.values():
                contest.score(trial, Shown(samples, views["live"].results, _usual_pulse(case)))


def score_scenarios(engine: Engine, task: Task, clean: dict[str, View], outcome: Outcome) -> None:
    """Only on a recording that has room, and raised no alarm as it was."""
    case = task.case
    if any(view.alarms() for view in clean.values()):
        return
    for name, scenario in scenarios.SCENARIOS.items():
        if scenario.sport is not case.sport or not scenario.fits(case.samples):
            continue
        for seed in range(task.seeds if scenario.every_seed else 1):
            altered = scenario.applied(case.samples, seed)
            for view, seen in judge(engine, case.state, altered).items():
                tally = scenario.score(case.samples, seen)
                for trials_name in (FIELD, of_seed(seed)):
                    outcome.tallies[trials_name, name, view].absorb(tally)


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
