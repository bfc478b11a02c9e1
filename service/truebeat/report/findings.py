"""A ride's episodes as a person wants them: repeats folded, and what changed most first."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from truebeat.core.anomalies import Anomaly, Cause, Detail, Sensor
from truebeat.core.samples import Results
from truebeat.events import Finding
from truebeat.report.coverage import rows_of
from truebeat.report.explanations import explain, explain_repeats
from truebeat.report.summary import durations


def findings(results: Results, anomalies: Sequence[Anomaly]) -> list[Finding]:
    """Notes come after the repairs, the longest first."""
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

    def lasted(anomaly: Anomaly) -> float:
        end = float(t.max(initial=anomaly.start)) if anomaly.end is None else anomaly.end
        return end - anomaly.start + 1

    def change(anomaly: Anomaly) -> float:
        """What moved under a note was moved by a repair that overlaps it."""
        rows, sums = rows_of(anomaly, t), moved[anomaly.sensor]
        return float(sums[rows.stop] - sums[rows.start]) if anomaly.repaired else 0.0

    def weight(anomaly: Anomaly) -> tuple[bool, float]:
        return anomaly.repaired, change(anomaly) if anomaly.repaired else lasted(anomaly)

    groups: dict[tuple[Sensor, Cause, Detail | None, bool], list[Anomaly]] = defaultdict(list)
    for anomaly in sorted(anomalies, key=weight, reverse=True):
        groups[anomaly.sensor, anomaly.cause, anomaly.detail, anomaly.repaired].append(anomaly)
    found = [
        Finding(
            sensor=sensor,
            cause=cause,
            anomaly_ids=[anomaly.anomaly_id for anomaly in group],
            change=round(sum(map(change, group)), 6),
            description=explain(group[0])
            if len(group) == 1
            else explain_repeats(group[0], len(group), sum(map(lasted, group))),
            repaired=repaired,
            detail=detail,
        )
        for (sensor, cause, detail, repaired), group in groups.items()
    ]
    return sorted(found, key=lambda finding: -finding.change)
