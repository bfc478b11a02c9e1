"""Which sensor is blamed, and whether it is rewritten, on simulated riders and on real ones.

The shipped model was trained on the real ones, so these guard its behaviour and measure nothing.
"""

from itertools import pairwise

import numpy as np
import pytest

from tests.known import in_order, judged, learned, shipped, simulated
from truebeat.core.anomalies import Cause, Detail, Sensor, Sign, Verdict
from truebeat.core.samples import Status
from truebeat.core.sports import Sport
from truebeat.lab.evaluation.dead_meter import minute_error
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.scenarios import SCENARIOS
from truebeat.lab.evaluation.tally import Trial
from truebeat.lab.evaluation.views import start
from truebeat.simulation import Fault, Rider, inject

HEART_RATE, POWER = Sensor.HEART_RATE, Sensor.POWER
DEAD = [name for name in FAULTS if name.startswith("battery") and "_with_" not in name]


def trials(people, name):
    fault = FAULTS[name]
    made = ((ride, known, fault.inject(ride, "test", 0)) for ride, known in people)
    return [
        (Trial(fault, ride, injection), judged(injection.samples, known, fault.sport))
        for ride, known, injection in made
        if injection
    ]


def found(trial, view):
    return view.flags(trial.fault.sensor)[trial.wrong].mean()


def rewritten(view):
    return view.rewrites(HEART_RATE) or view.rewrites(POWER)


def longest(view):
    return max(view.episodes, key=lambda each: each.rows.stop - each.rows.start).anomaly


@pytest.mark.parametrize("name", ["beta_blocker", "beta_blocker_optical", "altitude", "meal"])
def test_a_body_that_is_different_today_is_not_rewritten(riders, name):
    views = [judged(SCENARIOS[name].applied(ride), known)["final"] for ride, known in riders]
    assert not any(map(rewritten, views))


def test_a_steep_treadmill_is_not_rewritten(runners):
    for run, known in runners:
        assert not rewritten(
            judged(SCENARIOS["treadmill"].applied(run), known, Sport.RUNNING)["final"]
        )


def test_a_note_changes_no_reading_and_its_evidence_is_the_samples():
    ride, known = simulated(1)
    final = judged(SCENARIOS["beta_blocker"].applied(ride), known)["final"]
    assert (final.verdict, final.noted, final.alarms()) == (Verdict.OK, HEART_RATE, [])
    assert (final.results["heart_rate_clean"] == final.results["heart_rate"]).all()
    (note,) = final.notes()
    means = [
        final.results[name][note.rows].mean() for name in ("heart_rate", "heart_rate_expected")
    ]
    evidence = note.anomaly.evidence
    assert [evidence.reading, evidence.expected] == pytest.approx(means, abs=1)
    assert note.anomaly.detail is Detail.LOW


def test_a_rejected_note_is_gone():
    ride, known = simulated(1)
    slowed = SCENARIOS["beta_blocker"].applied(ride)
    state = start(shipped(), slowed, known)
    notes = shipped().finish(state, slowed).anomalies
    review = shipped().finish(state, slowed, notes, notes)
    assert notes
    assert (review.anomalies, review.noted) == ([], None)


def test_three_noted_rides_alike_are_the_new_normal():
    known, noted = simulated(1)[1], []
    for day in range(9, 13):
        slowed = SCENARIOS["beta_blocker"].applied(Rider.from_seed(1).ride(day))
        noted.append(bool(judged(slowed, known)["final"].episodes))
        known = learned(known, slowed)
    assert noted == [True, True, True, False]


def test_a_pulse_far_from_both_models_is_at_least_a_note():
    ride, known = simulated(1)
    creeping = ride.copy()
    creeping["heart_rate"] = np.round(ride["heart_rate"] + (np.arange(3600) / 30).clip(max=70))
    creeping["heart_rate"] = creeping["heart_rate"].clip(max=240)
    engine = shipped().with_sensitivity(0)
    anomalies = engine.finish(start(engine, creeping, known), creeping).anomalies
    assert any(each.sensor is HEART_RATE and Sign.FAR in each.evidence.signs for each in anomalies)


@pytest.mark.parametrize("variant", ["", "_no_pulse"])
@pytest.mark.parametrize(
    ("name", "share", "detail"),
    [
        ("one_side", 0.5, Detail.ONE_SIDE),
        ("false_strokes", 0.8, Detail.FALSE_STROKES),
        ("brief_zeros", 0.8, Detail.ZEROS),
    ],
)
def test_a_brief_fault_of_the_meter_is_repaired_and_the_pulse_left_alone(
    riders, name, share, detail, variant
):
    finals = [(trial, views["final"]) for trial, views in trials(riders, name + variant)]
    assert np.mean([found(*each) for each in finals]) >= share
    assert not any(view.rewrites(HEART_RATE) for _, view in finals)
    details = [each.anomaly.detail for _, view in finals for each in view.alarms()]
    assert details.count(detail) > 0.8 * len(details)
    before, after = (
        sum(trial.errors(view.results[column][trial.to_repair]).sum() for trial, view in finals)
        for column in ("power", "power_clean")
    )
    assert after < 0.6 * before


