"""Training from end to end: the two models, the population, the scorers and the thresholds."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from truebeat import artifacts
from truebeat.compiled import Floats, Records
from truebeat.detection import windows
from truebeat.detection.intake import take_in
from truebeat.detection.judge import Judge, gather_ride, score_in_hindsight, score_ride
from truebeat.lab.dataset import Riders
from truebeat.lab.training import calibration, population, predictor, scorers, tracking, witnesses
from truebeat.lab.training.clips import Clipper
from truebeat.lab.training.corpus import sound_seasons
from truebeat.lab.training.record import write_record
from truebeat.lab.training.stagings import Repertoire, Stager
from truebeat.model import vo2
from truebeat.model.observation import regress
from truebeat.model.predictor import MODELS, WITH_POWER, Predictor
from truebeat.samples import Samples, Sport

# Called with a stage's name and its number of steps; returns what to call after each step.
Progress = Callable[[str, int], Callable[[], None]]
Seasons = list[list[Samples]]


@dataclass(frozen=True, slots=True)
class Budget:
    """Steps, never seconds, so that a seed gives the same model on a busy machine."""

    with_power: int = 3000
    without_power: int = 1500
    population: int = 30
    live: int = 16000
    hindsight: int = 9000
    tracker: int = 4

    def scaled(self, share: float) -> "Budget":
        least = Budget(25, 25, 2, 50, 50, 1)
        return Budget(
            *(
                max(round(getattr(self, name) * share), getattr(least, name))
                for name in self.__slots__
            )
        )


def _silent(stage: str, steps: int) -> Callable[[], None]:
    return lambda: None


def train(
    riders: Riders,
    out_dir: Path,
    *,
    runs: Riders | None = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> None:
    """Write artifacts that `Engine.load` reads. `effort` scales the length of the training."""
    seasons, running = sound_seasons(riders), sound_seasons(runs or {}, running=True)
    if len(seasons) < 2:
        raise ValueError(
            f"expected two riders or more with sound rides, got {len(seasons)}: a sound ride has "
            "15 minutes of heart rate and power, no jump over 15 bpm and no value held for 90 s"
        )
    budget, progress = Budget().scaled(effort), progress or _silent
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # with more, sums would depend on the number of cores
    fitted = fit_predictor(seasons, budget, rng, progress)
    judge = fit_judge(stage_rides(fitted, seasons, running, rng, progress), budget, rng, progress)
    artifacts.save(out_dir, fitted, judge)
    # These two are fitted on other data, by commands of their own.
    for name in (vo2.FILE_NAME, windows.FILE_NAME):
        if not (out_dir / name).exists():
            shutil.copyfile(artifacts.packaged_dir() / name, out_dir / name)
    write_record(out_dir, seasons, running, seed, effort)


def fit_predictor(
    seasons: Seasons, budget: Budget, rng: Generator, progress: Progress
) -> Predictor:
    lessons = predictor.prepare(seasons, rng)
    models, populations = [], []
    for index in MODELS:
        with_power = index == WITH_POWER
        name = "with power" if with_power else "without power"
        steps = budget.with_power if with_power else budget.without_power
        model, found = predictor.fit(
            lessons,
            with_power=with_power,
            steps=steps,
            rng=rng,
            advance=progress(f"Model {name}", steps),
        )
        embeddings = iter(found.double().numpy())
        dated = [
            [
                population.Dated(
                    float(ride["t"][0]),
                    regress(
                        model,
                        take_in(ride, Sport.CYCLING).effort,
                        ride["heart_rate"],
                        next(embeddings),
                    ),
                )
                for ride in season
            ]
            for season in seasons
        ]
        advance = progress(f"Population {name}", budget.population)
        populations.append(population.fit(dated, steps=budget.population, advance=advance))
        models.append(model.double().requires_grad_(False))
    return Predictor(tuple(models), tuple(populations))


def stage_rides(
    fitted: Predictor, seasons: Seasons, running: Seasons, rng: Generator, progress: Progress
) -> Repertoire:
    stager = Stager(fitted, rng)
    advance = progress("Rides as the judge meets them", sum(map(len, seasons + running)))
    for rider, season in enumerate(seasons + running):
        stager.add_season(
            rider, season, Sport.CYCLING if rider < len(seasons) else Sport.RUNNING, advance
        )
    return stager.repertoire


def fit_judge(repertoire: Repertoire, budget: Budget, rng: Generator, progress: Progress) -> Judge:
    clipper = Clipper(repertoire, rng)
    live = scorers.fit(
        clipper, None, steps=budget.live, advance=progress("Live scorer", budget.live)
    )
    advance = progress("Hindsight scorer", budget.hindsight)
    hindsight = scorers.fit(clipper, live, steps=budget.hindsight, advance=advance)

    def score_live(outlook: Records, scenes: Records) -> Floats:
        return score_ride(live, gather_ride(outlook, scenes))

    advance = progress("Thresholds and tracker", 1)
    calibrate = partial(calibration.fit, repertoire, clipper, rng=rng)
    thresholds = calibrate(score_live), calibrate(partial(score_in_hindsight, live, hindsight))
    tuning = tracking.fit(repertoire.plain, rng, rounds=budget.tracker)
    advance()
    return Judge(live, hindsight, *thresholds, *witnesses.fit(repertoire.testimonies), tuning)
