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

from truebeat.engine import Engine
from truebeat.lab import folds
from truebeat.lab.dataset import load_riders, load_rides, rider_names, split_history
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.history import Case, Season, follow
from truebeat.lab.evaluation.rivals.contest import Scores
from truebeat.lab.evaluation.rivals.thesis import Spread
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.trials import Outcome, Task, score_task

SWEEP_EVERY = 4  # test rides; one in so many is scored at every sensitivity
RIVER_RIDES = 2  # test rides a rider, drawn with a fixed seed; river takes 50 us a sample


@dataclass(frozen=True, slots=True)
class Plan:
    directory: Path
    models: dict[Path, list[str]]  # the riders that each model scores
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
        if len(self.models) > 1:
            return list(self.models.values())
        return [[rider] for riders in self.models.values() for rider in riders]


@dataclass(slots=True)
class Record:
    """All that a run measured, before it is turned into figures."""

    seasons: dict[str, Season] = field(default_factory=dict)
    cases: dict[str, Case] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by case, less the rivals' scores
    # By set of trials, then by rider.
    rivals: dict[str, dict[str, Scores]] = field(default_factory=lambda: defaultdict(dict))


def fold_models(
    directory: Path, models: Path, chosen: list[int] | None, runs: Path | None, progress: Progress
) -> dict[Path, list[str]]:
    """The riders held out of each chosen fold's model, which is trained first if need be."""
    chosen = sorted(set(chosen or range(folds.FOLDS)))
    if chosen[-1] >= folds.FOLDS:
        raise ValueError(f"expected a fold from 0 to {folds.FOLDS - 1}, got {chosen[-1]}")
    held_out = folds.stored_split(directory, models)
    missing = [fold for fold in chosen if not folds.is_trained(models, fold)]
    if missing:
        riders, runners = load_riders(directory), load_riders(runs) if runs else None
        for fold in progress.track(missing, description="Training fold models"):
            progress.console.print(f"Training fold {fold} into {models}", markup=False)
            folds.train_fold(riders, held_out[fold], folds.fold_dir(models, fold), runs=runners)
    return {folds.fold_dir(models, fold): held_out[fold] for fold in chosen}


def chosen_faults(names: list[str] | None) -> tuple[str, ...]:
    for name in names or ():
        if name not in FAULTS:
            raise ValueError(f"expected a fault among {', '.join(FAULTS)}, got {name!r}")
    return tuple(name for name in FAULTS if not names or name in names)


def one_model(directory: Path, model_dir: Path) -> dict[Path, list[str]]:
    return {model_dir: rider_names(directory)}


@cache
def engine_of(model_dir: Path) -> Engine:
    return Engine.load(model_dir)


def measure(plan: Plan, progress: Progress) -> Record:
    record = Record()
    engine_of.cache_clear()
    riders = [(model, rider) for model, names in plan.models.items() for rider in names]
    # Longest first, so that no process is left with a long one at the end.
    riders.sort(key=lambda pair: -_size(plan.directory / pair[1]))
    with _mapper(plan.jobs) as each:
        seasons = progress.track(
            each(partial(_follow, plan), riders), len(riders), description="Learning riders"
        )
        record.seasons = dict(sorted(zip((rider for _, rider in riders), seasons, strict=True)))
        tasks = list(_tasks(plan, record.seasons))
        if not tasks:
            raise ValueError(
                f"found no clean ride among the last 30% of any rider's rides in {plan.directory}; "
                "a clean ride has 15 minutes of heart rate, power and cadence"
            )
        outcomes = progress.track(each(_score, tasks), len(tasks), description="Injecting faults")
        for task, outcome in zip(tasks, outcomes, strict=True):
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


def _follow(plan: Plan, model_and_rider: tuple[Path, str]) -> Season:
    model_dir, rider = model_and_rider
    rides = load_rides(plan.directory / rider)
    folds.refuse_seen(model_dir, {rider: rides})
    if plan.development:
        rides, _ = split_history(rides)
    return follow(engine_of(model_dir), model_dir, rider, rides)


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
                yield Task(case, plan.faults, plan.seeds, sweep, spread, river)
