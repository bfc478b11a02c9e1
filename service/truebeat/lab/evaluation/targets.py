"""The figures that truebeat is held to."""

from dataclasses import dataclass
from typing import Any

FRACTION, BPM, PERCENT = ".3f", ".2f", ".1%"
BAND_HOLDS = (0.85, 0.95)  # share of the truth that a 90% band should hold
REAL_HARM = 0.5  # bpm by which cleaning may make a paired recording worse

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
}


@dataclass(frozen=True, slots=True)
class Target:
    title: str
    path: str  # to the figure, with {} for the view
    style: str
    final: float | None = None
    live: float | None = None
    at_least: bool = False
    thesis: float | None = None  # on private indoor rides, of riders it had trained on

    def is_met(self, figure: float, view: str) -> bool:
        goal = self.final if view == "final" else self.live
        return goal is None or (figure >= goal if self.at_least else figure <= goal)


def look_up(figures: dict[str, Any], path: str) -> Any:
    found: Any = figures
    for key in path.split("."):
        found = None if found is None else found.get(key)
    return found


def _f1(fault: str, final: float, live: float | None, thesis: float | None) -> Target:
    return Target(
        f"F1 {TITLES[fault]}", f"faults.{fault}.{{}}.f1", FRACTION, final, live, True, thesis
    )


def _repair(fault: str, final: float | None, live: float | None, thesis: float) -> Target:
    title = f"Repair {TITLES[fault]} (bpm)"
    return Target(title, f"faults.{fault}.{{}}.repair", BPM, final, live, thesis=thesis)


def _paired(model: str, key: str) -> tuple[Target, ...]:
    path = f"{key}.totals.{{}}"
    return (
        Target(f"Faulty paired recordings, {model} (bpm)", f"{path}.error", BPM, 7.9, 11.0),
        Target("The most that one is made worse (bpm)", f"{path}.harm", BPM, REAL_HARM, REAL_HARM),
    )


# Their paths start at the top of the report.
REAL_TARGETS = (
    *_paired("shipped model", "real.shipped"),
    *_paired("first model scored", "real"),
    Target("Labelled faults, seconds flagged", "recorded.all.{}.found", PERCENT, 0.9, 0.8, True),
    Target("Sound recordings rewritten", "recorded.all.{}.rewritten", PERCENT, 0.008),
    Target("The same, of people with a reliable sensor", "recorded.reliable.{}.rewritten", PERCENT),
    Target("Training load moved on sound recordings", "recorded.all.load_moved", ".2%", 0.005),
    Target("Expected heart rate with no meter (bpm)", "recorded.groups.no_power.error", BPM, 6.5),
    Target("Expected heart rate on runs (bpm)", "recorded.groups.runs.error", BPM, 5.5),
    Target("Stated against observed confidence", "calibration.{}.error", FRACTION, 0.05, 0.05),
)
# Their paths start at the figures of one rider, or of all.
TARGETS = (
    Target("Expected heart rate, median error (bpm)", "clean.{}.error", BPM, 4.5, 4.5, thesis=8.19),
    Target("The same without power (bpm)", "clean.{}.error_no_power", BPM, thesis=8.78),
    Target("Median Spearman correlation", "clean.{}.spearman", FRACTION, 0.92, 0.92, True, 0.81),
    _f1("point_half", 0.95, 0.92, 0.91),
    _f1("point_cadence", 0.95, 0.92, 0.91),
    _f1("lock", 0.97, 0.95, 0.68),
    _f1("lag", 0.84, 0.69, 0.35),
    _f1("frozen", 0.92, 0.92, None),
    _f1("high", 0.92, 0.92, None),
    _f1("ride_half", 0.98, None, 0.92),
    _f1("ride_lock", 0.98, None, 0.91),
    _f1("ride_power_half", 0.98, None, 0.77),
    _f1("ride_power_high", 0.66, None, 0.59),
    Target("False alarms an hour, clean rides", "clean.{}.alarms_an_hour", BPM, live=0.1),
    Target("Of those, on heart rate", "clean.{}.heart_rate_alarms_an_hour", BPM),
    Target("Clean rides with a wrong verdict", "clean.{}.wrong_verdicts", PERCENT, 0.02),
    Target("Seconds flagged, first three rides", "first_rides.{}.flagged", ".2%", 0.005, 0.005),
    _repair("point_half", 0.5, None, 0.98),
    _repair("point_cadence", 0.5, None, 1.0),
    _repair("lock", 4.0, None, 9.7),
    _repair("dropout", 2.5, 3.0, 5.9),
    _repair("ride_half", 6.0, 9.0, 10.3),
)
