"""A live ride's state: every stage's record, side by side in one fixed-size row of bytes."""

import hashlib
from dataclasses import dataclass, fields
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Records
from truebeat.detection.decision import RESOLVE
from truebeat.detection.episodes import EPISODES
from truebeat.detection.evidence import MEMORY
from truebeat.detection.power import POWER
from truebeat.detection.scorer import RECALL
from truebeat.detection.tracker import TRACK
from truebeat.detection.windows import WINDOW_STATE
from truebeat.model.clock import CLOCK, new_clock
from truebeat.model.effort import EFFORT, SPORTS, new_effort
from truebeat.model.predictor import DYNAMICS, OUTLOOK, new_dynamics

States: TypeAlias = NDArray[np.uint8]  # [rides, STATE_SIZE]

_STAMP = np.dtype([("stamp", "u1", 8)])
_LAYOUT = (
    _STAMP,
    OUTLOOK,
    CLOCK,
    POWER,
    EFFORT,
    DYNAMICS,
    MEMORY,
    RECALL,
    RESOLVE,
    TRACK,
    EPISODES,
    WINDOW_STATE,
)
_OFFSETS = np.cumsum([0, *(dtype.itemsize for dtype in _LAYOUT)]).tolist()
STATE_SIZE: int = _OFFSETS[-1]


def stamp_of(model_version: str) -> bytes:
    """A state's first bytes. They name its layout and its model, so a stale one is never read."""
    return hashlib.blake2b(
        f"{model_version} {_LAYOUT}".encode(), digest_size=_STAMP.itemsize
    ).digest()


@dataclass(frozen=True, slots=True)
class Parts:
    """A batch of states taken apart, in the order of `_LAYOUT`: one array for each stage."""

    stamps: Records
    outlooks: Records
    clocks: Records
    power: Records
    effort: Records
    dynamics: Records
    memories: Records
    recalls: Records
    resolves: Records
    tracks: Records
    episodes: Records
    windows: Records

    @classmethod
    def of(cls, states: States) -> Self:
        bounds = zip(_LAYOUT, _OFFSETS, _OFFSETS[1:], strict=False)
        return cls(*(states[:, start:end].copy().view(dtype)[:, 0] for dtype, start, end in bounds))

    def packed(self) -> States:
        parts = (getattr(self, field.name) for field in fields(self))
        return np.concatenate([part[:, None].view(np.uint8) for part in parts], axis=1)


def new_state(stamp: bytes, outlook: Records) -> bytes:
    given = {
        _STAMP: stamp,
        OUTLOOK: outlook.tobytes(),
        CLOCK: new_clock().tobytes(),
        EFFORT: new_effort(SPORTS[outlook["sport"][0]]).tobytes(),
        DYNAMICS: new_dynamics().tobytes(),
    }
    return b"".join(given.get(dtype, bytes(dtype.itemsize)) for dtype in _LAYOUT)
