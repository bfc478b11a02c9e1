"""A judged ride in words and rows, the same in the terminal and in the HTML report."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from truebeat.checking.rider import Judged
from truebeat.core.anomalies import Sensor, Verdict
from truebeat.core.samples import DATED_FROM
from truebeat.events import (
    Correction,
    Episode,
    Figures,
    Finding,
    QualityStatus,
    Report,
    SensorQuality,
    Summary,
)
from truebeat.report.explanations import SENSOR_NAMES, clock, explain_noted, explain_verdict
from truebeat.report.quality import in_words, percent
from truebeat.report.summary import durations

_NOTABLE = 0.005  # share of a ride's beats or work that a finding moved
_PAUSED = 60.0  # s of pauses, from which they are mentioned
_ZONES = ("50 to 60%", "60 to 70%", "70 to 80%", "80 to 90%", "90% and up")


class QualityLine(NamedTuple):
    status: QualityStatus
    text: str
    brief: str  # for a table
    advice: str


class Row(NamedTuple):
    when: str
    what: str
    sure: str  # empty where the confidence is no probability


class Found(NamedTuple):
    repaired: bool
    row: Row
    episodes: list[tuple[str, Row]]  # by id, the one that changed most first


@dataclass(frozen=True, slots=True)
class Words:
    quality: list[QualityLine]
    date: str
    sport: str
    length: str
    facts: str
    verdict: str  # empty when no repair and no note covers the whole ride
    findings: list[Found]
    figures: list[tuple[str, str, str]]  # name, before and after
    footnotes: list[str]
    corrections: list[str]
    warnings: list[str]
    needs_a_look: bool


def describe(ride: Judged) -> Words:
    report, summary, quality = ride.report, ride.report.summary, quality_in_words(ride.report)
    assert summary
    assert report.start is not None
    assert report.end is not None
    # The length is on the clock that the episodes and the chart go by, with the pauses in it.
    elapsed = report.end - report.start + float(durations(ride.review.results["t"])[-1])
    stopped = elapsed - summary.duration
    paused = f" with {clock(stopped)} of pauses" if stopped >= _PAUSED else ""
    date = ""
    if report.start >= DATED_FROM:
        date = f"{datetime.fromtimestamp(report.start, UTC):%Y-%m-%d %H:%M}"
    facts = [report.sport.value.capitalize(), f"{date} UTC" if date else "undated"]
    facts += [clock(elapsed) + paused, _count(report.samples, "sample", "samples")]
    facts.append(f"{_count(ride.rides_learned, 'earlier ride', 'earlier rides')} learned")
    statuses = {line.status for line in quality}
    whole = [] if report.verdict is Verdict.OK else [explain_verdict(report.verdict)]
    whole += [explain_noted(report.noted)] if report.noted else []
    notable = any(finding.change >= _NOTABLE for finding in report.findings)
    return Words(
        quality=quality,
        date=date or "undated",
        sport=report.sport.value,
        length=clock(elapsed),
        facts=", ".join(facts),
        verdict=" ".join(f"{sentence.capitalize()}." for sentence in whole),
        findings=[_found(finding, report) for finding in report.findings],
        figures=_figures(summary),
        footnotes=[] if statuses == {"absent"} else _footnotes(ride, summary),
        corrections=[_correction(each, report) for each in report.corrections],
        warnings=report.warnings,
        needs_a_look="unreliable" in statuses
        or notable
        or bool(report.noted or report.corrections),
    )


def quality_in_words(report: Report) -> list[QualityLine]:
    def line(sensor: Sensor, quality: SensorQuality) -> QualityLine:
        status, share = quality.status, percent(quality.faulty_share + quality.missing_share)
        brief = status if status in ("good", "absent") else f"{status}, {share}"
        brief += " (note)" if quality.noted_share else ""
        text = f"{SENSOR_NAMES[sensor].capitalize()} {in_words(quality)}"
        return QualityLine(status, text, brief, quality.advice or "")

    assert report.quality
    return [line(sensor, getattr(report.quality, sensor.value)) for sensor in Sensor]


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _found(finding: Finding, report: Report) -> Found:
    label = "" if finding.repaired else "note: "

    def row(episode: Episode) -> Row:
        sure = f"{int(100 * min(episode.confidence, 0.99))}%" if episode.calibrated else ""
        return Row(clock(episode.start - (report.start or 0)), label + episode.description, sure)

    by_id = {episode.anomaly_id: episode for episode in report.anomalies}
    episodes = [(name, row(by_id[name])) for name in finding.anomaly_ids]
    main = episodes[0][1]
    folded = Row(main.when, label + finding.description, "")
    return Found(finding.repaired, folded if episodes[1:] else main, episodes)


def _correction(correction: Correction, report: Report) -> str:
    when, name = clock(correction.start - (report.start or 0)), correction.anomaly_id
    return f"The episode at {when} was {correction.action.value}ed; --undo {name} takes that back."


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


def _footnotes(ride: Judged, summary: Summary) -> list[str]:
    results, vo2 = ride.review.results, ride.review.vo2
    seconds = durations(results["t"])
    lines = []
    if summary.imputed_power_share:
        share = percent(summary.imputed_power_share).capitalize()
        lines.append(f"{share} of the work behind the clean power rests on imputed watts.")
    if vo2 is not None and (known := np.isfinite(vo2)).any():
        mean = np.average(vo2[known], weights=seconds[known])
        lines.append(f"Mean VO2 is an estimated {mean:,.0f} ml/min.")
    if summary.after.training_load is None:
        return lines
    zones = f"Zones are shares of {summary.max_heart_rate:g} bpm"
    default = summary.max_heart_rate_source == "default"
    return [*lines, f"{zones}, a default; set --max-heart-rate." if default else f"{zones}."]
