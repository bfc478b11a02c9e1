"""Real faults: recordings that carry a second, better sensor beside the one that is judged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from truebeat.anomalies import Sensor
from truebeat.engine import Engine
from truebeat.lab.dataset import read_recording, ride_files, ride_name, rider_names
from truebeat.lab.evaluation.faults import Series
from truebeat.lab.evaluation.views import VIEWS, View, judge_and_review, start
from truebeat.riders import Embedding
from truebeat.samples import Sport, merge

FAULTY = 4.0  # bpm off, from which a recording is faulty
MISALIGNED = ("wrist_a/ride-0219",)  # its two clocks may not agree, so no total counts it


@dataclass(frozen=True, slots=True)
class Paired:
    name: str
    sensor: Sensor
    reference: Series  # row for row with the views
    views: dict[str, View]

    def figures(self) -> dict[str, Any]:
        """Errors over the seconds that both sensors have, and over those the judged one lacks."""
        reading = self.views["final"].results[self.sensor.value]
        known = ~np.isnan(self.reference)
        both, gaps = known & ~np.isnan(reading), known & np.isnan(reading)

        def error(values: Series, rows: Any) -> float | None:
            errors = np.abs(np.nan_to_num(values[rows]) - self.reference[rows])
            return float(errors.mean()) if len(errors) else None

        clean = {name: self.views[name].results[f"{self.sensor.value}_clean"] for name in VIEWS}
        return {
            "sensor": self.sensor.value,
            "before": error(reading, both),
            **{name: error(values, both) for name, values in clean.items()},
            "flagged": float(self.views["final"].flags(self.sensor).mean()),
            "missing": float(gaps.mean()),
            "in_gaps": error(clean["final"], gaps),
            "verdict": self.views["final"].verdict.value,
        }


def figures_of(engine: Engine, recordings: list[Paired]) -> dict[str, Any]:
    each = {recording.name: recording.figures() for recording in recordings}
    return {"model": engine.version, "recordings": each, "totals": totals(each)}


def totals(recordings: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """From each recording's figures: the faulty ones' mean errors, and the most harm done."""
    scored = [
        each
        for name, each in recordings.items()
        if each["sensor"] == Sensor.HEART_RATE
        and each["before"] is not None
        and name not in MISALIGNED
    ]
    faulty = [each for each in scored if each["before"] > FAULTY]

    def mean(key: str) -> float | None:
        return float(np.mean([each[key] for each in faulty])) if faulty else None

    def harm(view: str) -> float | None:
        return max((each[view] - each["before"] for each in scored), default=None)

    views = {view: {"error": mean(view), "harm": harm(view)} for view in VIEWS}
    return {"faulty": len(faulty), "before": mean("before"), **views}


def judge_paired(engine: Engine, directory: Path) -> list[Paired]:
    """Each wearer starts unknown and is learned file by file, from the judged sensor alone.

    Their clocks start at 0, so names give the order. A name that starts with `run` is a run.
    """
    judged = []
    for wearer in rider_names(directory):
        embeddings: dict[Sport, Embedding] = {}
        for path in ride_files(directory / wearer):
            recording = read_recording(path)
            sensor = next((s for s in Sensor if f"{s.value}_reference" in recording.extras), None)
            if sensor is None:
                raise ValueError(f"expected heart_rate_reference or power_reference in {path}")
            samples, beside = merge(recording.samples), recording.samples.copy()
            beside[sensor.value] = recording.extras[f"{sensor.value}_reference"]
            sport = Sport.RUNNING if path.name.startswith("run") else Sport.CYCLING
            state = start(engine, samples, embeddings.get(sport), sport)
            views, review = judge_and_review(engine, state, samples)
            embeddings[sport] = engine.learn(embeddings.get(sport), review)
            reference = merge(beside)[sensor.value]
            judged.append(Paired(f"{wearer}/{ride_name(path)}", sensor, reference, views))
    return judged
