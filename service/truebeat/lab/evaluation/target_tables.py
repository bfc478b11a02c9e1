"""The report's targets as Markdown tables: over everyone, and for each person."""

from collections.abc import Iterator

from truebeat.lab.evaluation.cells import SHORT, cell, table
from truebeat.lab.evaluation.figures import Figures
from truebeat.lab.evaluation.targets import BPM, TARGETS, look_up
from truebeat.lab.evaluation.views import VIEWS


def everyone(report: Figures) -> Iterator[str]:
    rows = []
    for name, views in report["targets"].items():
        target, row = TARGETS[name], [views["title"]]
        for figure in map(views.get, VIEWS):
            goal = cell(figure["target"], target.style) or target.relative if figure else ""
            row += [_with_range(figure, target.style) if figure else "", goal]
        rows.append(row)
    yield " ".join(_facts(report))
    yield from table(("Measure", "Final", "Target", "Live", "Target"), rows)


def _with_range(figure: Figures, style: str) -> str:
    low, high = (cell(end, style) for end in figure["range"])
    spread = f" ({low} to {high})" * (low != high)
    return cell(figure["value"], style) + SHORT * (figure["met"] is False) + spread


def _facts(report: Figures) -> Iterator[str]:
    if totals := look_up(report, "real.totals"):
        before = cell(totals["before"], BPM) or "-"
        yield f"{totals['faulty']} faulty paired recordings, {before} bpm off before."
    if "overall" in report:
        real, clean = report["recorded"]["all"], report["overall"]["clean"]["live"]
        seeds = report["run"]["seeds"]
        yield f"{real['faults']} model-labelled faults of the pulse and {real['meter_faults']} of"
        yield f"meters, {real['sound']} sound recordings. {len(report['riders'])} unseen riders,"
        yield f"{clean['rides']} test rides, {clean['hours']:.0f} hours."
        yield f"{report['left_out']} clean rides are left out for a labelled real fault."
        yield f"Injected figures are the mean and range of {seeds} seed{'s' * (seeds > 1)}."
        if report["run"]["development"]:
            yield "A development run, on history rides alone."
    yield f"`{SHORT}` marks a missed target."


def each_person(report: Figures) -> Iterator[str]:
    yield "False repairs are live, the rest final. The JSON has every figure for every person."
    for group in report["recorded"]["groups"]:
        people = [key for key in report["recorded"]["people"] if key.startswith(f"{group}/")]
        rows = []
        for name, row in report["targets"].items():
            target = TARGETS[name]
            view = "live" if target.final is None and target.live is not None else "final"
            figures = [look_up(row["people"].get(key, {}), f"{view}.value") for key in people]
            if any(cells := [cell(figure, target.style) for figure in figures]):
                rows.append([target.title, *cells])
        yield from table(("Measure", *(key.removeprefix(f"{group}/") for key in people)), rows)
