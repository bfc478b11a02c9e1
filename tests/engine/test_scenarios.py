"""Situations from the field, through the shipped model: on simulated riders, and on real ones."""

import numpy as np
import pytest

from tests.known import KNOWN_AFTER, judged, shipped, simulated
from truebeat.core.anomalies import Cause, Sensor, Verdict
from truebeat.core.samples import Status, pack
from truebeat.core.sports import Sport
from truebeat.lab.evaluation.scenarios import SCENARIOS, SITUATIONS
from truebeat.lab.evaluation.views import learn, start
from truebeat.simulation import Rider

HEART_RATE, POWER = Sensor.HEART_RATE, Sensor.POWER
NO_FAULT = [
    name
    for name, each in SCENARIOS.items()
    if not each.wrong and name not in ("second_bike", *SITUATIONS)
]


def outcomes(riders, name):
    """For each rider: the true ride, and both views of it in the scenario."""
    return [(ride, judged(SCENARIOS[name].applied(ride), embedding)) for ride, embedding in riders]


def counts(riders, name, key, view):
    scenario = SCENARIOS[name]
    return [scenario.score(ride, views[view]).sums[key] for ride, views in outcomes(riders, name)]


@pytest.mark.parametrize("view", ["live", "final"])
@pytest.mark.parametrize("name", NO_FAULT)
def test_what_is_no_fault_raises_no_alarm(riders, name, view):
    for ride, views in outcomes(riders, name):
        assert not SCENARIOS[name].score(ride, views[view]).sums["alarms"]
        assert views[view].verdict is Verdict.OK


def test_a_sleeping_meter_gets_no_watts(riders):
    for _, views in outcomes(riders, "stop"):
        for view in views.values():
            assert (view.results["power_clean"][1500:2100] == 0).all()


def test_in_a_car_the_power_is_unknown(riders):
    for _, views in outcomes(riders, "car"):
        for view in views.values():
            assert not (view.results["power_clean"][1511:2100] > 0).any()


def test_a_pulse_every_fifth_second_is_judged_alike_however_the_gaps_are_written(riders):
    for ride, embedding in riders:
        blanks = SCENARIOS["sparse"].applied(ride)
        blanks["heart_rate"][1500:1800] += 50
        read = ~np.isnan(blanks["heart_rate"])
        written, left_out = judged(blanks, embedding), judged(blanks[read], embedding)
        for view in written:
            flags = written[view].flags(HEART_RATE)
            assert flags[1500:1800][read[1500:1800]].mean() > 0.9
            assert np.count_nonzero(flags[read] != left_out[view].flags(HEART_RATE)) <= 3


def test_a_second_bike_raises_no_alarm_or_gets_its_own_scale(riders):
    for _, views in outcomes(riders, "second_bike"):
        for alarm in views["final"].alarms():
            assert alarm.anomaly.scale == pytest.approx(1.12, abs=0.08)


@pytest.mark.parametrize(
    ("name", "view"),
    [
        ("sinking", "live"),
        ("sinking", "final"),
        ("starts_low", "final"),
        ("flicker", "live"),
        ("flicker", "final"),
    ],
)
def test_a_fault_with_no_clear_onset_is_flagged(riders, name, view):
    assert all(counts(riders, name, "found", view))


def test_a_flickering_reading_is_one_episode(riders):
    for _, views in outcomes(riders, "flicker"):
        assert [alarm.anomaly.sensor for alarm in views["final"].alarms()] == [HEART_RATE]


def test_live_a_flickering_reading_is_one_episode_after_its_first_points(riders):
    for _, views in outcomes(riders, "flicker"):
        lasting = [
            each.anomaly for each in views["live"].alarms() if each.anomaly.extent != "point"
        ]
        assert [anomaly.sensor for anomaly in lasting] == [HEART_RATE]


@pytest.mark.parametrize("view", ["live", "final"])
def test_a_neighbours_strap_is_flagged_in_most_rides_and_never_on_the_meter(riders, view):
    assert np.mean(counts(riders, "neighbour", "found", view)) > 0.5
    assert not any(counts(riders, "neighbour", "alarms", view))


def test_a_drifted_zero_is_repaired_as_an_offset(riders):
    left = []
    for ride, views in outcomes(riders, "zero"):
        final = views["final"]
        assert Cause.SCALE in [alarm.anomaly.cause for alarm in final.alarms()]
        assert not final.flags(HEART_RATE).any()
        before, after = (
            np.nanmean(np.abs(final.results[name] - ride["power"])[1000:])
            for name in ("power", "power_clean")
        )
        left.append(after / before)
    assert np.median(left) < 0.25


def test_a_wrist_that_starts_a_run_low_is_flagged_in_the_final_view():
    rider, embedding = Rider.from_seed(2), None
    for day in range(KNOWN_AFTER):
        run = rider.run(day)
        review = shipped().finish(start(shipped(), run, embedding, Sport.RUNNING), run)
        embedding = shipped().learn(embedding, review)
    run = SCENARIOS["starts_low"].applied(rider.run(KNOWN_AFTER))
    flags = judged(run, embedding, Sport.RUNNING)["final"].flags(HEART_RATE)
    assert flags[:1200].mean() > 0.9
    assert not flags[1220:].any()


def test_three_hours_of_heart_rate_alone_get_no_verdict():
    t = np.arange(3 * 3600.0)
    samples = pack(t, heart_rate=np.round(77 + 4 * np.sin(t / 200) + 1.5 * np.sin(t / 4)))
    for embedding in (None, simulated(1)[1]):
        for view in judged(samples, embedding).values():
            assert (view.verdict, view.episodes) == (Verdict.OK, [])


@pytest.mark.parametrize("code", [-1, -255, -0.5])
def test_a_negative_heart_rate_is_missing(riders, code):
    ride, embedding = riders[0]
    samples = pack(ride["t"], heart_rate=np.full(len(ride), code), power=ride["power"])
    for view in judged(samples, embedding).values():
        assert (view.results["heart_rate_status"] == Status.MISSING).all()
        assert view.episodes == []


def test_a_sensor_that_kept_failing_is_doubted_sooner():
    ride, sound = simulated(1)
    flaky = sound
    for day in range(KNOWN_AFTER + 1, KNOWN_AFTER + 5):
        locked = Rider.from_seed(1).ride(day)
        locked["heart_rate"] = np.maximum(locked["cadence"], 60)
        flaky = learn(shipped(), flaky, locked)

    assert flaky.vector == sound.vector

    def flagged(embedding):
        total = 0
        for bpm in (18, 20, 22):
            creeping = ride.copy()
            creeping["heart_rate"][1500:] -= np.round(np.linspace(0, 12, 2100).clip(max=1) * bpm)
            total += judged(creeping, embedding)["live"].flags(HEART_RATE).sum()
        return total

    assert flagged(flaky) > 1.2 * flagged(sound)
