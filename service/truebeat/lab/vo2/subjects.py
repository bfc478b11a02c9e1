"""People whose oxygen uptake was measured through a mask."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import savgol_filter

from truebeat.core.samples import CHANNELS, Samples, pack
from truebeat.heart.vo2 import lag

_SMOOTHING = (15, 3)  # Gahtan's Savitzky-Golay window and order, against breath-to-breath noise
_KINETICS = 40.0  # s; a usual time constant of oxygen uptake
_WORKING = 60.0  # W; above the warm-up, where the cost of a watt can be read off
# A litre of oxygen gives 20.9 kJ, so a watt costs 2.87 ml/min at an efficiency of 1. Muscle
# does not reach 0.35: a test that says so has lost air past the mask.
_LEAST_COST = 2.87 / 0.35  # ml/min/W
_QUIET = 5  # percentile of the smoothed heart rate that stands in for the resting one


@dataclass(frozen=True, slots=True, eq=False)
class Subject:
    name: str
    mass: float  # kg
    age: float | None  # years
    samples: Samples  # 1 Hz
    vo2: NDArray[np.float64]  # ml/min, smoothed; NaN where it was not measured

    @property
    def is_sound(self) -> bool:
        """False for a cycling test in which a watt costs less oxygen than it can."""
        working = (self.samples["power"] > _WORKING) & ~np.isnan(self.vo2)
        if not working.any():
            return True
        power = lag(self.samples["t"], np.nan_to_num(self.samples["power"]), _KINETICS)
        return bool(np.polyfit(power[working], self.vo2[working], 1)[0] >= _LEAST_COST)

    @property
    def resting_heart_rate(self) -> float:
        heart_rate = self.samples["heart_rate"]
        smooth = savgol_filter(heart_rate[~np.isnan(heart_rate)], _SMOOTHING[0], 0)
        return float(np.percentile(smooth, _QUIET))

    def error(self, estimate: NDArray[np.floating]) -> float:
        """The mean absolute percentage error, over the seconds that have both values."""
        return float(100 * np.nanmean(np.abs(estimate / self.vo2 - 1)))


def load_subjects(folder: Path) -> list[Subject]:
    """`folder` holds subjects.csv, and for each subject a folder with one recording."""
    try:
        with (folder / "subjects.csv").open(newline="") as listing:
            return [_load(folder, row) for row in csv.DictReader(listing)]
    except (OSError, KeyError, ValueError) as error:
        raise ValueError(f"cannot read the subjects in {folder}: {error}") from error


def _load(folder: Path, row: dict[str, str]) -> Subject:
    (path,) = (folder / row["subject"]).iterdir()
    table = np.genfromtxt(path, delimiter=",", names=True)
    columns = table.dtype.names or ()
    samples = pack(table["t"], **{name: table[name] for name in CHANNELS if name in columns})
    measured = table["vo2"] > 0
    vo2 = np.full(len(table), np.nan)
    vo2[measured] = savgol_filter(table["vo2"][measured], *_SMOOTHING)
    age = float(row["age"]) if row["age"] else None
    return Subject(row["subject"], float(row["mass"]), age, samples, vo2)
