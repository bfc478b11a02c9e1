"""The figures that truebeat is held to, in order of importance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from truebeat.lab.evaluation.protocol import METERED, RUNS
from truebeat.lab.evaluation.scenarios import SITUATIONS
from truebeat.lab.evaluation.views import VIEWS

FRACTION, BPM, PERCENT = ".3f", ".2f", ".1%"
BAND_HOLDS = (0.85, 0.95)  # share of the truth that a 90% band should hold
REAL_HARM = 0.5  # bpm by which cleaning may make a paired recording worse
_RARELY, _NEARLY_ALWAYS = 1 / 18, 16 / 18  # shares of rides

TITLES = {
    "point_half": "point, half",
    "point_cadence": "point, cadence",
    "lock": "span, cadence lock",
    "lag": "span, lag",
    "frozen": "span, frozen",
    "high": "span, high",
    "dropout": "span, dropout",
    "ride_half": "ride, half heart rate",
    "ride_lock": "ride, cadence lock",
    "ride_power_half": "ride, half power",
    "ride_power_high": "ride, power 20% high",
    "power_spike": "power spike",
    "power_dropout": "power dropout",
    "power_stuck": "power stuck",
    "power_scale": "power scale, part of a ride",
    "one_side": "one side out",
    "false_strokes": "false strokes",
    "brief_zeros": "brief zeros",
    "battery_zero": "dead meter, 0 W",
    "battery_zero_no_cadence": "dead meter, 0 W and 0 rpm",
    "battery_silent": "dead meter, silent",
    "battery_silent_no_cadence": "dead meter, silent with its cadence",
    "zero_drift": "zero drifts to -50 W",
    "half_power_with_lock": "half power, with a lock",
    "half_power_after_lock": "half power, after a lock",
    "one_side_with_lock": "one side out, with a lock",
    "false_strokes_with_lock": "false strokes, with a lock",
    "brief_zeros_with_lock": "brief zeros, with a lock",
    "battery_zero_with_lock": "dead meter, 0 W, with a lock",
    "one_side_no_pulse": "one side out, no pulse",
    "false_strokes_no_pulse": "false strokes, no pulse",
    "brief_zeros_no_pulse": "brief zeros, no pulse",
    "battery_zero_no_pulse": "dead meter, 0 W, no pulse",
    "wrist_starts_low": "run, wrist starts low",
    "wrist_steps_up": "run, wrist steps up",
}


@dataclass(frozen=True, slots=True)
class Target:
    title: str
    path: str  # to the figure within a scope, with {} for the view
    style: str
    final: float | None = None
    live: float | None = None
    at_least: bool = False
    relative: str = ""  # in place of a goal: how the figure may move from the last release's

    def measured(self, scope: dict[str, Any], view: str) -> dict[str, Any] | None:
        """The mean and the range over the seeds that have the figure, and how it stands."""
        if "{}" not in self.path and view != "final":
            return None
        path, goal = self.path.format(view), self.final if view == "final" else self.live
        by_seed = [look_up(seed, path) for seed in scope.get("seeds", ())]
        values = [value for value in by_seed if value is not None] or [look_up(scope, path)]
        if values[0] is None:
            return None
        mean = float(np.mean(values))
        met = None if goal is None else mean >= goal if self.at_least else mean <= goal
        return {"value": mean, "range": [min(values), max(values)], "target": goal, "met": met}


def look_up(figures: dict[str, Any], path: str) -> Any:
    found: Any = figures
    for key in path.split("."):
        found = None if found is None else found.get(key)
    return found


def _of_faults(
    key: str, title: str, figure: str, style: str, *faults: str, **goals: Any
) -> dict[str, Target]:
    return {
        f"{key}_{fault}": Target(
            f"{title}: {TITLES[fault]}", f"faults.{fault}.{{}}.{figure}", style, **goals
        )
        for fault in faults
    }


_BRIEF = ("false_strokes", "brief_zeros")
_DEAD = ("battery_zero", "battery_zero_no_cadence", "battery_silent", "battery_silent_no_cadence")
_PULSE = ("point_half", "point_cadence", "lock", "frozen", "high")

TARGETS = {
    **{
        f"rewritten_{name}": Target(
            f"Rewritten: {each.title}", f"scenarios.{name}.{{}}.rewritten", PERCENT, _RARELY
        )
        for name, each in SITUATIONS.items()
    },
    "sound_rewritten": Target(
        "Sound recordings rewritten", "recorded.{}.rewritten", PERCENT, 0.015
    ),
    "sound_noted": Target("Sound recordings with a note", "recorded.{}.noted", PERCENT, 0.06),
    **_of_faults(
        "minute_error", "A minute's watts off", "minute_error", PERCENT, *_DEAD, final=0.12
    ),
    **_of_faults("found", "Seconds found", "recall", PERCENT, *_BRIEF, final=0.8, at_least=True),
    **_of_faults("found", "Seconds found", "recall", PERCENT, "one_side", final=0.5, at_least=True),
    **_of_faults(
        "pulse_rewritten",
        "Pulse rewritten",
        "other_sensor_rewritten",
        PERCENT,
        *_BRIEF,
        "one_side",
        final=_RARELY,
    ),
    "both_repaired": Target(
        "Both repaired: half power, with a lock",
        "faults.half_power_with_lock.{}.both_repaired",
        PERCENT,
        _NEARLY_ALWAYS,
        at_least=True,
    ),
    "paired_error": Target(
        "Faulty paired recordings, shipped model (bpm)", "paired.{}.error", BPM, 7.9, 11.0
    ),
    "paired_harm": Target(
        "The most that one is made worse (bpm)", "paired.{}.harm", BPM, REAL_HARM, REAL_HARM
    ),
    "real_pulse_faults": Target(
        "Real pulse faults, seconds repaired", "recorded.{}.found", PERCENT, 0.88, 0.8, True
    ),
    "false_repairs": Target(
        "False repairs an hour, clean rides", "clean.{}.alarms_an_hour", FRACTION, live=0.05
    ),
    **_of_faults("f1", "F1", "f1", FRACTION, "ride_power_half", final=0.98, at_least=True),
    **_of_faults("f1", "F1", "f1", FRACTION, "ride_power_high", final=0.66, at_least=True),
    **_of_faults("f1", "F1", "f1", FRACTION, *_PULSE, relative="No fall over 0.02"),
    **_of_faults("f1", "F1", "f1", FRACTION, "lag", relative="The same"),
    "expected_with_power": Target(
        "Expected heart rate with power (bpm)", "clean.final.error", BPM, relative="No rise"
    ),
    "expected_no_meter": Target(
        "The same with no meter (bpm)", "no_power.error", BPM, relative="No rise"
    ),
    "expected_running": Target("The same on runs (bpm)", "runs.error", BPM, relative="No rise"),
}


def scored(report: dict[str, Any]) -> dict[str, Any]:
    """Each target that the report has a figure for: over everyone, and for each person."""
    everyone = {
        **report.get("overall", {}),
        **(look_up(report, "recorded.groups") or {}),
        "recorded": look_up(report, "recorded.all"),
        "paired": look_up(report, "real.shipped.totals"),
    }
    people = {key: _scope(report, key) for key in look_up(report, "recorded.people") or ()}
    rows = {}
    for name, target in TARGETS.items():
        if views := _views(target, everyone):
            each = {key: own for key, scope in people.items() if (own := _views(target, scope))}
            rows[name] = {"title": target.title, **views, "people": each}
    return rows


def _scope(report: dict[str, Any], person: str) -> dict[str, Any]:
    """One person's figures, under the keys that everyone's have."""
    group, name = person.split("/")
    recorded = report["recorded"]["people"][person]
    injected = {METERED: report["riders"], RUNS: report["runners"]}.get(group, {})
    return {**injected.get(name, {}), group: recorded, "recorded": recorded}


def _views(target: Target, scope: dict[str, Any]) -> dict[str, Any]:
    return {view: figure for view in VIEWS if (figure := target.measured(scope, view))}
