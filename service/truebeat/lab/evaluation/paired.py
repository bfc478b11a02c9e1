"""Real faults: recordings that carry a second, better sensor beside the one that is judged."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from truebeat.core.anomalies import Sensor
from truebeat.core.riders import Embedding
from truebeat.core.samples import DATED_FROM, Samples, merge
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.dataset import read_recording, ride_files, ride_name, rider_names
from truebeat.lab.evaluation.shapes import Series
from truebeat.lab.evaluation.views import VIEWS, View, judge_and_review, start

FAULTY = 4.0  # bpm off, from which a recording is faulty
MISALIGNED = ("wrist_a/ride-0219",)  # its two clocks may not agree, so no total counts it
# Real rides carry a date, and the engine reads the hour and the time since the last one from it.
FIRST_START = datetime(2024, 3, 1, 10, tzinfo=UTC)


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


def dated(samples: Samples, number: int) -> Samples:
    """A wearer's `number`th recording, from 0. Undated ones start a day apart, at 10:00 UTC."""
    moved = samples.copy()
    if (first := moved["t"].min()) < DATED_FROM:
        moved["t"] += (FIRST_START + timedelta(days=number)).timestamp() - first
    return moved


def judge_paired(engine: Engine, directory: Path) -> list[Paired]:
    """Each wearer starts unknown and is learned file by file, from the judged sensor alone.

    Names give the order. A name that starts with `run` is a run.
    """
    judged = []
    for wearer in rider_names(directory):
        embeddings: dict[Sport, Embedding] = {}
        for number, path in enumerate(ride_files(directory / wearer)):
            recording = read_recording(path)
            sensor = next((s for s in Sensor if f"{s.value}_reference" in recording.extras), None)
            if sensor is None:
                raise ValueError(f"expected heart_rate_reference or power_reference in {path}")
            beside = dated(recording.samples, number)
            samples = merge(beside.copy())
            beside[sensor.value] = recording.extras[f"{sensor.value}_reference"]
            sport = Sport.RUNNING if path.name.startswith("run") else Sport.CYCLING
            state = start(engine, samples, embeddings.get(sport), sport)
            views, review = judge_and_review(engine, state, samples)
            embeddings[sport] = engine.learn(embeddings.get(sport), review)
            reference = merge(beside)[sensor.value]
            judged.append(Paired(f"{wearer}/{ride_name(path)}", sensor, reference, views))
    return judged
