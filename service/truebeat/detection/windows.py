"""Unusual five-minute windows of heart rate alone, after Sivan's contractive autoencoder.

The network has learned to redraw ordinary windows from a few numbers; a window that it cannot
redraw is flagged. It sees a window's shape and not its level, so a slow night or a hard workout
is not unusual in itself, and neither is a reading that is steadily wrong. Unusual is not faulty:
its episodes are notes, and their cause is always `unknown`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from truebeat.core.anomalies import (
    WINDOW_ID_PREFIX,
    Anomaly,
    Cause,
    Evidence,
    Extent,
    Sensor,
    State,
    episode_id,
    standing,
)
from truebeat.core.samples import Results, Status

FILE_NAME = "windows.safetensors"
_FORMAT = 1

SLOT = 10  # s
SLOTS = 30  # in a window; windows start on multiples of five minutes of the samples' clock
_LONGEST_HOLE = 3  # empty slots in a row; what the heart did in a longer gap is anybody's guess
_HEART_RATE = (20.0, 300.0)  # bpm; readings are clipped to this, to keep the logarithm finite

WINDOW_STATE = np.dtype(
    [
        ("window", "<f8"),  # the number of the window being filled
        ("first", "<f8"),  # the times of its first and last rows
        ("last", "<f8"),
        ("episode_start", "<f8"),
        ("episode_end", "<f8"),
        ("confidence", "<f8"),  # of the open episode; 0 when there is none
        ("readings", "<f8", (2,)),  # the sum of that episode's slots in bpm, and their count
        ("slots", "<u2", (SLOTS,)),  # the last trusted reading in each, in tenths; 0 for none
        ("started", "u1"),
    ],
    align=True,
)


@dataclass(frozen=True, slots=True, eq=False)
class WindowDetector:
    layers: list[tuple[NDArray[np.float32], NDArray[np.float32]]]  # weights and biases
    threshold: float  # the largest ordinary error

    @classmethod
    def load(cls, model_dir: Path) -> Self:
        path = model_dir / FILE_NAME
        try:
            stored = safetensors.numpy.load(path.read_bytes())
            if stored["format"].item() != _FORMAT:
                raise ValueError(f"expected format {_FORMAT}, got {stored['format'].item()}")
            count = sum(name.startswith("weight.") for name in stored)
            layers = [
                (stored[f"weight.{index}"], stored[f"bias.{index}"]) for index in range(count)
            ]
            judge = cls(layers, float(stored["threshold"].item()))
            if not (layers and judge.threshold > 0 and np.isfinite(judge.error(np.zeros(SLOTS)))):
                raise ValueError("expected finite weights and a positive threshold")
        except (OSError, KeyError, ValueError, SafetensorError) as error:
            raise ValueError(f"cannot load the window model {path}: {error}") from error
        return judge

    def save(self, model_dir: Path) -> None:
        stored = {"format": np.array([_FORMAT]), "threshold": np.array([self.threshold])}
        for index, (weight, bias) in enumerate(self.layers):
            stored |= {f"weight.{index}": weight, f"bias.{index}": bias}
        (model_dir / FILE_NAME).write_bytes(safetensors.numpy.save(stored))

    def step(self, state: NDArray[np.void], results: Results) -> list[tuple[int, Anomaly]]:
        """Take one ride's new rows, changing its one-element `state` in place.

        A window is judged at the first row past it. Gives that row with each change it brings.
        """
        ride = state[0]
        changes = []
        for row, window, rows in _by_window(results):
            if not ride["started"] or window != ride["window"]:
                adjoins = window == ride["window"] + 1
                changes += [(row, change) for change in self._end_window(ride, adjoins=adjoins)]
                ride["started"], ride["window"], ride["first"] = True, window, rows["t"][0]
                ride["slots"] = 0
            ride["last"] = rows["t"][-1]
            _fill(ride["slots"], rows)
        return changes

    def review(self, results: Results) -> list[Anomaly]:
        """A whole ride's episodes, all closed. The last window is judged too."""
        state = np.zeros(1, WINDOW_STATE)
        changes = [change for _, change in self.step(state, results)]
        return standing(changes + self._end_window(state[0], adjoins=False))

    def error(self, shape: NDArray[np.float64]) -> float:
        """The root mean square of what the network cannot redraw; 0.01 is about 1% of a reading."""
        redrawn = shape
        for weight, bias in self.layers[:-1]:
            redrawn = np.maximum(weight @ redrawn + bias, 0)
        weight, bias = self.layers[-1]
        return float(np.sqrt(np.mean((weight @ redrawn + bias - shape) ** 2)))

    def _end_window(self, ride: np.void, *, adjoins: bool) -> list[Anomaly]:
        shape = _shape(ride["slots"])
        error = 0.0 if shape is None else self.error(shape)
        flagged = error > self.threshold
        changes = []
        if flagged:
            opens = not ride["confidence"]
            # A half at the threshold, and nearer to 1 the further past it: a rank, not a chance.
            confidence = round(error / (error + self.threshold), 2)
            ride["confidence"] = max(ride["confidence"], confidence)
            ride["episode_end"] = ride["last"]
            slots = ride["slots"].sum() / 10, np.count_nonzero(ride["slots"])
            ride["readings"] = ride["readings"] * (not opens) + slots
            if opens:
                ride["episode_start"] = ride["first"]
                changes.append(replace(_episode(ride), state=State.OPENED, end=None))
        if ride["confidence"] and not (flagged and adjoins):
            changes.append(_episode(ride))
            ride["confidence"] = 0
        return changes


