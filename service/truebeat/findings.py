"""A ride's episodes as a person wants them: repeats folded, and what changed most first."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field

from truebeat.anomalies import Anomaly, Cause, Sensor
from truebeat.explanations import explain, explain_repeats
from truebeat.samples import Results
from truebeat.summary import durations


class Finding(BaseModel):
    """The episodes of one sensor with one cause."""

    sensor: Sensor
    cause: Cause
    anomaly_ids: list[str] = Field(description="The one that changed most comes first.")
    change: float = Field(
        description="The beats or the work that their repair moved, as a share of the ride's."
    )
    description: str = Field(description="In plain words; the wording may change.")


def findings(results: Results, anomalies: Sequence[Anomaly]) -> list[Finding]:
    if not anomalies:
        return []
    t, seconds = results["t"], durations(results["t"])
    moved = {}
    for sensor in {anomaly.sensor for anomaly in anomalies}:
        clean, reading = (
            np.nan_to_num(results[sensor.value + suffix]).astype(np.float64)
            for suffix in ("_clean", "")
        )
        moved[sensor] = np.r_[0, np.cumsum(seconds * np.abs(clean - reading))]
        moved[sensor] /= max(seconds @ np.abs(clean), 1.0)

    def end(anomaly: Anomaly) -> float:
        return float(t.max(initial=anomaly.start)) if anomaly.end is None else anomaly.end

    def change(anomaly: Anomaly) -> float:
        first, last = np.searchsorted(t, anomaly.start), np.searchsorted(t, end(anomaly), "right")
        return float(moved[anomaly.sensor][last] - moved[anomaly.sensor][first])

    groups: dict[tuple[Sensor, Cause], list[Anomaly]] = defaultdict(list)
    for anomaly in sorted(anomalies, key=change, reverse=True):
        groups[anomaly.sensor, anomaly.cause].append(anomaly)
    found = [
        Finding(
            sensor=sensor,
            cause=cause,
            anomaly_ids=[anomaly.anomaly_id for anomaly in group],
            change=round(sum(map(change, group)), 6),
            description=explain(group[0])
            if len(group) == 1
            else explain_repeats(group[0], len(group), sum(end(a) - a.start + 1 for a in group)),
        )
        for (sensor, cause), group in groups.items()
    ]
    return sorted(found, key=lambda finding: -finding.change)
