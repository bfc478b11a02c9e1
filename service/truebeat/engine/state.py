"""A live ride's state: every stage's record, side by side in one fixed-size row of bytes."""

import hashlib
import threading
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.compiled import Counts, Records, compiled, record
from truebeat.detection import detector, observer
from truebeat.detection.policy import POLICY
from truebeat.detection.windows import WINDOW_STATE
from truebeat.effort.clock import CLOCK, new_clock
from truebeat.effort.inputs import EFFORT, SPORTS, new_effort
from truebeat.heart.predictor import DYNAMICS, PRIOR, new_dynamics

States: TypeAlias = NDArray[np.uint8]  # [rides, STATE_SIZE]

_STAMP = record(stamp=("u1", 8))
_LAYOUT = (_STAMP, PRIOR, POLICY, CLOCK, WINDOW_STATE, *observer.MEMORY, *detector.MEMORY)
_SIZES = np.array([dtype.itemsize for dtype in _LAYOUT])
STATE_SIZE = int(_SIZES.sum())


def stamp_of(model_version: str) -> bytes:
    """A state's first bytes. They name its layout and its model, so a stale one is never read."""
    return hashlib.blake2b(
        f"{model_version} {_LAYOUT}".encode(), digest_size=_STAMP.itemsize
    ).digest()


class Parts(NamedTuple):
    """A batch of states taken apart, in the order of `_LAYOUT`: one array for each stage."""

    stamps: Records
    priors: Records
    policies: Records
    clocks: Records
    windows: Records
    observer: observer.Memory
    detector: detector.Memory
    buffer: NDArray[np.uint8]  # which all the others are views of


class StateTable:
    """The states of many rides, each in a row of its own. Threads may share it, but not a row."""

    def __init__(self, states: States | None = None) -> None:
        self.states = np.zeros((0, STATE_SIZE), np.uint8) if states is None else states.copy()
        self._used = len(self.states)
        self._free: list[int] = []
        self._growing = threading.Lock()

    def add(self) -> int:
        """A row with no state in it."""
        with self._growing:
            if self._free:
                self.states[row := self._free.pop()] = 0
                return row
            if self._used == len(self.states):
                larger = np.zeros((2 * self._used + 1, STATE_SIZE), np.uint8)  # costs once used
                larger[: self._used] = self.states
                self.states = larger
            self._used += 1
            return self._used - 1

    def free(self, row: int) -> None:
        """Takes no lock, so a finaliser may call it."""
        self._free.append(row)

    def __getitem__(self, row: int) -> bytes:
        return bytes(self.states[row])

    def __setitem__(self, row: int, state: bytes) -> None:
        """A state of another size is stale, and so are the zeros that stand for it."""
        with self._growing:
            self.states[row] = np.frombuffer(state, np.uint8) if len(state) == STATE_SIZE else 0

    def take(self, rows: Counts) -> Parts:
        """Copies, which change nothing here until they are `put` back."""
        if len(rows) and not 0 <= rows.min() <= rows.max() < self._used:
            raise IndexError(f"expected rows under {self._used}, got {rows.min()} to {rows.max()}")
        starts = _starts(len(rows))
        buffer = np.empty(len(rows) * STATE_SIZE + 8 * len(_LAYOUT), np.uint8)
        _copy(self.states, rows, buffer, starts, to_parts=True)
        stamps, priors, policies, clocks, windows, *rest = (
            np.ndarray(len(rows), dtype, buffer, start)
            for dtype, start in zip(_LAYOUT, starts.tolist(), strict=True)
        )
        observed = observer.memory_of(*rest[: len(observer.MEMORY)])
        detected = detector.Memory(*rest[len(observer.MEMORY) :])
        return Parts(stamps, priors, policies, clocks, windows, observed, detected, buffer)

    def put(self, rows: Counts, parts: Parts) -> None:
        """The same rows as were taken."""
        with self._growing:
            _copy(self.states, rows, parts.buffer, _starts(len(rows)), to_parts=False)


def _starts(rides: int) -> Counts:
    """Where each stage's array begins, in bytes: on a multiple of 8."""
    sizes = (rides * _SIZES + 7) // 8 * 8
    starts: Counts = sizes.cumsum() - sizes
    return starts


@compiled
def _copy(
    states: States, rows: Counts, buffer: NDArray[np.uint8], starts: Counts, to_parts: bool
) -> None:
    """In one pass over the states, which in a large batch are far more than any cache holds."""
    for ride, row in enumerate(rows):
        offset = 0
        for stage, size in enumerate(_SIZES):
            in_state, in_part = states[row, offset:], buffer[starts[stage] + ride * size :]
            source, target = (in_state, in_part) if to_parts else (in_part, in_state)
            for index in range(size):
                target[index] = source[index]
            offset += size


def prior_of(state: bytes) -> Records:
    return np.frombuffer(bytearray(state), PRIOR, 1, _STAMP.itemsize)


def policy_of(state: bytes) -> Records:
    return np.frombuffer(bytearray(state), POLICY, 1, _STAMP.itemsize + PRIOR.itemsize)


def new_state(stamp: bytes, prior: Records, policy: Records) -> bytes:
    given = {
        _STAMP: stamp,
        PRIOR: prior.tobytes(),
        POLICY: policy.tobytes(),
        CLOCK: new_clock().tobytes(),
        EFFORT: new_effort(SPORTS[prior["sport"][0]]).tobytes(),
        DYNAMICS: new_dynamics().tobytes(),
    }
    return b"".join(given.get(dtype, bytes(dtype.itemsize)) for dtype in _LAYOUT)
