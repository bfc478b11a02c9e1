"""The report's figures as Markdown tables."""

from collections.abc import Iterator
from typing import Any

from truebeat.core.anomalies import Cause, Sensor
from truebeat.lab.evaluation import target_tables
from truebeat.lab.evaluation.cells import SHARE, SHORT, WHOLE, both, cell, table
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.figures import Figures
from truebeat.lab.evaluation.scenarios import SCENARIOS
from truebeat.lab.evaluation.targets import (
    BAND_HOLDS,
    BPM,
    FRACTION,
    PERCENT,
    REAL_HARM,
    TITLES,
    look_up,
)
from truebeat.lab.evaluation.trials import RIVALS, RIVER, SWEPT
from truebeat.lab.evaluation.views import VIEWS


def markdown(report: Figures) -> str:
    sections: list[tuple[str, Iterator[str]]] = [("Targets", target_tables.everyone(report))]
    if "real" in report:
        sections.append(("Paired recordings", _paired(report["real"])))
    if "overall" in report:
        sections += [
            ("Each person's recordings", _recorded(report["recorded"])),
            ("Scenarios", _scenarios(report["scenarios"])),
            ("Heart-rate faults", _heart_rate(report["overall"]["faults"])),
            ("Power faults", _power(report["overall"]["faults"])),
            ("Dead meters", _dead_meters(report["overall"]["faults"])),
            ("Episodes and causes", _episodes(report)),
            ("Confidence", _confidence(report["calibration"])),
            ("Rides learned", _learning(report["learning"])),
            ("Sensitivity", _sensitivity(report["sensitivity"])),
            ("Each person's targets", target_tables.each_person(report)),
            ("Comparison", _comparison(report["comparison"].get(RIVALS))),
            ("Comparison with river", _comparison(report["comparison"].get(RIVER))),
        ]
    bodies = ((title, "\n\n".join(parts)) for title, parts in sections)
    return "\n\n".join(f"### {title}\n\n{body}" for title, body in bodies if body) + "\n"


def _extent(figures: Figures) -> str:
    clean = figures["clean"]["live"]
    return f"{clean['rides']} test rides, {clean['hours']:.0f} hours"


def _recorded(recorded: Figures) -> Iterator[str]:
    rows = [
        [
            name,
            *(str(each[key]) for key in ("recordings", "faults")),
            both(each, "found", SHARE),
            str(each["meter_faults"]),
            both(each, "meter_found", SHARE),
            str(each["sound"]),
            both(each, "rewritten", PERCENT),
            both(each, "noted", PERCENT),
            cell(each["load_moved"], ".2%"),
            cell(each["error"], BPM),
        ]
        for name, each in (recorded["groups"] | recorded["people"]).items()
    ]
    yield "Pairs are final / live. The error, in bpm, is of sound recordings after the eighth."
    header = ("Who", "Recordings", "Pulse faults", "Repaired", "Meter faults", "Found")
    yield from table((*header, "Sound", "Rewritten", "Noted", "Load moved", "Error"), rows)


def _scenarios(scenarios: Figures) -> Iterator[str]:
    rows = [
        [
            SCENARIOS[name].title,
            str(views["live"]["rides"]),
            both(views, "alarms", WHOLE),
            both(views, "noted", WHOLE),
            both(views, "found", WHOLE) if SCENARIOS[name].wrong else "",
        ]
        for name, views in scenarios.items()
    ]
    if rows:
        yield "Counts of rides over all seeds, final / live. An alarm rewrites a sound sensor."
    yield from table(("Scenario", "Rides", "False alarm", "Noted", "Found"), rows)


def _of_sensor(faults: Figures, sensor: Sensor) -> list[tuple[str, Figures]]:
    return [(name, views) for name, views in faults.items() if FAULTS[name].sensor is sensor]


def _band(views: Figures) -> str:
    held = [views[view]["coverage"] for view in VIEWS if views[view]["coverage"] is not None]
    missed = any(not BAND_HOLDS[0] <= share <= BAND_HOLDS[1] for share in held)
    return both(views, "coverage", SHARE) + SHORT * missed


