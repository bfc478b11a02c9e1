"""A ride's training figures, from the readings as they came and from the clean values."""

import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import Sensor
from truebeat.core.riders import Profile
from truebeat.core.samples import Results
from truebeat.events import Figures, Summary
from truebeat.report.coverage import faulty_and_missing

# The usual 220 - age at 30. A ride's own peak would not do: it puts every easy ride in zone 5.
DEFAULT_MAX_HEART_RATE = 190.0  # bpm
_ZONE_FLOORS = np.array([50, 60, 70, 80, 90])  # % of the maximum; zone 5 has no ceiling
_ZONE_WEIGHTS = np.array([1, 2, 3, 4, 5])
_SMART_RECORDING = 15.0  # s; a device that is still recording leaves no longer gap
_SLOWEST_RECORDING = 60.0  # s; all-day wearables store a value a minute
_POWER_WINDOW = 30  # s; part of the definition of normalised power


def summarise(results: Results, profile: Profile | None = None) -> Summary:
    """Sum up one ride's results."""
    if np.any(results["t"][1:] < results["t"][:-1]):
        results = results[np.argsort(results["t"], kind="stable")]
    given = profile.max_heart_rate if profile else None
    maximum = given or DEFAULT_MAX_HEART_RATE
    seconds = durations(results["t"])
    # What stands in for a sensor that the ride never had is a guess, and no ground for a figure.
    heart_rate, power = (
        results[f"{name}_clean" if np.isfinite(results[name]).any() else name]
        for name in ("heart_rate", "power")
    )
    read = results["heart_rate"], results["power"]
    before = after = _figures(seconds, *read, maximum)
    if heart_rate.tobytes() != read[0].tobytes() or power.tobytes() != read[1].tobytes():
        after = _figures(seconds, heart_rate, power, maximum)
    return Summary(
        duration=round(float(seconds.sum()), 1),
        max_heart_rate=maximum,
        max_heart_rate_source="profile" if given else "default",
        before=before,
        after=after,
        imputed_power_share=_imputed_power_share(results, seconds),
    )


def _imputed_power_share(results: Results, seconds: NDArray[np.float64]) -> float | None:
    if not np.isfinite(results["power"]).any():
        return None
    faulty, missing = faulty_and_missing(results, seconds, Sensor.POWER)
    if not (imputed := faulty | missing).any():
        return 0.0
    work = seconds * np.fmax(results["power_clean"], 0)
    return round(float(work[imputed].sum() / work.sum()), 4) if work.any() else 0.0


def durations(t: NDArray[np.float64]) -> NDArray[np.float64]:
    """The seconds that each sample stands for: until the next one, unless a pause follows."""
    if len(t) < 2:
        return np.ones(len(t))
    gaps = np.diff(t)
    usual = min(float(np.median(gaps)), _SLOWEST_RECORDING)
    paused = gaps > max(_SMART_RECORDING, 2 * usual)
    return np.append(np.where(paused, usual, gaps), usual)


def _figures(
    seconds: NDArray[np.float64],
    heart_rate: NDArray[np.float32],
    power: NDArray[np.float32],
    maximum: float,
) -> Figures:
    present = np.isfinite(heart_rate) & (seconds > 0)
    beats, weights = heart_rate[present].astype(np.float64), seconds[present]
    zone = np.searchsorted(_ZONE_FLOORS * maximum / 100, beats, side="right")
    in_zones = np.bincount(zone, weights, minlength=len(_ZONE_FLOORS) + 1)[1:]
    # Edwards' summated heart-rate zones, as in La Mela (2019), equation 1.
    load = float(in_zones @ _ZONE_WEIGHTS) / 60
    return Figures(
        time_in_zones=np.round(in_zones, 1).tolist(),
        training_load=round(load, 1) if len(beats) else None,
        mean_heart_rate=round(float(np.average(beats, weights=weights)), 1) if len(beats) else None,
        normalised_power=normalised_power(seconds, power),
    )


def normalised_power(seconds: NDArray[np.float64], power: NDArray[np.float32]) -> float | None:
    """The fourth root of the mean fourth power of the 30-second rolling mean (Coggan).

    Pauses and missing readings are cut out, and the windows step by one second of what is left,
    so the recording rate does not matter.
    """
    present = np.isfinite(power) & (seconds > 0)
    clock = np.r_[0.0, np.cumsum(seconds[present])]
    if clock[-1] < _POWER_WINDOW:
        return None
    work = np.r_[0.0, np.cumsum(np.maximum(power[present], 0) * seconds[present])]
    each_second = np.interp(np.arange(int(clock[-1]) + 1), clock, work)
    rolling = (each_second[_POWER_WINDOW:] - each_second[:-_POWER_WINDOW]) / _POWER_WINDOW
    return round(float(np.mean(np.square(np.square(rolling))) ** 0.25), 1)
