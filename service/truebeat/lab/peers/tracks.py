"""Rides on an even clock, which is how every paper's model expects them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from truebeat.core.samples import Samples

Floats: TypeAlias = NDArray[np.float32]

# Each channel's plausible range, and the unit that makes it about 1 for a network.
EFFORT = {
    "power": (0.0, 1500.0, 200.0),
    "cadence": (0.0, 200.0, 90.0),
    "speed": (0.0, 30.0, 8.0),
    "grade": (-20.0, 20.0, 5.0),
}
POWER, CADENCE, SPEED, GRADE = range(len(EFFORT))
HEART_RATE_CENTRE = 135.0  # bpm
HEART_RATE_UNIT = 25.0  # bpm

MINUTE = 60  # s
_LONGEST_BRIDGE = 10  # s; Segers interpolates gaps up to this long. Longer ones are rest.
_LONGEST_PAUSE = 300  # s; recovery is nearly over by then, so the rest is skipped
_GRADE_SPAN = 20  # s over which altitude is turned into grade
_LEAST_DISTANCE = 20.0  # m in that span; under it the grade is altimeter noise


@dataclass(frozen=True, eq=False)
class Track:
    """A ride with one row every `step` seconds, in the networks' units."""

    effort: Floats  # [rows, channels]; the mean since the row before
    heart_rate: Floats  # [rows]; NaN where it is missing or hidden
    step: int = 1
    _coarser: dict[int, "Track"] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, samples: Samples) -> Self:
        """Lay out merged samples at 1 Hz; `clock` gives the row that each one lands on."""
        rows = clock(samples)
        seconds = int(rows[-1]) + 1
        columns = {name: _bridge(rows, samples[name], seconds) for name in (*EFFORT, "altitude")}
        if np.isnan(samples["grade"]).all():
            columns["grade"] = _grade(columns["altitude"], columns["speed"])
        effort = [
            np.clip(np.nan_to_num(columns[name]), low, high) / unit
            for name, (low, high, unit) in EFFORT.items()
        ]
        heart_rate = np.full(seconds, np.nan, np.float32)
        read = ~np.isnan(samples["heart_rate"])
        heart_rate[rows[read]] = (samples["heart_rate"][read] - HEART_RATE_CENTRE) / HEART_RATE_UNIT
        return cls(np.stack(effort, axis=1).astype(np.float32), heart_rate)

    def __len__(self) -> int:
        return len(self.heart_rate)

    def every(self, step: int) -> "Track":
        """This 1 Hz track at seconds 0, `step`, 2 `step` and on, to its end or just past it."""
        if step not in self._coarser:
            spare = -(len(self) - 1) % step
            effort = np.pad(self.effort, ((step - 1, spare), (0, 0)), mode="edge")
            heart_rate = np.pad(self.heart_rate, (0, spare), mode="edge")
            means = effort.reshape(-1, step, len(EFFORT)).mean(axis=1)
            self._coarser[step] = Track(means, heart_rate[::step], step)
        return self._coarser[step]

    def cut(self, start: int, stop: int) -> "Track":
        return Track(self.effort[start:stop], self.heart_rate[start:stop], self.step)


def clock(samples: Samples) -> NDArray[np.int64]:
    """Each sample's second of the ride. Long pauses lose whole minutes, so minutes stay put."""
    seconds = np.round(samples["t"] - samples["t"][0]).astype(np.int64)
    excess = np.maximum(np.diff(seconds, prepend=0) - _LONGEST_PAUSE, 0)
    shortened: NDArray[np.int64] = seconds - np.cumsum(excess // MINUTE * MINUTE)
    return shortened


def stack(tracks: Sequence[Track], rows: int | None = None) -> tuple[torch.Tensor, torch.Tensor]:
    """Effort and heart rate as batches, padded at the end with rest and with NaN."""
    rows = rows or max(map(len, tracks))
    effort = np.zeros((len(tracks), rows, len(EFFORT)), np.float32)
    heart_rate = np.full((len(tracks), rows), np.nan, np.float32)
    for index, track in enumerate(tracks):
        effort[index, : len(track)] = track.effort
        heart_rate[index, : len(track)] = track.heart_rate
    return torch.from_numpy(effort), torch.from_numpy(heart_rate)


def to_bpm(predicted: Floats, step: int, seconds: int) -> Floats:
    """A network's output, one row every `step` seconds, as bpm at 1 Hz."""
    fine = np.interp(np.arange(seconds), step * np.arange(len(predicted)), predicted)
    return (HEART_RATE_CENTRE + HEART_RATE_UNIT * fine).astype(np.float32)


def last_known(values: Floats) -> Floats:
    """Each NaN replaced by the value before it, or by 0 when there is none yet."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.nan_to_num(values[latest])


def _bridge(rows: NDArray[np.int64], values: Floats, seconds: int) -> NDArray[np.float64]:
    known = np.isfinite(values)
    if not known.any():
        return np.full(seconds, np.nan)
    at, every = rows[known], np.arange(seconds)
    before = at[np.maximum(np.searchsorted(at, every, side="right") - 1, 0)]
    after = at[np.minimum(np.searchsorted(at, every), len(at) - 1)]
    near = np.maximum(after, every) - np.minimum(before, every) <= _LONGEST_BRIDGE
    return np.where(near, np.interp(every, at, values[known]), np.nan)


def _grade(altitude: NDArray[np.float64], speed: NDArray[np.float64]) -> NDArray[np.float64]:
    earlier = np.maximum(np.arange(len(speed)) - _GRADE_SPAN, 0)
    distance = np.cumsum(np.nan_to_num(speed))
    covered = distance - distance[earlier]
    grade = 100 * (altitude - altitude[earlier]) / np.maximum(covered, _LEAST_DISTANCE)
    return np.where(covered < _LEAST_DISTANCE, 0.0, grade)