def _heart_rate(faults: Figures) -> Iterator[str]:
    rows = []
    for name, views in _of_sensor(faults, Sensor.HEART_RATE):
        final = views["final"]
        rows.append(
            [
                TITLES[name],
                both(views, "precision", BPM),
                both(views, "recall", BPM),
                cell(final["unrepaired"], ".1f"),
                both(views, "repair", ".1f"),
                _band(views),
                cell(final["load_error_before"], PERCENT),
                cell(final["load_error_after"], PERCENT),
            ]
        )
    if rows:
        yield "Pairs are final / live. Errors are in bpm. Load is the error of Edwards' load."
    header = ("Fault", "Precision", "Recall", "Error", "Repaired", "90% band holds", "Load")
    yield from table((*header, "Load, repaired"), rows)


def _power(faults: Figures) -> Iterator[str]:
    rows = [
        [
            TITLES[name],
            both(views, "f1", BPM),
            both(views, "recall", SHARE),
            cell(views["final"]["unrepaired"], WHOLE),
            both(views, "repair", WHOLE),
            _band(views),
            both(views, "both_repaired", SHARE),
            both(views, "scale_error", SHARE),
            cell(views["live"]["within_15_minutes"], SHARE),
            cell(views["live"]["expected_shift"], ".1f"),
        ]
        for name, views in _of_sensor(faults, Sensor.POWER)
    ]
    if rows:
        yield "Errors are in W. The last column is the most that expected heart rate moved, in bpm."
    header = ("Fault", "F1", "Seconds found", "Error", "Repaired", "90% band holds", "Lock too")
    yield from table((*header, "Scale error", "Live in 15 min", "Expected moved"), rows)


def _dead_meters(faults: Figures) -> Iterator[str]:
    keys = ("minute_error", "minute_error_regression")
    rows = [
        [TITLES[name], *(both(views, key, PERCENT) for key in keys)]
        for name, views in faults.items()
        if FAULTS[name].kills_meter
    ]
    if rows:
        yield "The median ride's error of a minute's watts, over the mean power, final / live."
    yield from table(("Fault", "truebeat", "Linear regression on the pulse"), rows)


def _episodes(report: Figures) -> Iterator[str]:
    rows = []
    for name, views in report["overall"]["faults"].items():
        others = [
            item for item in views["final"]["causes"].items() if item[0] != FAULTS[name].cause
        ]
        delays = [cell(views["live"][key], WHOLE) for key in ("delay", "delay_p90")]
        rows.append(
            [
                TITLES[name],
                both(views, "found", SHARE),
                both(views, "noted", SHARE),
                both(views, "first_flag", WHOLE),
                " / ".join(filter(None, delays)),
                both(views, "episodes", BPM),
                both(views, "named", SHARE),
                f"{others[0][0]} {others[0][1]:.0%}" if others else "",
                both(views, "other_sensor_seconds", PERCENT),
                cell(views["final"]["other_sensor_verdicts"], PERCENT),
            ]
        )
    yield (
        "The first flag is the median, in seconds from the fault's onset. The delay is live: "
        "median / 90th percentile, and for a wrong scale it lasts until an episode says so. "
        "Other pairs are final / live."
    )
    header = ("Fault", "Found", "Noted", "First flag", "Delay", "Episodes", "Cause right")
    yield from table(
        (*header, "Else called", "Sound sensor flagged", "Sound sensor condemned"), rows
    )
    kinds = report["false_alarms"]["kinds"]
    if kinds:
        listed = ", ".join(f"{count} `{kind}`" for kind, count in kinds.items())
        yield f"Live alarms on clean rides: {listed}."


def _confidence(calibration: Figures) -> Iterator[str]:
    rows = [
        [
            f"{view}, {each['from']:g} to {each['to']:g}",
            str(each["alarms"]),
            cell(each["stated"], BPM),
            cell(each["right"], BPM),
        ]
        for view in VIEWS
        for each in calibration[view]["bins"]
    ]
    if rows:
        every, shown = (both(calibration, key, FRACTION) for key in ("error", "error_where_shown"))
        yield f"Stated and observed differ by {every} on average, and {shown} where shown in %."
    yield from table(("Confidence", "Alarms", "Stated", "Right"), rows)


def _learning(learning: Figures) -> Iterator[str]:
    errors = [cell(point["error"], BPM) for point in learning.values()]
    yield from table(("Rides learned", *learning), [["Median error (bpm)", *errors]] * bool(errors))


