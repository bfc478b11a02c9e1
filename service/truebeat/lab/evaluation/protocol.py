"""The whole run: fold models, every rider's season, every test ride's trials."""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.progress import Progress

from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab import folds
from truebeat.lab.dataset import Cohort, load_rides, rider_names, split_history
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.history import Case, Season, follow
from truebeat.lab.evaluation.rivals.contest import Scores
from truebeat.lab.evaluation.rivals.thesis import Spread
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.trials import Outcome, Task, score_task

SWEEP_EVERY = 4  # test rides; one in so many is scored at every sensitivity
FIELD_EVERY = 2  # test rides; one in so many gets the scenarios and the faults from the field
METERED, NO_POWER, RUNS = "rides", "no_power", "runs"  # the groups of people
RIVER_RIDES = 2  # test rides a rider, drawn with a fixed seed; river takes 50 us a sample


@dataclass(frozen=True, slots=True)
class Plan:
    directory: Path
    models: dict[Path, list[str]]  # the people that each model scores
    no_power: Path | None = None  # cyclists with no meter: no fault is injected there
    runs: Path | None = None
    faults: tuple[str, ...] = tuple(FAULTS)
    seeds: int = 3
    development: bool = False
    sweep: bool = True
    rivals: bool = True
    river: bool = True
    jobs: int = 1

    @property
    def groups(self) -> list[list[str]]:
        """A rival is tuned on the other groups: other folds, or with one model, other riders."""
        riders = rider_names(self.directory)
        folds = [[name for name in names if name in riders] for names in self.models.values()]
        return folds if len(folds) > 1 else [[rider] for rider in folds[0]]

    @property
    def folders(self) -> dict[str, Path]:
        given = {METERED: self.directory, NO_POWER: self.no_power, RUNS: self.runs}
        return {group: folder for group, folder in given.items() if folder}


@dataclass(slots=True)
class Record:
    """All that a run measured, before it is turned into figures."""

    people: dict[str, dict[str, Season]] = field(
        default_factory=lambda: defaultdict(dict)
    )  # by group
    cases: dict[str, Case] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by case, less the rivals' scores
    runs: dict[str, list[Outcome]] = field(default_factory=lambda: defaultdict(list))  # by runner
    # By set of trials, then by rider.
    rivals: dict[str, dict[str, Scores]] = field(default_factory=lambda: defaultdict(dict))

    @property
    def seasons(self) -> dict[str, Season]:
        """Of the riders who have test rides to be given faults."""
        return self.people[METERED]


def fold_models(
    folders: tuple[Path, Path | None, Path | None],
    models: Path,
    chosen: list[int] | None,
    progress: Progress,
    jobs: int,
    effort: float,
) -> dict[Path, list[str]]:
    """The people held out of each chosen fold's model, which is trained first if need be."""
    chosen = sorted(set(chosen or range(folds.FOLDS)))
    if chosen[-1] >= folds.FOLDS:
        raise ValueError(f"expected a fold from 0 to {folds.FOLDS - 1}, got {chosen[-1]}")
    held_out = folds.with_others(folds.stored_split(folders[0], models), _names(*folders[1:]))
    missing = [fold for fold in chosen if not folds.is_trained(models, fold)]
    if missing:
        progress.console.print(f"Training folds {missing} into {models}", markup=False)
        work = [(held_out[fold], folds.fold_dir(models, fold)) for fold in missing]
        with _mapper(min(jobs, len(missing))) as each:
            list(
                progress.track(
                    each(partial(_train, folders, effort), work), len(work), description="Training"
                )
            )
    return {folds.fold_dir(models, fold): held_out[fold] for fold in chosen}


def _names(*folders: Path | None) -> list[str]:
    return sorted({name for folder in folders if folder for name in rider_names(folder)})


def _train(
    folders: tuple[Path, Path | None, Path | None], effort: float, fold: tuple[list[str], Path]
) -> None:
    folds.train_fold(Cohort.load(*folders), *fold, effort)


def chosen_faults(names: list[str] | None) -> tuple[str, ...]:
    for name in names or ():
        if name not in FAULTS:
            raise ValueError(f"expected a fault among {', '.join(FAULTS)}, got {name!r}")
    return tuple(name for name in FAULTS if not names or name in names)