@pytest.mark.parametrize("name", DEAD)
def test_a_dead_meter_is_a_dropout_and_is_filled(riders, name):
    errors = []
    for trial, views in trials(riders, name):
        died, final = trial.injection.spans[-1].start, views["final"]
        errors.append(minute_error(final.results["power_clean"][died:], trial.truth[died:]))
        assert (longest(final).sensor, longest(final).cause) == (POWER, Cause.DROPOUT)
        assert (longest(final).evidence.reading is None) == ("silent" in name)
        assert not final.rewrites(HEART_RATE)
    assert np.median(errors) < (0.25 if "no_pulse" in name else 0.15)


def test_a_ride_that_never_had_a_meter_gets_no_watts():
    ride, known = simulated(1)
    unmetered = ride.copy()
    unmetered["power"] = np.nan
    for view in judged(unmetered, known).values():
        assert np.isnan(view.results["power_clean"]).all()
        assert not view.results["power_sd"].any()


def test_coasting_beside_a_dead_meter_gets_no_watts():
    ride, known = simulated(1)
    dead = ride.copy()
    dead["power"][1800:] = np.nan
    coasting = ride["cadence"][1800:] == 0
    for view in judged(dead, known).values():
        watts = view.results["power_clean"][1800:]
        assert coasting.any()
        assert not watts[coasting].any()
        assert watts[~coasting].mean() > 100


def test_a_zero_that_drifts_by_50_watts_is_mostly_told_of(riders):
    finals = [views["final"] for _, views in trials(riders, "zero_drift")]
    told = [any(each.anomaly.sensor is POWER for each in view.episodes) for view in finals]
    assert np.mean(told) > 0.5
    assert not any(view.rewrites(HEART_RATE) for view in finals)


def test_half_power_and_a_lock_are_both_repaired(riders):
    both = [
        min(
            found(trial, views["final"]), views["final"].flags(HEART_RATE)[trial.pulse_wrong].mean()
        )
        for trial, views in trials(riders, "half_power_with_lock")
    ]
    assert np.mean(np.array(both) > 0.5) >= 16 / 18


def test_half_power_soon_after_a_fault_of_the_pulse_is_found_in_good_time(riders):
    late = {"live": [], "final": []}
    for trial, views in trials(riders, "half_power_after_lock"):
        for name, view in views.items():
            flags = view.flags(POWER)[trial.injection.spans[-1].start :]
            late[name].append(flags.argmax() if flags.any() else len(flags))
    assert np.median(late["final"]) < 30
    assert np.median(late["live"]) < 300


def said_of_half_power(seed):
    ride, known = simulated(seed)
    halved = inject(ride, Fault.POWER_HALF, 1500)
    return shipped().run(start(shipped(), halved, known), halved).changes


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_open_episode_is_updated_once_a_minute_at_most(seed):
    changes = said_of_half_power(seed)
    assert [said.update for _, said in changes] == [False] + [True] * (len(changes) - 1)
    assert all(after - before >= 60 for (before, _), (after, _) in pairwise(changes))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_open_episode_ends_at_the_right_estimate(seed):
    last = said_of_half_power(seed)[-1][1]
    assert (last.repaired, last.detail) == (True, Detail.ONE_SIDE)
    assert last.scale == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("name", "view"),
    [("wrist_starts_low", "final"), ("wrist_steps_up", "live"), ("wrist_steps_up", "final")],
)
def test_a_wrist_at_the_wrong_level_is_repaired(runners, name, view):
    assert np.mean([found(trial, views[view]) for trial, views in trials(runners, name)]) > 0.75


@pytest.mark.usefixtures("data")
class TestNamedRides:
    def test_a_level_alone_rescales_no_ride(self):
        views = in_order("rider05", "053", "137", "138", "139") | in_order("rider13", "033")
        for name, view in views.items():
            assert Cause.SCALE not in [each.anomaly.cause for each in view.alarms()], name
            assert not view.rewrites(HEART_RATE), name
            assert name == "053" or not view.rewrites(POWER), name  # whose meter had died

    def test_zeros_while_pedalling_are_a_dropout(self):
        final = in_order("rider03", "008")["008"]
        assert (longest(final).cause, longest(final).detail) == (Cause.DROPOUT, Detail.ZEROS)
        watts = final.results["power_clean"][final.flags(POWER)]
        assert len(watts) > 28 * 60
        assert 120 < watts.mean() < 260
        assert watts.std() > 10

    def test_a_battery_that_takes_cadence_along_and_a_pulse_that_is_not_stuck(self):
        views = in_order("rider02", "019", "146")
        dead = views["019"]
        assert (longest(dead).cause, longest(dead).detail) == (Cause.DROPOUT, Detail.SILENT)
        silent = dead.results[dead.results["power_status"] == Status.MISSING]
        assert np.mean(silent["power_clean"] > 0) > 0.8
        assert views["146"].alarms()
        for each in views["146"].alarms():
            values = np.unique(views["146"].results["heart_rate"][each.rows])
            assert each.anomaly.cause is not Cause.FROZEN or len(values) < 10
