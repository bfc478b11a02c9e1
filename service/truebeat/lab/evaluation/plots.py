"""Pictures of a run: what it does well, and above all where it fails."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from truebeat.compiled import runs
from truebeat.core.anomalies import Extent, Sensor
from truebeat.core.samples import Samples
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.figures import Figures
from truebeat.lab.evaluation.history import Case
from truebeat.lab.evaluation.paired import Paired
from truebeat.lab.evaluation.protocol import Record, engine_of
from truebeat.lab.evaluation.rivals.contest import CLEAN
from truebeat.lab.evaluation.shapes import Series, smoothed
from truebeat.lab.evaluation.tally import Tally, Trial
from truebeat.lab.evaluation.targets import TITLES
from truebeat.lab.evaluation.trials import ALL, RIVALS, RIVER, SWEPT, trials
from truebeat.lab.evaluation.views import View, judge

_READING, _CLEAN, _TRUTH, _EXPECTED, _POWER = "#d1495b", "#00798c", "#222222", "#edae49", "#8d99ae"
_MARGIN = 180  # s shown on either side of a fault or an alarm
_WORST = 3  # rides shown for each fault
_ALARMS = 24
_LONG_LOCK = 180  # s; enough to show a repair following the effort


def draw_run(out: Path, record: Record, report: Figures) -> None:
    _repair(out / "repair.png", record)
    _precision_recall(out / "precision-recall.png", report)
    _learning(out / "learning.png", report["learning"])
    _worst_predictions(out / "worst-predictions.png", record)
    for sensor in Sensor:
        path = out / f"worst-{sensor.value.replace('_', '-')}-faults.png"
        _worst_faults(path, record, sensor, report["run"]["seeds"])
    _false_alarms(out / "false-alarms.png", record, report["false_alarms"]["each"])


def draw_real(out: Path, recordings: list[Paired]) -> None:
    for axes, each in zip(
        _grid(out / "real-faults.png", len(recordings), 4), recordings, strict=True
    ):
        _ride(axes, each.views["final"], each.sensor, slice(None), each.reference)
        axes.set_title(f"{each.name}: {each.views['final'].verdict}", size=9)


def _grid(
    path: Path, count: int, columns: int, size: tuple[float, float] = (5.5, 2.3)
) -> Iterator[Axes]:
    """Yields `count` panels, and saves the picture once they are drawn."""
    path.unlink(missing_ok=True)  # no picture of an earlier run may pass for this one's
    if count == 0:
        return
    rows = math.ceil(count / columns)
    width, height = size[0] * columns, size[1] * rows
    figure = Figure(figsize=(width, height))
    # Margins in inches; a layout engine would take longer than all the drawing.
    figure.subplots_adjust(
        0.7 / width, 0.5 / height, 1 - 0.5 / width, 1 - 0.35 / height, 0.18, 0.35
    )
    for index in range(count):
        yield figure.add_subplot(rows, columns, index + 1)
    figure.savefig(path, dpi=90 if count > 1 else 130)


def _ride(axes: Axes, view: View, sensor: Sensor, rows: slice, truth: Series | None = None) -> None:
    """One sensor's reading and clean value, with the flagged seconds shaded."""
    results = view.results[rows]
    minutes = np.arange(len(view.results))[rows] / 60
    reading, clean = results[sensor.value], results[f"{sensor.value}_clean"]
    if truth is not None:
        axes.plot(minutes, truth[rows], color=_TRUTH, lw=0.8, label="truth")
    axes.plot(minutes, reading, color=_READING, lw=0.8, label="reading")
    imputed = np.where(clean == reading, np.nan, clean)
    axes.plot(minutes, imputed, color=_CLEAN, lw=1.2, marker=".", ms=1.5, zorder=3, label="repair")
    if sensor is Sensor.HEART_RATE:
        axes.plot(
            minutes, results["heart_rate_expected"], color=_EXPECTED, lw=0.8, label="expected"
        )
    for shaded, colour in ((Sensor.HEART_RATE, _READING), (Sensor.POWER, _POWER)):
        starts, stops = runs(view.flags(shaded)[rows])
        bars = list(zip(minutes[starts], (stops - starts) / 60, strict=True))
        axes.broken_barh(
            bars, (0, 1), color=colour, alpha=0.15, transform=axes.get_xaxis_transform()
        )
    axes.margins(x=0)
    axes.tick_params(labelsize=8)


