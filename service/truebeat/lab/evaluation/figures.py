"""From tallies to the figures of the JSON report. A figure that nothing measured is None."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from truebeat.lab.evaluation import recorded
from truebeat.lab.evaluation.faults import FAULTS, FIELD_FAULTS
from truebeat.lab.evaluation.history import RIDES_LEARNED, Season
from truebeat.lab.evaluation.protocol import Plan, Record, engine_of
from truebeat.lab.evaluation.rivals.contest import CLEAN, Scores, tuned_figures
from truebeat.lab.evaluation.scenarios import SCENARIOS
from truebeat.lab.evaluation.scoring import CONFIDENCE_EDGES
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.trials import (
    ALL,
    FIELD,
    SENSITIVITIES,
    Outcome,
    at_sensitivity,
    of_seed,
)
from truebeat.lab.evaluation.views import VIEWS

Figures: TypeAlias = dict[str, Any]
Totals: TypeAlias = dict[tuple[str, str, str], Tally]


def figures(plan: Plan, record: Record) -> Figures:
    totals = _totals(chain(record.outcomes.values(), *record.runs.values()))
    alarms = [alarm for outcome in record.outcomes.values() for alarm in outcome.false_alarms]
    kinds = Counter(f"{alarm['sensor']} {alarm['cause']}" for alarm in alarms)
    learning = _sum(season.learning for season in record.seasons.values())
    return {
        "run": {
            "models": [
                {"version": engine_of(model).version, "riders": riders}
                for model, riders in plan.models.items()
            ],
            "seeds": plan.seeds,
            "development": plan.development,
        },
        "overall": _with_first_rides(totals, record.seasons.values(), plan.seeds),
        "left_out": sum(season.left_out for season in record.seasons.values()),
        "recorded": _recorded(record.people),
        "riders": {
            rider: _with_first_rides(
                _totals(record.outcomes[case.key] for case in season.cases), [season], plan.seeds
            )
            for rider, season in record.seasons.items()
        },
        "runners": {
            runner: _injected(_totals(outcomes), plan.seeds)
            for runner, outcomes in record.runs.items()
        },
        "scenarios": _scenarios(totals, FIELD),
        "calibration": {view: _calibration(totals, view) for view in VIEWS},
        "learning": {
            count: {"error": learning.quantile(count), "rides": len(learning.lists[count])}
            for count in (*map(str, RIDES_LEARNED), "all")
            if count in learning.lists
        },
        "sensitivity": {
            f"{setting:g}": _of_trials(totals, at_sensitivity(setting))
            for setting in SENSITIVITIES
            if (at_sensitivity(setting), CLEAN, "live") in totals
        },
        "comparison": {
            name: {
                "truebeat": _of_trials(totals, name),
                "rivals": tuned_figures([_pooled(by_rider, group) for group in plan.groups]),
            }
            for name, by_rider in record.rivals.items()
        },
        "false_alarms": {"kinds": dict(kinds.most_common()), "each": alarms},
    }


def _recorded(people: dict[str, dict[str, Season]]) -> Figures:
    def of(seasons: Iterable[Season]) -> Figures:
        return recorded.figures(_sum(season.recorded for season in seasons))

    everyone = [season for group in people.values() for season in group.values()]
    return {
        "all": of(everyone),
        "reliable": of(season for season in everyone if recorded.is_reliable(season.recorded)),
        "groups": {group: of(seasons.values()) for group, seasons in people.items()},
        "people": {
            f"{group}/{name}": of([season]) | {"rewritten": season.rewritten}
            for group, seasons in people.items()
            for name, season in seasons.items()
        },
    }


def _scenarios(totals: Totals, trials: str) -> Figures:
    def of(tally: Tally) -> Figures:
        counts = {key: int(count) for key, count in tally.sums.items()}
        return counts | {"rewritten": tally.ratio("alarms", "rides")}

    return {
        name: {view: of(totals[trials, name, view]) for view in VIEWS}
        for name in SCENARIOS
        if (trials, name, "live") in totals
    }


def _sum(tallies: Iterable[Tally]) -> Tally:
    total = Tally()
    for tally in tallies:
        total.absorb(tally)
    return total


def _merged(tables: Iterable[Totals]) -> Totals:
    totals: Totals = defaultdict(Tally)
    for table in tables:
        for key, tally in table.items():
            totals[key].absorb(tally)
    return dict(totals)


def _totals(outcomes: Iterable[Outcome]) -> Totals:
    return _merged(outcome.tallies for outcome in outcomes)


def _pooled(by_rider: dict[str, Scores], riders: list[str]) -> Scores:
    return _merged(by_rider.get(rider, {}) for rider in riders)


def _with_first_rides(totals: Totals, seasons: Iterable[Season], seeds: int) -> Figures:
    firsts = [season.first_rides for season in seasons]
    first = {view: _clean(_sum(rides[view] for rides in firsts)) for view in VIEWS}
    return _of_trials(totals, ALL) | _injected(totals, seeds) | {"first_rides": first}


def _injected(totals: Totals, seeds: int) -> Figures:
    """Over all seeds, and for each."""
    return {
        "faults": _faults(totals, ALL),
        "scenarios": _scenarios(totals, FIELD),
        "seeds": [
            {"faults": _faults(totals, trials), "scenarios": _scenarios(totals, trials)}
            for trials in map(of_seed, range(seeds))
        ],
    }


def _of_trials(totals: Totals, trials: str) -> Figures:
    return {
        "clean": {view: _clean(totals.get((trials, CLEAN, view), Tally())) for view in VIEWS},
        "faults": _faults(totals, trials),
    }


def _faults(totals: Totals, trials: str) -> Figures:
    return {
        name: {view: _fault(totals[trials, name, view]) for view in VIEWS}
        for name in FAULTS
        if (trials, name, "live") in totals
    }


def _clean(tally: Tally) -> Figures:
    return {
        "rides": int(tally.sums["rides"]),
        "hours": tally.sums["hours"],
        "error": tally.quantile("error"),
        "error_no_power": tally.quantile("error_no_power"),
        "spearman": tally.quantile("spearman"),
        "alarms_an_hour": tally.ratio("alarms", "hours"),
        "heart_rate_alarms_an_hour": tally.ratio("heart_rate_alarms", "hours"),
        "power_alarms_an_hour": tally.ratio("power_alarms", "hours"),
        "notes_an_hour": tally.ratio("notes", "hours"),
        "flagged_runs_an_hour": tally.ratio("flagged_runs", "hours"),
        "flagged": tally.ratio("flagged", "samples"),
        "wrong_verdicts": tally.ratio("wrong_verdicts", "rides"),
    }


def _fault(tally: Tally) -> Figures:
    named = sorted(
        (name for name in tally.sums if name.startswith("as_")), key=tally.sums.__getitem__
    )
    measured: Figures = {
        "faults": int(tally.sums.get("faults", 0)),
        "found": tally.ratio("found", "faults"),
        "noted": tally.ratio("noted", "faults"),
        "both_repaired": tally.ratio("both", "pairs"),
        "minute_error": tally.quantile("minute_error"),
        "minute_error_regression": tally.quantile("minute_error_regression"),
        "unrepaired": tally.ratio("unrepaired", "to_repair"),
        "repair": tally.ratio("repair", "to_repair"),
        "coverage": tally.ratio("covered", "imputed"),
        "coverage_with_misses": tally.ratio("held", "to_repair"),
        "first_flag": tally.quantile("first_flag"),
        "delay": tally.quantile("delay"),
        "delay_p90": tally.quantile("delay", 0.9),
        "within_15_minutes": tally.ratio("in_time", "faults"),
        "episodes": tally.ratio("episodes", "found"),
        "named": tally.ratio("named", "found"),
        "causes": {name.removeprefix("as_"): tally.ratio(name, "found") for name in named[::-1]},
        "scale_error": tally.quantile("scale_error"),
        "expected_shift": tally.quantile("expected_shift"),
        "expected_shift_p90": tally.quantile("expected_shift", 0.9),
        "other_sensor_seconds": tally.ratio("blamed_seconds", "samples"),
        "other_sensor_rides": tally.ratio("blamed_rides", "rides"),
        "other_sensor_rewritten": tally.ratio("blamed_rewritten", "rides"),
        "other_sensor_verdicts": tally.ratio("blamed_verdicts", "rides"),
        "load_error_before": tally.mean("load_before"),
        "load_error_after": tally.mean("load_after"),
    }
    return tally.detection() | measured


def _calibration(totals: Totals, view: str) -> Figures:
    """Of the basic faults, which every test ride gets, and which come one to a ride."""
    keys = [(ALL, name, view) for name in FAULTS if name not in FIELD_FAULTS]
    tally = _sum(totals[key] for key in keys if key in totals)
    edges = (0, *CONFIDENCE_EDGES, 1)
    bins: list[Figures] = [
        {
            "from": edges[index],
            "to": edges[index + 1],
            "alarms": int(tally.sums[f"alarms_{index}"]),
            "stated": tally.ratio(f"stated_{index}", f"alarms_{index}"),
            "right": tally.ratio(f"right_{index}", f"alarms_{index}"),
        }
        for index in range(len(edges) - 1)
        if tally.sums.get(f"alarms_{index}")
    ]
    gaps = [abs(each["stated"] - each["right"]) for each in bins]
    weights = [each["alarms"] for each in bins]
    shown = sum(abs(tally.sums.get(f"shown_over_{index}", 0.0)) for index in range(len(edges) - 1))
    return {
        "error": float(np.average(gaps, weights=weights)) if bins else None,
        "error_where_shown": shown / tally.sums["shown"] if tally.sums.get("shown") else None,
        "bins": bins,
    }