def _sensitivity(sweep: Figures) -> Iterator[str]:
    if not sweep:
        return
    settings = list(sweep.values())
    alarms = (cell(each["clean"]["live"]["alarms_an_hour"], BPM) for each in settings)
    verdicts = (cell(each["clean"]["final"]["wrong_verdicts"], PERCENT) for each in settings)
    rows = [["Live false alarms an hour", *alarms], ["Wrong verdicts", *verdicts]]
    for name in filter(settings[0]["faults"].__contains__, SWEPT):
        finals = [each["faults"][name]["final"] for each in settings]
        pairs = (f"{cell(f['precision'], BPM) or '-'} / {cell(f['recall'], BPM)}" for f in finals)
        rows.append([TITLES[name], *pairs])
    yield f"On {_extent(settings[0])}. Pairs are precision / recall in the final view."
    yield from table(("Sensitivity", *sweep), rows)


def _comparison(contest: Figures | None) -> Iterator[str]:
    if not contest:
        return
    ours, rivals = contest["truebeat"], contest["rivals"]
    rows, behind = [], []

    def compare(title: str, own: list[Any], theirs: list[Any], style: str, sign: int) -> None:
        rows.append([title, *(cell(figure, style) for figure in own + theirs)])
        ahead = [
            rival
            for rival, figure in zip(rivals, theirs, strict=True)
            if figure is not None and own[0] is not None and sign * (figure - own[0]) >= 0
        ]
        if ahead:
            behind.append(f"- {title}: {', '.join(ahead)}")

    for name, views in ours["faults"].items():
        if FAULTS[name].cause is not Cause.DROPOUT:
            theirs = [look_up(rival, f"faults.{name}.f1") for rival in rivals.values()]
            compare(f"F1 {TITLES[name]}", [views[v]["f1"] for v in VIEWS], theirs, FRACTION, 1)
    for name, views in _of_sensor(ours["faults"], Sensor.HEART_RATE):
        repairs = [look_up(rival, f"faults.{name}.repairs") or {} for rival in rivals.values()]
        theirs = [min(filter(_known, each.values()), default=None) for each in repairs]
        compare(f"Repair {TITLES[name]}", [views[v]["repair"] for v in VIEWS], theirs, BPM, -1)
    for title, key, style in (
        ("False runs of flags an hour", "flagged_runs_an_hour", BPM),
        ("Wrong verdicts", "wrong_verdicts", PERCENT),
    ):
        own = [ours["clean"][view][key] for view in VIEWS]
        compare(title, own, [rival[key] for rival in rivals.values()], style, -1)
    yield f"On {_extent(ours)}, one seed. A rival with several repairs is shown with its best."
    yield from table(("Measure", "truebeat final", "truebeat live", *rivals), rows)
    if behind:
        yield "The final view is not ahead on:\n\n" + "\n".join(behind)
    yield from _thesis_repairs(rivals.get("Thesis tuned"))


def _known(figure: float | None) -> bool:
    return figure is not None


def _thesis_repairs(thesis: Figures | None) -> Iterator[str]:
    faults = {name: each["repairs"] for name, each in (thesis or {}).get("faults", {}).items()}
    rows = [
        [TITLES[name], *(cell(error, BPM) for error in repairs.values())]
        for name, repairs in faults.items()
        if repairs
    ]
    names = next(filter(None, faults.values()), ())
    yield from table(("The tuned thesis's repairs (bpm)", *names), rows)


def _paired(real: Figures) -> Iterator[str]:
    rows = []
    for name, each in real["recordings"].items():
        row = [name + " (W)" * (each["sensor"] == Sensor.POWER), cell(each["before"], BPM)]
        for view in VIEWS:
            missed = False
            if each["sensor"] == Sensor.HEART_RATE and each["before"] is not None:
                missed = each[view] > each["before"] + REAL_HARM
            row.append(cell(each[view], BPM) + SHORT * missed)
        shares = [cell(each[key], SHARE) for key in ("flagged", "missing")]
        rows.append([*row, *shares, cell(each["in_gaps"], ".1f"), each["verdict"]])
    yield f"Mean error against the reference sensor, in bpm, with the model {real['model']}."
    header = ("Recording", "Before", "Final", "Live", "Flagged", "Missing", "Error there")
    yield from table((*header, "Verdict"), rows)