def _context(axes: Axes, samples: Samples, view: View, sensor: Sensor, rows: slice) -> None:
    """Behind the judged sensor, in grey, what the engine had to go on."""
    minutes = np.arange(len(samples))[rows] / 60
    behind = axes.twinx()
    if sensor is Sensor.HEART_RATE:
        power = smoothed(np.nan_to_num(samples["power"]).astype(float), 5)
        behind.plot(minutes, power[rows], color=_POWER, lw=0.5, alpha=0.6)
    else:
        behind.plot(minutes, samples["heart_rate"][rows], color=_POWER, lw=1)
        behind.plot(minutes, view.results["heart_rate_expected"][rows], color=_EXPECTED, lw=1)
    behind.plot(minutes, samples["cadence"][rows], color="#66a182", lw=0.4, alpha=0.6)
    behind.tick_params(labelsize=7, colors=_POWER)


def _around(start: int, stop: int, margin: int = _MARGIN) -> slice:
    return slice(max(start - margin, 0), stop + margin)


def _judge(case: Case, samples: Samples) -> dict[str, View]:
    return judge(engine_of(case.model_dir), case.state, samples)


def _tallies(record: Record, fault: str, view: str) -> dict[str, Tally]:
    key = ALL, fault, view
    return {
        ride: each.tallies[key] for ride, each in record.outcomes.items() if key in each.tallies
    }


