"""The one interface that every peer model has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from truebeat.lab.networks import optimise
from truebeat.lab.peers.tracks import Floats, Track, to_bpm

Riders: TypeAlias = Sequence[Sequence[Track]]  # each rider's clean rides, in time order


@dataclass(frozen=True, slots=True)
class Case:
    """A ride to predict, with the rider's earlier ones. What the peer may not see is NaN."""

    history: Sequence[Track]
    ride: Track


class Peer(nn.Module, ABC):
    """A model of heart rate. All that it learns is in its `state_dict`."""

    steps: ClassVar[int] = 0  # gradient steps in the full training budget

    @abstractmethod
    def fit(self, riders: Riders, rng: np.random.Generator, budget: float = 1.0) -> None:
        """Learn from these riders, taking the share `budget` of `steps`."""

    @abstractmethod
    def predict(self, cases: Sequence[Case]) -> list[Floats]:
        """Heart rate in bpm for every second of each ride."""


class NeuralPeer(Peer):
    """A peer that is trained by gradient descent, on a clock that ticks every `step` seconds."""

    step: ClassVar[int]
    batch: ClassVar[int] = 32
    learning_rate: ClassVar[float]
    weight_decay: ClassVar[float] = 1e-5

    @abstractmethod
    def loss(self, cases: Sequence[Case], rng: np.random.Generator) -> Tensor:
        """The training loss on cases whose heart rate is all there."""

    @abstractmethod
    def forward(self, cases: Sequence[Case]) -> Tensor:
        """Heart rate in the networks' units, as [cases, ticks]."""

    def fit(self, riders: Riders, rng: np.random.Generator, budget: float = 1.0) -> None:
        cases = [Case(rides[:index], ride) for rides in riders for index, ride in enumerate(rides)]
        # Halfway between counting riders and counting rides: a few riders own most rides.
        weights = np.array([len(rides) ** -0.5 for rides in riders for _ in rides])

        def batch_loss(_: float) -> Tensor:
            drawn = rng.choice(len(cases), self.batch, p=weights / weights.sum())
            return self.loss([cases[index] for index in drawn], rng)

        optimise(
            self,
            batch_loss,
            steps=max(round(self.steps * budget), 1),
            learning_rate=self.learning_rate,
            weight_decay=self.weight_decay,
        )

    def predict(self, cases: Sequence[Case]) -> list[Floats]:
        self.eval()
        with torch.no_grad():
            predicted = self(cases).numpy()
        return [
            to_bpm(row, self.step, len(case.ride))
            for row, case in zip(predicted, cases, strict=True)
        ]
