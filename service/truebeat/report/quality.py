"""How far each of a ride's sensors can be trusted, and what its owner might do about it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import Anomaly, Sensor, Verdict
from truebeat.core.samples import Results
from truebeat.core.sensors import SensorRecord, Sensors
from truebeat.events import Quality, QualityStatus, SensorQuality
from truebeat.report.advice import advise
from truebeat.report.coverage import faulty_and_missing, under
from truebeat.report.summary import durations
from truebeat.rider.reliability import record_of

_NEGLIGIBLE = 0.02  # share missing; a strap takes a moment to wake
_UNRELIABLE = 0.4  # share faulty or missing, from which the figures rest much on estimates


def assess(
    results: Results,
    anomalies: Sequence[Anomaly],
    verdict: Verdict,
    sensors: Sensors,
    records: Sequence[SensorRecord],
) -> Quality:
    t, seconds = results["t"], durations(results["t"])

    def share(rows: NDArray[np.bool_]) -> float:
        return float(seconds[rows].sum() / seconds.sum())

    def of(sensor: Sensor) -> SensorQuality:
        if not np.isfinite(results[sensor.value]).any():
            return SensorQuality(
                status="absent", faulty_share=0, missing_share=1, advice=None, noted_share=0
            )
        faulty, missing = map(share, faulty_and_missing(results, seconds, sensor))
        status: QualityStatus = "repaired" if faulty or missing >= _NEGLIGIBLE else "good"
        if faulty + missing >= _UNRELIABLE or verdict.value == sensor.value:
            status = "unreliable"
        record = record_of(tuple(records), sensor, sensors)
        its = [anomaly for anomaly in anomalies if anomaly.sensor is sensor]
        repairs, notes = [a for a in its if a.repaired], [a for a in its if not a.repaired]
        return SensorQuality(
            status=status,
            faulty_share=_rounded(faulty),
            missing_share=_rounded(missing),
            advice=None if status == "good" else advise(repairs, record, t),
            noted_share=_rounded(share(under(notes, t))),
        )

    return Quality(heart_rate=of(Sensor.HEART_RATE), power=of(Sensor.POWER))


def in_words(quality: SensorQuality) -> str:
    """For example, "unreliable: 68% faulty, 3% missing", or "good: 40% noted"."""
    shares = {"faulty": quality.faulty_share, "missing": quality.missing_share}
    if quality.status in ("good", "absent"):
        shares = {}
    shares["noted"] = quality.noted_share
    told = ", ".join(f"{percent(share)} {name}" for name, share in shares.items() if share)
    return f"{quality.status}: {told}" if told else quality.status


def _rounded(share: float) -> float:
    return max(round(share, 4), 0.0001) if share else 0.0


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"
