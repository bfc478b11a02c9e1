"""Injected faults and false episodes, on days of wear."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from truebeat.compiled import Mask
from truebeat.core.anomalies import Anomaly, standing
from truebeat.core.samples import Results, Samples, Status, pack
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.daily.wearers import days_worn
from truebeat.lab.dataset import Riders
from truebeat.lab.evaluation.faults import DAILY_FAULTS, Injection
from truebeat.lab.tables import markdown

LASTING = ("half", "double", "lock", "high")
_FAULTY_DAYS = 3  # faults go into every third day, which gives about 900 of each kind
_WRONG = 10.0  # bpm from the truth


class Said(NamedTuple):
    """What a detector says of one day."""

    episodes: list[tuple[float, float]]  # when each starts and ends
    results: Results | None = None  # from one that also flags and repairs readings

    def covers(self, day: Samples) -> Mask:
        covered = np.zeros(len(day), bool)
        for start, end in self.episodes:
            covered |= (day["t"] >= start) & (day["t"] <= end)
        return covered


Detectors: TypeAlias = Callable[[Samples], dict[str, Said]]  # by title


@dataclass(slots=True)
class Record:
    false_episodes: Counter[str] = field(default_factory=Counter)  # by wearer
    caught: Counter[str] = field(default_factory=Counter)  # by fault
    injected: Counter[str] = field(default_factory=Counter)
    # Of the days with lasting faults: each one's sum of a figure, and how many readings it has.
    readings: defaultdict[str, list[tuple[float, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )


def _judge(engine: Engine, day: Samples) -> dict[str, tuple[list[Anomaly], Results]]:
    """Each day is a new wearer's."""
    samples = pack(day["t"], heart_rate=day["heart_rate"])
    state = engine.start(float(day["t"][0]), Sport.DAILY)
    live = engine.run(state, samples)
    told = [change for _, change in live.changes]
    final = engine.finish(state, samples, told)
    return {"Live": (standing(told), live.results), "Final": (final.anomalies, final.results)}


def views(engine: Engine, day: Samples) -> dict[str, Said]:
    judged = _judge(engine, day)
    return {view: Said(_spans(episodes), results) for view, (episodes, results) in judged.items()}


def by_cause(engine: Engine, days: list[Samples]) -> str:
    """Every episode that the days raise as they were recorded."""
    counts = Counter(
        (episode.cause, view)
        for day in days
        for view, (episodes, _) in _judge(engine, day).items()
        for episode in episodes
    )
    worn, titles = days_worn(days), ["Live", "Final"]
    rows = [
        [cause, *(f"{counts[cause, view] / worn:.2f}" for view in titles)]
        for cause in sorted({cause for cause, _ in counts})
    ]
    return markdown(["Episodes a day", *titles], rows)


def _spans(episodes: Iterable[Anomaly]) -> list[tuple[float, float]]:
    return [(each.start, np.inf if each.end is None else each.end) for each in episodes]


def measure(detectors: Callable[[str], Detectors], wearers: Riders) -> dict[str, Record]:
    """`detectors` gives those that judge a wearer. Every episode on a recorded day is false."""
    records: defaultdict[str, Record] = defaultdict(Record)
    for name, days in wearers.items():
        judge = detectors(name)
        for number, day in enumerate(days):
            anyway = judge(day.samples)
            for title, said in anyway.items():
                records[title].false_episodes[name] += len(said.episodes)
            for fault in () if number % _FAULTY_DAYS else DAILY_FAULTS.values():
                if faulty := fault.inject(day.samples, f"{name}/{day.name}", seed=0):
                    for title, said in judge(faulty.samples).items():
                        _count(records[title], fault.name, day.samples, faulty, said, anyway[title])
    return records


def _count(
    record: Record, fault: str, truth: Samples, faulty: Injection, said: Said, anyway: Said
) -> None:
    """A fault is caught when a wrong reading is in an episode, and was in none without it."""
    error = np.abs(faulty.samples["heart_rate"] - truth["heart_rate"])
    wrong = error > _WRONG
    fresh = wrong & said.covers(truth) & ~anyway.covers(truth)
    record.injected[fault] += len(faulty.spans)
    record.caught[fault] += sum(bool(fresh[span].any()) for span in faulty.spans)
    if fault in LASTING and said.results is not None:
        flagged = said.results["heart_rate_status"] == Status.ANOMALOUS
        left = np.abs(said.results["heart_rate_clean"] - truth["heart_rate"])
        for name, terms in (
            ("Lasting: wrong readings flagged, %", 100 * flagged[wrong]),
            ("Lasting: sound readings flagged, %", 100 * flagged[error == 0]),
            ("Lasting: error as read, bpm", error[wrong]),
            ("Lasting: error of the clean value, bpm", left[wrong]),
        ):
            record.readings[name].append((float(terms.sum()), len(terms)))


def render(title: str, records: dict[str, Record], wearers: Riders) -> str:
    worn = {name: days_worn(day.samples for day in days) for name, days in wearers.items()}
    each, first = records.values(), next(iter(records.values()))
    rows = []
    for label, names in {"all": list(worn), **{name: [name] for name in worn}}.items():
        days = sum(worn[name] for name in names)
        counts = (sum(record.false_episodes[name] for name in names) for record in each)
        rates = [f"{count / days:.2f}" if days else "" for count in counts]
        rows.append([f"False episodes a day: {label}, {days:.1f} days", *rates])
    for label, names in {"lasting": list(LASTING), **{f: [f] for f in DAILY_FAULTS}}.items():
        if count := sum(first.injected[name] for name in names):
            caught = (sum(record.caught[name] for name in names) for record in each)
            rows.append([f"Caught of {count}: {label}", *(f"{n / count:.1%}" for n in caught)])
    for label in first.readings:
        rows.append([label, *(_mean(record.readings[label]) for record in each)])
    return markdown([title, *records], rows)


def _mean(days: list[tuple[float, int]]) -> str:
    count = sum(readings for _, readings in days)
    return f"{sum(total for total, _ in days) / count:.2f}" if count else ""