def shapes(results: Results) -> dict[int, NDArray[np.float64]]:
    """What the network is shown of each window that can be judged, by the window's number."""
    found = {}
    for _, window, rows in _by_window(results):
        slots = np.zeros(SLOTS, np.uint16)
        _fill(slots, rows)
        if (shape := _shape(slots)) is not None:
            found[int(window)] = shape
    return found


def _by_window(results: Results) -> Iterator[tuple[int, float, Results]]:
    """Each run of rows in one window: its first row, the window's number, and the rows."""
    if len(results) == 0:
        return
    windows = results["t"] // (SLOT * SLOTS)
    edges = (windows[1:] != windows[:-1]).nonzero()[0] + 1
    for start, stop in pairwise([0, *edges.tolist(), len(results)]):
        yield start, windows[start], results[start:stop]


def _fill(slots: NDArray[np.uint16], rows: Results) -> None:
    # A reading that is already flagged is left out, so that one fault is not reported twice.
    trusted = (rows["heart_rate_status"] == Status.OK.value) & (rows["heart_rate"] > 0)
    tenths = np.rint(10 * rows["heart_rate"][trusted].clip(*_HEART_RATE))
    slots[(rows["t"][trusted] // SLOT % SLOTS).astype(np.intp)] = tenths


def _shape(slots: NDArray[np.uint16]) -> NDArray[np.float64] | None:
    """The logarithm of the readings less its mean, or None for a window with a long gap."""
    filled = slots.nonzero()[0]
    if np.diff(filled, prepend=-1, append=SLOTS).max() > _LONGEST_HOLE + 1:
        return None
    logs = np.interp(np.arange(SLOTS), filled, np.log(slots[filled] / 10))
    shape: NDArray[np.float64] = logs - logs.mean()
    return shape


def _episode(ride: np.void) -> Anomaly:
    start = float(ride["episode_start"])
    return Anomaly(
        f"{WINDOW_ID_PREFIX}{episode_id(Sensor.HEART_RATE, start)}",
        State.CLOSED,
        Sensor.HEART_RATE,
        Extent.SUBSEQUENCE,
        Cause.UNKNOWN,
        start,
        float(ride["episode_end"]),
        float(ride["confidence"]),
        repaired=False,
        evidence=Evidence(round(float(ride["readings"][0] / ride["readings"][1]), 1), None),
    )