def one_model(
    folders: tuple[Path, Path | None, Path | None], model_dir: Path
) -> dict[Path, list[str]]:
    return {model_dir: _names(*folders)}


@cache
def engine_of(model_dir: Path) -> Engine:
    return Engine.load(model_dir)


def measure(plan: Plan, progress: Progress) -> Record:
    record = Record()
    engine_of.cache_clear()
    people = [
        (group, name, model)
        for group, folder in plan.folders.items()
        for name in rider_names(folder)
        for model, names in plan.models.items()
        if name in names
    ]
    # Longest first, so that no process is left with a long one at the end.
    people.sort(key=lambda person: -_size(plan.folders[person[0]] / person[1]))
    with _mapper(plan.jobs) as each:
        seasons = progress.track(
            each(partial(_follow, plan), people), len(people), description="Learning riders"
        )
        for (group, name, _), season in sorted(zip(people, seasons, strict=True)):
            if season is not None:
                record.people[group][name] = season
        tasks = list(_tasks(plan, record.seasons))
        if not tasks:
            raise ValueError(
                f"found no clean ride among the last 30% of any rider's rides in {plan.directory}; "
                "a clean ride has 15 minutes of heart rate, power and cadence"
            )
        tasks += _run_tasks(plan, record.people.get(RUNS, {}))
        outcomes = progress.track(each(_score, tasks), len(tasks), description="Injecting faults")
        for task, outcome in zip(tasks, outcomes, strict=True):
            if task.case.sport is Sport.RUNNING:
                record.runs[task.case.rider].append(outcome)
                continue
            for name, scores in outcome.rivals.items():
                totals = record.rivals[name].setdefault(task.case.rider, {})
                for key, tally in scores.items():
                    totals.setdefault(key, Tally()).absorb(tally)
            outcome.rivals = {}
            record.cases[task.case.key], record.outcomes[task.case.key] = task.case, outcome
    return record


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


@contextmanager
def _mapper(jobs: int) -> Iterator[Callable[..., Iterator[Any]]]:
    if jobs == 1:
        yield map
        return
    context = multiprocessing.get_context("spawn")  # torch does not survive a fork
    pool = ProcessPoolExecutor(jobs, context, initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _follow(plan: Plan, person: tuple[str, str, Path]) -> Season | None:
    """None for someone from the folders beside, whom the model has seen."""
    group, name, model_dir = person
    sport = Sport.RUNNING if group == RUNS else Sport.CYCLING
    rides = load_rides(plan.folders[group] / name, sport)
    if group == METERED:
        folds.refuse_seen(model_dir, {name: rides})
    elif (folds.runners_seen_by if group == RUNS else folds.seen_by)(model_dir, {name: rides}):
        return None
    if plan.development:
        rides, _ = split_history(rides)
    return follow(engine_of(model_dir), model_dir, name, rides, sport, metered=group == METERED)


def _score(task: Task) -> Outcome:
    return score_task(engine_of(task.case.model_dir), task)


def _tasks(plan: Plan, seasons: dict[str, Season]) -> Iterator[Task]:
    for group in plan.groups:
        others = [ride for name in seasons if name not in group for ride in seasons[name].expected]
        spread = Spread.of(others) if plan.rivals and others else None
        for rider in group:
            cases = seasons[rider].cases
            drawn = np.random.default_rng(0).permutation(len(cases))[:RIVER_RIDES]
            for index, case in enumerate(cases):
                sweep = plan.sweep and index % SWEEP_EVERY == 0
                river = plan.river and bool(others) and index in drawn
                in_field = index % FIELD_EVERY == 0
                yield Task(case, plan.faults, plan.seeds, sweep, spread, river, in_field)


def _run_tasks(plan: Plan, seasons: dict[str, Season]) -> Iterator[Task]:
    """Runs are short and take few faults, so every test run is given them."""
    for season in seasons.values():
        for case in season.cases:
            yield Task(case, plan.faults, plan.seeds, False, None, False, in_field=True)
