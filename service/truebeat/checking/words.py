"""A judged ride in words and rows, the same in the terminal and in the HTML report."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from truebeat.anomalies import Anomaly, Verdict
from truebeat.checking.rides import Judged
from truebeat.explanations import clock, explain, explain_verdict
from truebeat.formats.recording import DATED_FROM
from truebeat.samples import Status
from truebeat.summary import Figures, Summary, durations

_ZONES = ("50 to 60%", "60 to 70%", "70 to 80%", "80 to 90%", "90% and up")


@dataclass(frozen=True, slots=True)
class Words:
    facts: str
    finding: str
    is_clean: bool
    anomalies: list[tuple[str, str, str]]  # when, what, and how sure
    figures: list[tuple[str, str, str]]  # name, before and after
    notes: list[str]
    warnings: list[str]


def describe(ride: Judged) -> Words:
    report, summary = ride.report, ride.report.summary
    assert summary
    assert report.start is not None
    facts = [report.sport.value.capitalize()]
    if report.start >= DATED_FROM:
        facts.append(f"{datetime.fromtimestamp(report.start, UTC):%Y-%m-%d %H:%M} UTC")
    facts += [clock(summary.duration), _count(report.samples, "sample", "samples")]
    facts.append(f"{_count(ride.rides_learned, 'earlier ride', 'earlier rides')} learned")
    has_readings = (summary.before.mean_heart_rate is not None) or bool(
        np.any(ride.review.results["power_status"] != Status.MISSING)
    )
    return Words(
        facts=", ".join(facts),
        finding=_finding(ride) if has_readings else "Nothing to judge.",
        is_clean=not report.anomalies and report.verdict is Verdict.OK,
        anomalies=[_anomaly(anomaly, report.start) for anomaly in ride.review.anomalies],
        figures=_figures(summary) if has_readings else [],
        notes=_notes(ride, summary) if has_readings else [],
        warnings=report.warnings,
    )


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _finding(ride: Judged) -> str:
    anomalies, verdict = ride.report.anomalies, ride.report.verdict
    if not anomalies and verdict is Verdict.OK:
        return "No anomalies."
    return f"{_count(len(anomalies), 'anomaly', 'anomalies')}; {explain_verdict(verdict)}."


def _anomaly(anomaly: Anomaly, origin: float) -> tuple[str, str, str]:
    return clock(anomaly.start - origin), explain(anomaly), f"{anomaly.confidence:.0%}"


def _figures(summary: Summary) -> list[tuple[str, str, str]]:
    before, after = _column(summary.before), _column(summary.after)
    rows = [(name, before[name], after[name]) for name in before]
    return [row for row in rows if row[1:] != ("-", "-")]


def _column(figures: Figures) -> dict[str, str]:
    numbers = {
        "Mean heart rate, bpm": figures.mean_heart_rate,
        "Normalised power, W": figures.normalised_power,
        "Training load (Edwards)": figures.training_load,
    }
    column = {name: "-" if value is None else f"{value:.1f}" for name, value in numbers.items()}
    for zone, (share, seconds) in enumerate(zip(_ZONES, figures.time_in_zones, strict=True), 1):
        column[f"Zone {zone}, {share}"] = "-" if figures.training_load is None else clock(seconds)
    return column


def _notes(ride: Judged, summary: Summary) -> list[str]:
    results, vo2 = ride.review.results, ride.review.vo2
    seconds = durations(results["t"])
    notes = []
    for sensor, name in (("heart_rate", "Heart rate"), ("power", "Power")):
        status = results[f"{sensor}_status"]
        imputed = np.isfinite(results[f"{sensor}_clean"])
        missing = seconds[imputed & (status == Status.MISSING)].sum()
        if missing and np.any(status != Status.MISSING):
            notes.append(f"{name} was missing for {clock(missing)}, and is filled in.")
    if vo2 is not None and (known := np.isfinite(vo2)).any():
        mean = np.average(vo2[known], weights=seconds[known])
        notes.append(f"Mean VO2 is an estimated {mean:,.0f} ml/min.")
    zones = f"Zones are shares of {summary.max_heart_rate:g} bpm"
    default = summary.max_heart_rate_source == "default"
    return [*notes, f"{zones}, a default; set --max-heart-rate." if default else f"{zones}."]
