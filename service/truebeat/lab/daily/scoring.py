"""Injected faults and false alarms, on wearers that a detector has never seen."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np

from truebeat.anomalies import Cause, State
from truebeat.detection.windows import SLOT, SLOTS, WindowDetector
from truebeat.engine import Engine
from truebeat.lab.daily import paper, served
from truebeat.lab.daily.faults import Fault, inject
from truebeat.lab.daily.wearers import Wearers, days_worn
from truebeat.lab.tables import markdown
from truebeat.samples import Results, Sport, pack

Detector: TypeAlias = Callable[[Results], set[int]]  # a day's flagged windows

_FAULTY_DAYS = 3  # faults go into every third day, which gives about a thousand of each kind


@dataclass(slots=True)
class Record:
    false_alarms: Counter[str] = field(default_factory=Counter)  # episodes, by wearer
    caught: Counter[Fault] = field(default_factory=Counter)
    injected: Counter[Fault] = field(default_factory=Counter)


def score(wearers: Wearers, steps: int) -> dict[str, Record]:
    cross_fit = served.CrossFit.of(wearers, steps)
    records: dict[str, Record] = {}
    for held_out in served.split(wearers):
        others = (day for name, days in wearers.items() if name not in held_out for day in days)
        sivan, _ = paper.Sivan.fit(others, steps)
        for name in held_out:
            detectors: dict[str, Detector] = {
                "Served": partial(_judged, cross_fit.unseen_judge(name)),
                "As published": sivan.flag,
                "Outside 60 to 140": plain_rule,
            }
            for title, detector in detectors.items():
                measure(detector, name, wearers[name], records.setdefault(title, Record()))
    return records


def measure(detector: Detector, wearer: str, days: list[Results], record: Record) -> None:
    """A fault is caught when a window of it is flagged that was not flagged without it."""
    rng = np.random.default_rng(list(wearer.encode()))
    for number, day in enumerate(days):
        anyway = detector(day)
        record.false_alarms[wearer] += served.count_episodes(anyway)
        if number % _FAULTY_DAYS:
            continue
        for fault in Fault:
            faulty, spans = inject(day, fault, rng)
            fresh = detector(faulty) - anyway
            record.injected[fault] += len(spans)
            record.caught[fault] += sum(bool(fresh & _windows(*span)) for span in spans)


def plain_rule(day: Results) -> set[int]:
    outside = paper.out_of_range(day["heart_rate"][:, None])
    return set((day["t"][outside] // (SLOT * SLOTS)).astype(int).tolist())


def through_engine(engine: Engine, wearers: Wearers) -> str:
    """Every anomaly that real days raise, with no fault injected; each day is a new rider's."""
    live: Counter[Cause] = Counter()
    final: Counter[Cause] = Counter()
    days = [day for days in wearers.values() for day in days]
    for day in days:
        samples = pack(day["t"], heart_rate=day["heart_rate"])
        state = engine.start(float(day["t"][0]), Sport.DAILY)
        said = [change for _, change in engine.run(state, samples).changes]
        live.update(change.cause for change in said if change.state is State.OPENED)
        final.update(anomaly.cause for anomaly in engine.finish(state, samples, said).anomalies)
    worn = days_worn(days)
    rows = [
        [cause, f"{live[cause] / worn:.2f}", f"{final[cause] / worn:.2f}"]
        for cause in sorted(live | final)
    ]
    return markdown(["Episodes a day", "Live", "Final"], rows)


def render(records: dict[str, Record], wearers: Wearers) -> str:
    worn = {name: days_worn(days) for name, days in wearers.items()}
    each = records.values()
    pooled = [f"{record.false_alarms.total() / sum(worn.values()):.2f}" for record in each]
    rows = [[f"False alarms a day, all {sum(worn.values()):.0f} days", *pooled]]
    for name, days in worn.items():
        rates = [f"{record.false_alarms[name] / days:.2f}" if days else "" for record in each]
        rows.append([f"False alarms a day, {name}, {days:.1f} days", *rates])
    for fault, count in next(iter(each)).injected.items():
        shares = [f"{record.caught[fault] / count:.0%}" if count else "" for record in each]
        rows.append([f"Caught of {count}: {fault}", *shares])
    return markdown(["Unseen wearers", *records], rows)


def _judged(judge: WindowDetector, day: Results) -> set[int]:
    spans = ((episode.start, episode.end or episode.start) for episode in judge.review(day))
    return {window for span in spans for window in _windows(*span)}


def _windows(start: float, end: float) -> set[int]:
    return set(range(int(start // (SLOT * SLOTS)), int(end // (SLOT * SLOTS)) + 1))