def _repair(path: Path, record: Record) -> None:
    """A typical repair, not the best: of the rides with a long lock, that of median error."""
    ranked = []
    for ride, tally in _tallies(record, "lock", "final").items():
        _, trial = next(trials(record.cases[ride], FAULTS["lock"], 1))
        if len(trial.to_repair) >= _LONG_LOCK:
            ranked.append((tally.sums["repair"] / tally.sums["to_repair"], ride))
    for axes in _grid(path, min(len(ranked), 1), 1, (10, 3.6)):
        case = record.cases[sorted(ranked)[len(ranked) // 2][1]]
        _, trial = next(trials(case, FAULTS["lock"], 1))
        span = trial.injection.spans[0]
        view = _judge(case, trial.injection.samples)["final"]
        _ride(axes, view, Sensor.HEART_RATE, _around(span.start, span.stop, 600), trial.truth)
        axes.set(xlabel="minutes", ylabel="heart rate (bpm)")
        axes.set_title("A cadence lock, injected into a ride of a rider the model never saw")
        axes.legend(ncols=4, fontsize=9)


def _precision_recall(path: Path, report: Figures) -> None:
    sweep = report["sensitivity"]
    names = [name for name in SWEPT if name in report["overall"]["faults"]]
    rivals = {
        name: rival
        for contest in filter(None, map(report["comparison"].get, (RIVALS, RIVER)))
        for name, rival in contest["rivals"].items()
    }
    for axes, name in zip(_grid(path, len(names), 3, (4.6, 4.2)), names, strict=True):
        for view, colour in (("final", _CLEAN), ("live", _EXPECTED)):
            points = [each["faults"].get(name, {}).get(view, {}) for each in sweep.values()]
            points = points or [report["overall"]["faults"][name][view]]
            curve = [[point.get(key) for point in points] for key in ("recall", "precision")]
            axes.plot(*np.array(curve, float), "o-", color=colour, label=f"truebeat {view}")
        for index, (rival, figures) in enumerate(rivals.items()):
            point = figures["faults"].get(name, {})
            where = np.array([point.get("recall"), point.get("precision")], float)
            axes.plot(*where, "v<>^DsPX*h"[index % 10], color=_READING, alpha=0.6, label=rival)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xlabel="recall", ylabel="precision")
        axes.set_title(TITLES[name])
        if name == names[0]:
            axes.legend(fontsize=8, loc="lower left")


def _learning(path: Path, learning: Figures) -> None:
    for axes in _grid(path, min(len(learning), 1), 1, (6, 3.6)):
        axes.plot(list(learning), [each["error"] for each in learning.values()], "o-", color=_CLEAN)
        axes.set(xlabel="rides learned", ylabel="median error (bpm)", ylim=(0, None))
        axes.set_title("Expected heart rate, on the same test rides")


def _worst_predictions(path: Path, record: Record) -> None:
    errors = {ride: t.lists["error"][0] for ride, t in _tallies(record, CLEAN, "live").items()}
    worst = sorted(errors, key=errors.__getitem__, reverse=True)[:12]
    for axes, ride in zip(_grid(path, len(worst), 3), worst, strict=True):
        case = record.cases[ride]
        view = _judge(case, case.samples)["final"]
        _ride(axes, view, Sensor.HEART_RATE, slice(None))
        _context(axes, case.samples, view, Sensor.HEART_RATE, slice(None))
        axes.set_title(f"{ride}: {errors[ride]:.1f} bpm, verdict {view.verdict}", size=9)


def _worst_faults(path: Path, record: Record, sensor: Sensor, seeds: int) -> None:
    """A row for each fault: the rides on which most error was left after the final view."""
    panels = []
    for name in (name for name, fault in FAULTS.items() if fault.sensor is sensor):
        left = {ride: t.sums["repair"] for ride, t in _tallies(record, name, "final").items()}
        worst = sorted(left, key=left.__getitem__, reverse=True)[:_WORST]
        panels += [(name, ride) for ride in worst]
    for axes, (name, ride) in zip(_grid(path, len(panels), _WORST), panels, strict=True):
        case = record.cases[ride]
        judged = [
            (trial, _judge(case, trial.injection.samples)["final"])
            for _, trial in trials(case, FAULTS[name], seeds)
        ]
        trial, view = max(judged, key=lambda pair: _left(*pair).sum())
        rows = slice(None)
        if trial.fault.extent is not Extent.RIDE and len(trial.to_repair):
            row = trial.to_repair[np.argmax(_left(trial, view))]
            span = next(span for span in trial.injection.spans if span.start <= row < span.stop)
            rows = _around(span.start, span.stop)
        _ride(axes, view, sensor, rows, trial.truth)
        _context(axes, trial.injection.samples, view, sensor, rows)
        axes.set_title(f"{TITLES[name]}: {ride}, verdict {view.verdict}", size=9)


def _left(trial: Trial, view: View) -> Series:
    return trial.errors(view.results[f"{trial.fault.sensor.value}_clean"][trial.to_repair])


def _false_alarms(path: Path, record: Record, alarms: list[Figures]) -> None:
    """The longest few, and a fair draw from the rest."""
    by_length = sorted(alarms, key=lambda alarm: -alarm["seconds"])
    shown, rest = by_length[: _ALARMS // 3], by_length[_ALARMS // 3 :]
    drawn = np.random.default_rng(0).permutation(len(rest))[: _ALARMS - len(shown)]
    shown += [rest[index] for index in sorted(drawn)]
    for axes, alarm in zip(_grid(path, len(shown), 4), shown, strict=True):
        case, sensor = record.cases[alarm["ride"]], Sensor(alarm["sensor"])
        view = _judge(case, case.samples)["live"]
        rows = _around(alarm["row"], alarm["row"] + alarm["seconds"])
        _ride(axes, view, sensor, rows)
        _context(axes, case.samples, view, sensor, rows)
        title = "{ride}: {sensor} {cause}, {seconds} s, confidence {confidence:.2f}"
        axes.set_title(title.format(**alarm), size=9)
