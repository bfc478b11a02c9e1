"""How far each of a ride's sensors can be trusted, and what its owner might do about it."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from truebeat.advice import advise
from truebeat.anomalies import Anomaly, Sensor, Verdict
from truebeat.reliability import record_of
from truebeat.samples import Results, Status
from truebeat.sensors import SensorRecord, Sensors
from truebeat.summary import durations

QualityStatus: TypeAlias = Literal["good", "repaired", "unreliable", "absent"]

_SPARSE = 10.0  # s without a reading that may be only how a device samples
_NEGLIGIBLE = 0.02  # share missing; a strap takes a moment to wake
_UNRELIABLE = 0.4  # share faulty or missing, from which the figures rest much on estimates


class SensorQuality(BaseModel):
    status: QualityStatus = Field(
        description="`good`: no reading was flagged, and under 2% is missing. `unreliable`: 40% or "
        "more is faulty or missing. `absent`: the ride never had this sensor."
    )
    faulty_share: float = Field(description="Of the recorded time.")
    missing_share: float = Field(description="Of the recorded time, in gaps of over 10 s.")
    advice: str | None = Field(description="One sentence about the sensor; the wording may change.")


class Quality(BaseModel):
    heart_rate: SensorQuality
    power: SensorQuality

    @property
    def statuses(self) -> dict[Sensor, QualityStatus]:
        return {Sensor.HEART_RATE: self.heart_rate.status, Sensor.POWER: self.power.status}


def assess(
    results: Results,
    anomalies: Sequence[Anomaly],
    verdict: Verdict,
    sensors: Sensors,
    records: Sequence[SensorRecord],
) -> Quality:
    seconds = durations(results["t"])

    def of(sensor: Sensor) -> SensorQuality:
        if not np.isfinite(results[sensor.value]).any():
            return SensorQuality(status="absent", faulty_share=0, missing_share=1, advice=None)
        faulty, missing = _shares(results, seconds, sensor)
        status: QualityStatus = "repaired" if faulty or missing >= _NEGLIGIBLE else "good"
        if faulty + missing >= _UNRELIABLE or verdict.value == sensor.value:
            status = "unreliable"
        record = record_of(tuple(records), sensor, sensors)
        its = [anomaly for anomaly in anomalies if anomaly.sensor is sensor]
        return SensorQuality(
            status=status,
            faulty_share=_rounded(faulty),
            missing_share=_rounded(missing),
            advice=None if status == "good" else advise(its, record, results["t"]),
        )

    return Quality(heart_rate=of(Sensor.HEART_RATE), power=of(Sensor.POWER))


def in_words(quality: SensorQuality) -> str:
    """For example, "unreliable: 68% faulty, 3% missing"."""
    shares = {"faulty": quality.faulty_share, "missing": quality.missing_share}
    told = [f"{percent(share)} {name}" for name, share in shares.items() if share]
    if quality.status in ("good", "absent"):
        return quality.status
    return f"{quality.status}: {', '.join(told)}"


def _shares(results: Results, seconds: NDArray[np.float64], sensor: Sensor) -> tuple[float, float]:
    """A reading stands for the time to the next, so it does not matter how gaps are written."""
    status = results[f"{sensor.value}_status"]
    if (status == Status.OK.value).all():
        return 0.0, 0.0
    unread: NDArray[np.bool_] = status == Status.MISSING.value
    since = np.cumsum(~unread)  # the reading that each row follows, from 1
    gap = np.bincount(since, seconds * unread)[since] > _SPARSE
    faulty = np.r_[False, status[~unread] == Status.ANOMALOUS.value][since] & ~(unread & gap)
    # A meter that sleeps while the cranks stand still has lost nothing.
    missing = unread & gap & (results[f"{sensor.value}_clean"] != 0)
    return float(seconds @ faulty / seconds.sum()), float(seconds @ missing / seconds.sum())


def _rounded(share: float) -> float:
    return max(round(share, 4), 0.0001) if share else 0.0


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"
