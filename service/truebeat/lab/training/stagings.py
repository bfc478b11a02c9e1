"""Stagings: training rides as the judge would meet them, each under several circumstances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats, Records
from truebeat.detection.hindsight import stage
from truebeat.detection.intake import take_in
from truebeat.detection.meter import testify
from truebeat.lab.training.corpus import DROPS, without
from truebeat.lab.training.faults import smoothed
from truebeat.model.effort import RUNNING_COST
from truebeat.model.learner import Learner, Lesson
from truebeat.model.predictor import Predictor
from truebeat.riders import Embedding, Profile
from truebeat.samples import Samples, Sport

_PLAIN = 7200  # samples
_ALTERED = 3000
_KNOWN_AFTER = 4  # rides


@dataclass(frozen=True, slots=True)
class Staging:
    rider: int
    outlook: Records
    scenes: Records
    log_scale: Floats  # of the meter, for each sample


@dataclass(frozen=True, slots=True)
class Repertoire:
    plain: list[Staging]  # as recorded, with the rider as well known as they were by then
    altered: list[Staging]  # a newcomer, fewer channels, sparse samples, daily wear
    runs: list[Staging]  # real runs, and rides dressed as runs, since runners are few
    miscaled: list[Staging]
    testimonies: list[Floats]  # about the meter on plain rides, where it is taken to be right


class Stager:
    def __init__(self, predictor: Predictor, rng: Generator) -> None:
        self._predictor, self._rng = predictor, rng
        self._learner = Learner(predictor, "training")
        self.repertoire = Repertoire([], [], [], [], [])

    def add_season(
        self, rider: int, rides: list[Samples], sport: Sport, advance: Callable[[], None]
    ) -> None:
        """Meet a rider's rides in order, learning each as the service would."""
        known = new = Embedding()
        for number, whole in enumerate(rides):
            ride = whole[:_PLAIN]
            intake = take_in(ride, sport)
            t = float(ride["t"][0])
            outlook = self._learner.outlook(t, sport, known, Profile())
            scenes = stage(self._predictor, outlook, intake)
            plain = Staging(rider, outlook, scenes, np.zeros(len(ride), np.float32))
            (self.repertoire.plain if sport is Sport.CYCLING else self.repertoire.runs).append(
                plain
            )
            if outlook["knows_meter"][0]:
                testimony = testify(
                    self._predictor,
                    outlook[0],
                    intake.effort,
                    ride["heart_rate"],
                    scenes["expected"],
                    scenes["has_power"] > 0.5,
                )
                self.repertoire.testimonies.append(testimony)
                if number >= _KNOWN_AFTER:
                    self.repertoire.miscaled.append(self._miscaled(rider, ride, outlook))
            altered = self._altered(rider, ride, sport, known, new)
            (self.repertoire.altered if sport is Sport.CYCLING else self.repertoire.runs).append(
                altered
            )
            if sport is Sport.CYCLING and number % 3 == 0:
                self.repertoire.runs.append(self._as_run(rider, ride, known if number % 2 else new))

            lesson = Lesson(t, sport, Profile(), intake.effort, ride["heart_rate"])
            known = self._learner.learn(known, lesson)
            # Every few rides the same rider is met afresh, to show the judge many newcomers.
            if number % 6 < 2:
                new = self._learner.learn(new, lesson)
            elif number % 6 == 3:
                new = Embedding()
            advance()

    def _staged(self, rider: int, ride: Samples, sport: Sport, outlook: Records) -> Staging:
        scenes = stage(self._predictor, outlook, take_in(ride, sport))
        return Staging(rider, outlook, scenes, np.zeros(len(ride), np.float32))

    def _as_run(self, rider: int, whole: Samples, embedding: Embedding) -> Staging:
        """The speed that would cost a runner this power, and a step that quickens with it."""
        rng, ride = self._rng, without(whole[:_ALTERED], ("altitude", "grade"))
        power = smoothed(np.nan_to_num(ride["power"]).astype(np.float64), 4.0)
        pace = smoothed(power, 20.0) / max(power.mean(), 1.0)
        strides = rng.uniform(80, 94) + rng.uniform(2, 9) * (pace - 1) + rng.normal(0, 1, len(ride))
        ride["speed"], ride["power"] = power / RUNNING_COST, np.nan
        ride["cadence"] = np.where(pace > 0.3, np.rint(strides), rng.choice([0, 55]))
        if rng.random() < 0.4:
            ride = without(ride, ("speed",) if rng.random() < 0.75 else ("speed", "cadence"))
        outlook = self._learner.outlook(float(ride["t"][0]), Sport.RUNNING, embedding, Profile())
        return self._staged(rider, ride, Sport.RUNNING, outlook)

    def _miscaled(self, rider: int, whole: Samples, outlook: Records) -> Staging:
        rng, ride = self._rng, whole[:_ALTERED].copy()
        if rng.random() < 0.2:
            ride = without(ride, DROPS[rng.integers(len(DROPS))])
        scale = rng.choice(
            [0.5, rng.uniform(0.4, 0.7), rng.uniform(1.45, 2.1)], p=[0.55, 0.25, 0.2]
        )
        start = 0 if rng.random() < 0.45 else int(rng.integers(len(ride) // 6, 2 * len(ride) // 3))
        end = len(ride) if rng.random() < 0.75 else start + int(rng.integers(500, 1500))
        ride["power"][start:end] = np.rint(ride["power"][start:end] * scale)
        staging = self._staged(rider, ride, Sport.CYCLING, outlook)
        staging.log_scale[start:end] = np.log(scale)
        return staging

    def _altered(
        self, rider: int, whole: Samples, sport: Sport, known: Embedding, new: Embedding
    ) -> Staging:
        rng = self._rng
        # Recordings also begin in the middle of a ride, with the heart already high.
        start = int(rng.integers(max(len(whole) - 900, 1))) if rng.random() < 0.25 else 0
        ride = whole[start : start + _ALTERED].copy()
        embedding = new if rng.random() < 0.6 else known
        if not embedding.rides_learned:
            ride["power"] *= np.exp(rng.normal(-0.15, 0.4))
            ride["speed"] *= np.exp(rng.normal(-0.05, 0.15))
        form = rng.random()
        if form < 0.2:
            ride = without(ride, DROPS[rng.integers(len(DROPS))])
        elif form < 0.42:
            ride = without(ride, ("power", *((), *DROPS)[rng.integers(len(DROPS) + 1)]))
        elif form < 0.5:
            sport, embedding = Sport.DAILY, Embedding()
            ride = without(ride, ("power", *DROPS[-1]))
            ride["heart_rate"] = np.rint(ride["heart_rate"] * rng.uniform(0.35, 1.0))
        if sport is Sport.RUNNING and rng.random() < 0.5:
            ride = without(ride, ("speed", "altitude"))
        if rng.random() < (0.7 if sport is Sport.DAILY else 0.08):
            steps = rng.integers(1, 16 if sport is Sport.DAILY else 8, size=len(ride)).cumsum()
            ride = ride[steps[steps < len(ride)]]
        elif rng.random() < 0.15:
            # A hole in the recording, through which the rider rode on.
            hole = int(rng.integers(len(ride)))
            ride = np.delete(ride, np.s_[hole : hole + int(rng.integers(12, 300))])
        outlook = self._learner.outlook(float(ride["t"][0]), sport, embedding, Profile())
        return self._staged(rider, ride, sport, outlook)
