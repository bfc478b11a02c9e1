"""Recordings as they are: are their labelled faults found, and the sound ones left alone?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from truebeat.core.anomalies import Sensor
from truebeat.core.riders import Embedding
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.dataset import Ride
from truebeat.lab.evaluation.scoring import prediction_error
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.views import VIEWS, View, judge_and_review, start
from truebeat.lab.labels import MeterFault
from truebeat.report.summary import durations, summarise

KNOWN_AFTER = 8  # recordings
_UNRELIABLE = 0.2  # share of a person's recordings with a labelled fault
_LEAST_LOAD = 10.0  # under which a share of the load means little


@dataclass(frozen=True, slots=True)
class Judged:
    ride: Ride
    views: dict[str, View]
    embedding: Embedding | None  # before the ride


def in_order(engine: Engine, rides: list[Ride], sport: Sport) -> Iterator[Judged]:
    """Each recording is judged and then teaches, whole and with its faults."""
    embedding: Embedding | None = None
    for ride in rides:
        state = start(engine, ride.samples, embedding, sport)
        views, review = judge_and_review(engine, state, ride.samples)
        yield Judged(ride, views, embedding)
        embedding = engine.learn(embedding, review)


def score(judged: Judged, number: int) -> Tally:
    """For a person's `number`th recording, from 0."""
    tally, label = (
        Tally().add(recordings=1, faulty=bool(judged.ride.label.faults)),
        judged.ride.label,
    )
    t = judged.ride.samples["t"]
    seconds, read = durations(t), ~np.isnan(judged.ride.samples["heart_rate"])
    for name, view in judged.views.items():
        flagged = view.flags(Sensor.HEART_RATE)
        for first, last in label.faults:
            if (inside := read & (t >= first) & (t <= last)).any():
                tally.note(
                    **{f"found_{name}": np.average(flagged[inside], weights=seconds[inside])}
                )
        for first, last, kind in label.meter_faults:
            inside = (t >= first) & (t <= last)
            found = np.average(view.power_found()[inside], weights=seconds[inside])
            tally.note(**{f"meter_{name}": found, f"meter_{kind}_{name}": found})
        if label.sound:
            blamed = [view.rewrites(sensor) for sensor in Sensor]
            tally.note(**{f"noted_{name}": bool(view.notes())})
            tally.note(**{f"rewritten_{name}": any(blamed), f"heart_rate_{name}": blamed[0]})
    if label.sound and read.any():
        final = judged.views["final"].results
        # Over the seconds that were read: filling a gap is no rewrite.
        summary = summarise(final[read])
        before, after = summary.before.training_load, summary.after.training_load
        if before and before >= _LEAST_LOAD:
            tally.note(load_moved=abs((after or 0) / before - 1))
        if number >= KNOWN_AFTER:
            tally.note(error=prediction_error(final))
    return tally


def is_reliable(person: Tally) -> bool:
    """By the labels alone. A sensor that often fails has faults too mild for the screen, too."""
    return person.sums["faulty"] < _UNRELIABLE * person.sums["recordings"]


def figures(tally: Tally) -> dict[str, Any]:
    return {
        "recordings": int(tally.sums["recordings"]),
        "sound": len(tally.lists["rewritten_final"]),
        "faults": len(tally.lists["found_final"]),
        "meter_faults": len(tally.lists["meter_final"]),
        "load_moved": tally.mean("load_moved"),
        "error": tally.quantile("error"),
        **{
            view: {
                "found": tally.mean(f"found_{view}"),
                "rewritten": tally.mean(f"rewritten_{view}"),
                "heart_rate_rewritten": tally.mean(f"heart_rate_{view}"),
                "noted": tally.mean(f"noted_{view}"),
                "meter_found": tally.mean(f"meter_{view}"),
                "meter_found_by_kind": {
                    kind.value: found
                    for kind in MeterFault
                    if (found := tally.mean(f"meter_{kind}_{view}")) is not None
                },
            }
            for view in VIEWS
        },
    }
