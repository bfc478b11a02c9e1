"""One run of training: its seed, its length, and the stages that it has already finished."""

import hashlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import safetensors.numpy
import torch
from numpy.random import Generator

from truebeat.compiled import Floats

# Called with a stage's name and its number of steps; returns what to call after each step.
Progress: TypeAlias = Callable[[str, int], Callable[[], None]]


def silent(stage: str, steps: int) -> Callable[[], None]:
    return lambda: None


@dataclass(frozen=True, slots=True)
class Run:
    seed: int = 0
    effort: float = 1.0  # scales every stage's steps
    progress: Progress = silent
    device: str = "cpu"  # of the heart-rate networks; the rest takes turns with compiled loops
    checkpoints: Path | None = None
    data: str = ""  # a digest of the recordings, so that no checkpoint serves other ones

    def steps(self, usual: float, least: int) -> int:
        """Steps, never seconds, so that a seed gives the same model on a busy machine."""
        return max(round(usual * self.effort), least)

    def seeded(self, stage: str) -> Generator:
        """Seeds torch too. No stage's numbers depend on which others ran before it."""
        rng = np.random.default_rng([self.seed, zlib.crc32(stage.encode())])
        torch.manual_seed(int(rng.integers(2**32)))
        torch.set_num_threads(1)  # with more, sums would depend on the number of cores
        return rng

    def checkpoint(self, stage: str, fit: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        """A stage's weights: those that an interrupted run left, or else what `fit` gives."""
        if self.checkpoints is None:
            return fit()
        key = f"{self.seed} {self.effort} {self.data} {stage}".encode()
        path = self.checkpoints / f"{hashlib.blake2b(key, digest_size=8).hexdigest()}.safetensors"
        if not path.exists():
            arrays = {name: np.ascontiguousarray(array) for name, array in fit().items()}
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(".unfinished")
            draft.write_bytes(safetensors.numpy.save(arrays))
            draft.replace(path)
        return safetensors.numpy.load(path.read_bytes())
