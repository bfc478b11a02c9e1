"""A live ride's state: every stage's record, side by side in one fixed-size row of bytes."""

import hashlib
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Records, record
from truebeat.detection.detector import MEMORY, Memory
from truebeat.detection.power import POWER
from truebeat.detection.windows import WINDOW_STATE
from truebeat.model.clock import CLOCK, new_clock
from truebeat.model.effort import EFFORT, SPORTS, new_effort
from truebeat.model.predictor import DYNAMICS, PRIOR, new_dynamics

States: TypeAlias = NDArray[np.uint8]  # [rides, STATE_SIZE]

_STAMP = record(stamp=("u1", 8))
_LAYOUT = (_STAMP, PRIOR, CLOCK, POWER, EFFORT, DYNAMICS, WINDOW_STATE, *MEMORY)
_OFFSETS = np.cumsum([0, *(dtype.itemsize for dtype in _LAYOUT)]).tolist()
STATE_SIZE: int = _OFFSETS[-1]


def stamp_of(model_version: str) -> bytes:
    """A state's first bytes. They name its layout and its model, so a stale one is never read."""
    return hashlib.blake2b(
        f"{model_version} {_LAYOUT}".encode(), digest_size=_STAMP.itemsize
    ).digest()


class Parts(NamedTuple):
    """A batch of states taken apart, in the order of `_LAYOUT`: one array for each stage."""

    stamps: Records
    priors: Records
    clocks: Records
    power: Records
    effort: Records
    dynamics: Records
    windows: Records
    memory: Memory

    @classmethod
    def of(cls, states: States) -> Self:
        bounds = zip(_LAYOUT, _OFFSETS, _OFFSETS[1:], strict=False)
        parts = [states[:, start:end].copy().view(dtype)[:, 0] for dtype, start, end in bounds]
        return cls._make([*parts[: -len(MEMORY)], Memory(*parts[-len(MEMORY) :])])

    def packed(self) -> States:
        parts = (*self[:-1], *self.memory)
        return np.concatenate([part[:, None].view(np.uint8) for part in parts], axis=1)


def new_state(stamp: bytes, prior: Records) -> bytes:
    given = {
        _STAMP: stamp,
        PRIOR: prior.tobytes(),
        CLOCK: new_clock().tobytes(),
        EFFORT: new_effort(SPORTS[prior["sport"][0]]).tobytes(),
        DYNAMICS: new_dynamics().tobytes(),
    }
    return b"".join(given.get(dtype, bytes(dtype.itemsize)) for dtype in _LAYOUT)
