"""Named and unnamed sensors over a season, through the shipped model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from truebeat.core.anomalies import Cause, Sensor, Verdict
from truebeat.core.riders import Embedding
from truebeat.core.sensors import UNNAMED, Kind, Sensors
from truebeat.engine import Engine
from truebeat.engine.state import prior_of
from truebeat.lab.evaluation.views import judge_and_review
from truebeat.simulation import Fault, Rider, inject

RIDER, SECONDS = Rider.from_seed(2), 2400
PEDALS, TRAINER = Sensors(power="pedals"), Sensors(power="trainer")
WRIST, STRAP = Sensors("watch", Kind.OPTICAL), Sensors("strap", Kind.STRAP)
shipped = cache(Engine.load)


class Season:
    def __init__(self, day=0, embedding=None):
        self.day, self.embedding = day, embedding or Embedding()

    def next_ride(self, meter=1.0):
        self.day += 1
        samples = RIDER.ride(self.day, SECONDS)
        samples["power"] = np.round(samples["power"] * meter)
        return samples

    def ride(self, samples, sensors=UNNAMED, reject=False):
        state = shipped().start(samples["t"][0], embedding=self.embedding, sensors=sensors)
        views, review = judge_and_review(shipped(), state, samples)
        if reject:
            review = shipped().finish(state, samples, rejected=review.anomalies)
        learned = shipped().learn(self.embedding, review, sensors)
        self.embedding = Embedding.from_bytes(learned.to_bytes())
        return views

    def alarmed(self, meter, sensors=UNNAMED):
        """By a repair or by a note."""
        return any(view.episodes for view in self.ride(self.next_ride(meter), sensors).values())

    def record(self, name):
        return next(record for record in self.embedding.sensors if record.id == name)


@cache
def _known(sensors):
    season = Season()
    for _ in range(6):
        season.ride(season.next_ride(), sensors)
    return season.embedding


def known(sensors=UNNAMED):
    return Season(6, _known(sensors))


def error(views, samples):
    return np.abs(views["live"].results["heart_rate_expected"] - samples["heart_rate"]).mean()


@pytest.mark.parametrize("scale", [0.55, 1.15, 1.6])
def test_a_new_meter_is_not_blamed_and_its_scale_is_learned(scale):
    season, doubts = known(PEDALS), []
    for _ in range(5):
        assert not season.alarmed(scale, TRAINER)
        assert not season.alarmed(1.0, PEDALS)
        doubts.append(season.record("trainer").scale_sd)
    first, second = season.record("pedals"), season.record("trainer")
    assert (first.scale, first.scale_sd, first.rides, second.rides) == (1, 0, 11, 5)
    assert second.scale == pytest.approx(scale, rel=0.06)
    assert 0 < doubts[-1] < 0.7 * doubts[0]
    # A known meter that departs from its own scale is caught, even if it reads as the other does.
    for _ in range(2):
        assert season.ride(season.next_ride(scale / 2), TRAINER)["final"].verdict is Verdict.POWER
        assert not season.alarmed(scale, TRAINER)
    assert season.record("trainer").scale == pytest.approx(second.scale, rel=0.04)
    assert season.record("trainer").faulty_seconds > SECONDS


def test_a_meter_that_was_recalibrated_gets_its_new_scale():
    season = known(PEDALS)
    assert [season.alarmed(1.5, PEDALS) for _ in range(5)] == [True] * 3 + [False] * 2


@pytest.mark.parametrize("scale", [0.65, 1.5])
def test_without_names_switching_is_blamed_only_until_it_is_a_pattern(scale):
    season = known()
    alarms = [season.alarmed(meter) for meter in [scale, 1.0] * 7]
    assert alarms[0]
    assert not any(alarms[6:])
    assert season.alarmed(0.3)


def test_a_kind_sets_the_prior():
    season = known(STRAP)

    def flagged(sensors):
        total = 0
        for bpm in (16, 18, 20, 22):
            creeping = RIDER.ride(50, SECONDS)
            creeping["heart_rate"][900:] -= np.round(np.linspace(0, 12, 1500).clip(max=1) * bpm)
            views = Season(embedding=season.embedding).ride(creeping, sensors)
            total += views["live"].flags(Sensor.HEART_RATE).sum()
        return total

    assert flagged(WRIST) > flagged(Sensors("another strap", Kind.STRAP))


def test_each_sensor_keeps_its_own_record():
    season = known(STRAP)
    season.ride(inject(season.next_ride(), Fault.CADENCE_LOCK, 600, 600), WRIST)
    assert season.record("watch").faulty_seconds == pytest.approx(600, abs=30)
    assert (season.record("strap").rides, season.record("strap").faulty_seconds) == (6, 0)


@pytest.mark.parametrize(
    ("before", "after", "bpm"),
    [
        (WRIST, STRAP, 90),
        (UNNAMED, STRAP, 90),
        (UNNAMED, UNNAMED, 90),
        (WRIST, STRAP, 118),
    ],
)
def test_what_a_failing_sensor_taught_is_unlearned_in_one_ride(before, after, bpm):
    season = Season()
    for _ in range(5):
        samples = season.next_ride()
        pulse = samples["heart_rate"]
        samples["heart_rate"] = np.round(bpm + 0.7 * (pulse - pulse.mean()))
        season.ride(samples, before)
    assert season.embedding.rides_learned == 5
    first = season.ride(season.next_ride(), after)
    assert first["final"].verdict is Verdict.OK
    assert error(season.ride(second := season.next_ride(), after), second) < 8


@pytest.mark.parametrize("fault", [Fault.SPIKE, Fault.CADENCE_LOCK])
def test_an_alarm_that_keeps_being_rejected_grows_less_sure(fault):
    season, confidences = known(), []
    for _ in range(4):
        views = season.ride(inject(season.next_ride(), fault, 900, 90), reject=True)
        confidences.append(max((each.confidence for each in views["final"].alarms()), default=0))
    assert confidences == sorted(confidences, reverse=True)
    assert confidences[0] > 0.9 > 0.3 > confidences[-1]
    other = season.ride(inject(season.next_ride(), Fault.FROZEN, 900, 400))["final"].alarms()
    assert [(each.anomaly.cause, each.confidence > 0.9) for each in other] == [(Cause.FROZEN, True)]


@pytest.mark.parametrize("sensors", [UNNAMED, PEDALS])
def test_a_scale_that_was_rejected_is_not_blamed_again(sensors):
    season = known(sensors)
    final = season.ride(season.next_ride(1.8), sensors, reject=True)["final"]
    assert "power" in (final.verdict, final.noted)
    assert not season.alarmed(1.8, sensors)


def test_a_spike_that_keeps_being_rejected_is_let_pass_but_never_the_impossible():
    season = known()

    def flagged(watts, reject=False):
        samples = season.next_ride()
        samples["power"][900:902] = watts
        return bool(season.ride(samples, reject=reject)["final"].flags(Sensor.POWER).any())

    assert [flagged(2000, True), flagged(2000, True), flagged(2000)] == [True, True, False]
    assert flagged(13069)


def test_an_undated_ride_is_no_break():
    dated, undated = known(), known()
    samples = dated.next_ride()
    dated.ride(samples)
    samples["t"] -= samples["t"][0]
    undated.ride(samples)

    def doubt(season):
        state = shipped().start(RIDER.ride(8, 9)["t"][0], embedding=season.embedding)
        return prior_of(state)["spread"][0]

    assert doubt(undated) == pytest.approx(doubt(dated), rel=0.1)


def test_a_history_in_any_order_is_learned_about_as_well():
    ftps = np.linspace(0.8, 1.15, 40) * RIDER.ftp
    *history, latest = (replace(RIDER, ftp=f).ride(3 * n, 1500) for n, f in enumerate(ftps))
    errors = []
    for order in (history, history[::-1]):
        season = Season()
        for samples in order:
            season.ride(samples)
        errors.append(error(season.ride(latest), latest))
    assert errors[1] < errors[0] + 2


def test_a_channel_of_zeros_is_no_sensor_in_the_final_view():
    samples = known().next_ride()
    without = samples.copy()
    samples["power"], without["power"] = 0, np.nan
    final, wanted = (known().ride(each)["final"] for each in (samples, without))
    assert final.results.tobytes() == wanted.results.tobytes()
    assert final.episodes == []
