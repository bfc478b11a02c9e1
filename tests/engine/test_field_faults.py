"""Faults and quirks that riders report, each as a kind, through the shipped model."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tests.known import shipped
from truebeat.core.anomalies import Cause, Sensor, Verdict
from truebeat.core.riders import Embedding
from truebeat.core.samples import CHANNELS, Status, merge, pack
from truebeat.lab.evaluation.views import judge, learn, start
from truebeat.simulation import Fault, Rider, inject

HEART_RATE, POWER = Sensor.HEART_RATE, Sensor.POWER
KNOWN_RIDES = 8


@dataclass
class Known:
    """A rider whose earlier rides are learned, and today's clean ride."""

    rider: Rider
    embedding: Embedding
    ride: np.ndarray

    @property
    def rng(self):
        return np.random.default_rng(self.rider.seed)

    def judge(self, samples):
        return judge(shipped(), start(shipped(), samples, self.embedding), samples)

    def ridden(self, power, cadence):
        """The ride that this effort would give, from a bike that sends nothing else."""
        heart_rate = self.rider._heart_rate(self.rng, power.astype(float) / self.rider.ftp)
        return pack(self.ride["t"], heart_rate=heart_rate, power=power, cadence=cadence)

    def hard_stretches(self, seconds, count):
        power = sliding_window_view(self.ride["power"], seconds + 20)
        hard = (power.min(axis=1) > 0.5 * self.rider.ftp) & (
            power.mean(axis=1) > 0.8 * self.rider.ftp
        )
        # The effort is steady: nothing can know of a surge that happens while the meter is out.
        hard &= np.abs(power[:, :10].mean(axis=1) / power.mean(axis=1) - 1) < 0.08
        hard[15:] &= hard[:-15]
        starts = [300]
        for row in np.flatnonzero(hard) + 10:
            if row > starts[-1] + 150:
                starts.append(row)
        assert len(starts) > count
        return [slice(row, row + seconds) for row in starts[1 : count + 1]]


@pytest.fixture(scope="module", params=[1, 2, 3], ids="rider{}".format)
def known(request):
    rider, embedding = Rider.from_seed(request.param), None
    for day in range(KNOWN_RIDES):
        embedding = learn(shipped(), embedding, rider.ride(day))
    return Known(rider, embedding, rider.ride(KNOWN_RIDES))


def as_sent(samples):
    """Through the door, where the devices' codes for "no reading" are recognised."""
    return pack(samples["t"], **{name: samples[name] for name in CHANNELS})


def causes(view):
    return [(each.anomaly.sensor, each.anomaly.cause) for each in view.episodes]


def error(view, truth, rows, sensor=HEART_RATE):
    return np.abs(view.results[f"{sensor}_clean"][rows] - truth[sensor.value][rows]).mean()


def assert_no_alarm(views):
    for view in views.values():
        assert causes(view) == []
        assert not view.flags(HEART_RATE).any()
        assert not view.flags(POWER).any()
        assert view.verdict is Verdict.OK


def test_a_clean_ride_raises_no_alarm(known):
    assert_no_alarm(known.judge(known.ride))


@pytest.mark.parametrize("value", [119, 163, None], ids=["119", "163", "last"])
def test_heart_rate_frozen_to_the_end_is_one_imputed_episode(known, value):
    faulty = known.ride.copy()
    faulty["heart_rate"][2000:] = value or faulty["heart_rate"][2000]
    views = known.judge(faulty)
    assert causes(views["final"]) == [(HEART_RATE, Cause.FROZEN)]
    assert causes(views["live"]) == [(HEART_RATE, Cause.FROZEN)]
    assert views["final"].flags(HEART_RATE)[2005:].all()
    assert views["live"].flags(HEART_RATE)[2120:].all()
    assert error(views["final"], known.ride, slice(2000, None)) < 7
    assert error(views["live"], known.ride, slice(2120, None)) < 8


@pytest.mark.parametrize("value", [119, 175])
def test_frozen_heart_rate_is_not_learned_from(known, value):
    """A first ride has the most say, so it shows best what was taken from it."""
    faulty = known.rider.ride(0)
    faulty["heart_rate"][2000:] = value

    def expected_after(first):
        state = start(shipped(), known.ride, learn(shipped(), None, first))
        return shipped().run(state, known.ride).results["heart_rate_expected"]

    assert np.abs(expected_after(faulty) - expected_after(faulty[:2000])).mean() < 1.5


@pytest.mark.parametrize(("value", "regular"), [(111, True), (72, True), (215, True), (111, False)])
def test_heart_rate_that_alternates_with_a_value_is_one_episode(known, value, regular):
    lowest = sliding_window_view(known.ride["heart_rate"][600:], 300).min(axis=1)
    rows = 600 + np.argmax(lowest) + np.arange(300)
    bad = np.arange(300) % 2 == 0 if regular else known.rng.random(300) < 0.5
    faulty = known.ride.copy()
    faulty["heart_rate"][rows[bad]] = value
    for view in known.judge(faulty).values():
        assert [sensor for sensor, _ in causes(view)] == [HEART_RATE]
        assert view.flags(HEART_RATE)[rows[bad]].mean() > 0.9
        assert view.flags(HEART_RATE)[rows[~bad]].mean() < 0.05
        assert error(view, known.ride, rows) < 2


@pytest.mark.parametrize("code", [0, 255, np.nan])
def test_heart_rate_that_drops_out_is_missing_and_imputed(known, code):
    gaps = [slice(500, 530), slice(1300, 1360), slice(1500, 1545), slice(2900, 2950)]
    faulty, gone = known.ride.copy(), np.r_[*gaps]
    faulty["heart_rate"][gone] = code
    for view in known.judge(as_sent(faulty)).values():
        assert (view.results["heart_rate_status"][gone] == Status.MISSING).all()
        assert not view.flags(HEART_RATE).any()
        assert causes(view) == [(HEART_RATE, Cause.DROPOUT)] * len(gaps)
        assert error(view, known.ride, gone) < 5


def test_a_gap_of_a_few_seconds_is_filled_without_an_episode(known):
    faulty, gone = known.ride.copy(), np.r_[700, 1500:1504, 2500:2508]
    faulty["heart_rate"][gone] = np.nan
    views = known.judge(faulty)
    assert_no_alarm(views)
    assert error(views["final"], known.ride, gone) < 2


@pytest.mark.parametrize("seconds", [5, 60, 150])
def test_255_at_the_start_is_missing_and_never_a_spike(known, seconds):
    faulty = known.ride.copy()
    faulty["heart_rate"][:seconds] = 255
    for view in known.judge(as_sent(faulty)).values():
        assert (view.results["heart_rate_status"][:seconds] == Status.MISSING).all()
        assert not view.flags(HEART_RATE).any()
        assert view.alarms() == []
        assert error(view, known.ride, slice(seconds)) < 20


@pytest.mark.parametrize("code", [65535, np.nan])
def test_without_a_power_meter_heart_rate_is_still_judged(known, code):
    unmetered = known.ride.copy()
    unmetered["power"] = code
    views = known.judge(as_sent(unmetered))
    assert_no_alarm(views)
    assert (views["live"].results["power_status"] == Status.MISSING).all()
    for view in known.judge(inject(as_sent(unmetered), Fault.CADENCE_LOCK, 1500, 180)).values():
        assert causes(view) == [(HEART_RATE, Cause.CADENCE_LOCK)]
        assert view.flags(HEART_RATE)[1500:1680].mean() > 0.9


@pytest.mark.parametrize(("peak", "ramp"), [(185, 1), (205, 8), (228, 20)])
def test_a_new_riders_racing_heart_rate_while_coasting_is_flagged(known, peak, ramp):
    power, cadence = known.ride["power"].copy(), known.ride["cadence"].copy()
    power[50:135] = cadence[50:135] = 0
    truth = known.ridden(power, cadence)
    faulty, share = truth.copy(), np.minimum(np.arange(1, 61) / ramp, 1)
    racing = share * (peak + known.rng.normal(0, 2, 60)) + (1 - share) * truth["heart_rate"][60:120]
    faulty["heart_rate"][60:120] = np.round(racing)
    for view in judge(shipped(), start(shipped(), faulty, None), faulty).values():
        assert [sensor for sensor, _ in causes(view)] == [HEART_RATE]
        assert view.flags(HEART_RATE)[60 + ramp : 120].mean() > 0.9
        assert not view.flags(HEART_RATE)[130:].any()
        assert (view.results["heart_rate"] == faulty["heart_rate"]).all()


def sticky(known, channels, every):
    """A ride with a stop in the pedalling every 90 s, and readings that hold on into some."""
    rng, power, cadence = known.rng, known.ride["power"].copy(), known.ride["cadence"].copy()
    stops = [row for row in range(400, 3500, 90) if power[row - 5 : row].min() > 100]
    for row in stops:
        power[row : row + 12] = cadence[row : row + 12] = 0
    faulty = known.ridden(power, cadence)
    for row in stops[::every]:
        held = slice(row, row + rng.integers(3, 7))
        for channel in channels:
            faulty[channel][held] = faulty[channel][row - 1]
    return faulty


STICKY_CHANNELS = pytest.mark.parametrize(
    "channels", [("power",), ("power", "cadence")], ids="+".join
)


@STICKY_CHANNELS
def test_power_that_holds_on_once_is_tolerated(known, channels):
    assert_no_alarm(known.judge(sticky(known, channels, every=1000)))


@STICKY_CHANNELS
def test_power_that_keeps_holding_on_is_flagged(known, channels):
    for view in known.judge(sticky(known, channels, every=1)).values():
        assert set(causes(view)) == {(POWER, Cause.FROZEN)}
        assert not view.flags(HEART_RATE).any()


@pytest.mark.parametrize("seconds", [12, 20, 35])
def test_zero_power_in_a_hard_effort_is_an_imputed_dropout(known, seconds):
    stretches = known.hard_stretches(seconds, 3)
    faulty, gone = known.ride.copy(), np.r_[*stretches]
    faulty["power"][gone] = 0
    views, clean = known.judge(faulty), known.judge(known.ride)
    for name, view in views.items():
        assert causes(view) == [(POWER, Cause.DROPOUT)] * len(stretches)
        assert view.flags(POWER)[gone].mean() > (0.95 if name == "final" else 0.6)
        moved = view.results["heart_rate_expected"] - clean[name].results["heart_rate_expected"]
        assert np.abs(moved).max() < 5
    assert error(views["final"], known.ride, gone, POWER) < 0.25 * known.ride["power"][gone].mean()


def test_coasting_in_a_hard_effort_is_no_dropout(known):
    power, cadence = known.ride["power"].copy(), known.ride["cadence"].copy()
    for stretch in known.hard_stretches(20, 3):
        power[stretch] = cadence[stretch] = 0
    assert_no_alarm(known.judge(known.ridden(power, cadence)))


@pytest.mark.parametrize("watts", [13_069, 3_500, 60_000])
def test_a_power_spike_does_not_reach_the_expected_heart_rate(known, watts):
    spikes = [slice(600 * length, 600 * length + length) for length in (1, 2, 3, 4)]
    faulty = known.ride.copy()
    faulty["power"][np.r_[*spikes]] = watts
    clean = known.judge(known.ride)
    for name, view in known.judge(faulty).items():
        assert causes(view) == [(POWER, Cause.SPIKE)] * len(spikes)
        assert np.flatnonzero(view.flags(POWER)).tolist() == np.r_[*spikes].tolist()
        assert view.results["power_clean"].max() < 1000
        moved = view.results["heart_rate_expected"] - clean[name].results["heart_rate_expected"]
        assert np.abs(moved).max() < 1.5


def test_255_watts_is_an_ordinary_reading(known):
    samples = known.ride.copy()
    for stretch in known.hard_stretches(3, 3):
        samples["power"][stretch] = 230, 243, 255
    views = known.judge(as_sent(samples))
    assert_no_alarm(views)
    assert (views["live"].results["power_clean"] == samples["power"]).all()


@pytest.mark.parametrize(("peak", "seconds"), [(1100, 8), (1100, 15), (1400, 6)])
def test_a_real_sprint_is_no_event(known, peak, seconds):
    power, cadence = known.ride["power"].copy(), known.ride["cadence"].copy()
    shape = np.r_[0.55, np.linspace(1, 0.7, seconds - 2), 0.4]
    for row in (900, 2400):
        power[row : row + seconds] = np.round(peak * shape)
        cadence[row : row + seconds] = np.round(np.linspace(95, 120, seconds))
        power[row + seconds : row + 60] = np.round(power[row + seconds : row + 60] / 2)
    assert_no_alarm(known.judge(known.ridden(power, cadence)))


@pytest.mark.parametrize(("row", "share"), [(1300, 0.5), (2100, 0.46), (1700, 0.54)])
def test_a_dead_pedal_is_a_power_scale_episode(known, row, share):
    faulty = known.ride.copy()
    faulty["power"][row:] = np.round(faulty["power"][row:] * share)
    views = known.judge(faulty)
    for view in views.values():
        assert causes(view) == [(POWER, Cause.SCALE)]
        assert not view.flags(HEART_RATE).any()
    final = views["final"].episodes[0]
    assert final.rows.start == pytest.approx(row, abs=180)
    assert final.anomaly.scale == pytest.approx(share, abs=0.1)
    assert views["live"].episodes[0].opened < row + 15 * 60
    after = slice(row + 180, None)
    assert error(views["final"], known.ride, after, POWER) < 0.2 * known.ride["power"][after].mean()


def test_partial_records_with_one_timestamp_are_one_sample(known):
    parts = [("heart_rate",), ("power",), ("cadence",), ("speed", "altitude")]
    t = known.ride["t"]
    records = np.concatenate([pack(t, **{name: known.ride[name] for name in p}) for p in parts])
    records = records[np.lexsort((known.rng.random(len(records)), records["t"]))]
    state, whole = start(shipped(), known.ride, known.embedding), known.judge(known.ride)
    live, review = shipped().run(state, merge(records)), shipped().finish(state, records)
    assert live.results.tolist() == whole["live"].results.tolist()
    assert review.results.tolist() == whole["final"].results.tolist()


def swapped(samples, rng):
    order = np.arange(len(samples))
    for row in rng.choice(np.arange(10, len(samples) - 10, 7), 60, replace=False):
        order[row : row + 2] = row + 1, row
    return samples[order]


def stepped_back(samples, rng):
    samples = samples.copy()
    for row in rng.integers(100, len(samples) - 100, 4):
        samples["t"][row:] -= 3
    return samples


@pytest.mark.parametrize("disorder", [swapped, stepped_back])
def test_seconds_out_of_order_raise_no_alarm_and_none_is_lost(known, disorder):
    sent = disorder(known.ride, known.rng)
    state = start(shipped(), sent, known.embedding)
    live = shipped().run(state, sent)
    review = shipped().finish(state, sent)
    assert live.changes == []
    assert review.anomalies == []
    assert (np.diff(live.results["t"]) > 0).all()
    assert review.results["t"].tolist() == np.unique(sent["t"]).tolist()
    for results in (live.results, review.results):
        assert (results["heart_rate_status"] == Status.OK).all()


def smart_recording(samples, rng):
    rows = np.cumsum(rng.integers(1, 8, len(samples)))
    return samples[rows[rows < len(samples)]]


def uneven_clock(samples, rng):
    samples = samples.copy()
    samples["t"] += rng.choice([0, 0.3, 0.7], len(samples))
    return samples


@pytest.mark.parametrize("record", [smart_recording, uneven_clock])
def test_uneven_sampling_is_integrated_by_elapsed_time(known, record):
    samples = record(known.ride, known.rng)
    views = known.judge(samples)
    assert_no_alarm(views)
    steady = known.judge(known.ride)["live"].results
    expected = np.interp(samples["t"], steady["t"], steady["heart_rate_expected"])
    assert np.abs(views["live"].results["heart_rate_expected"] - expected).mean() < 3
    locked = record(inject(known.ride, Fault.CADENCE_LOCK, 1500, 180), known.rng)
    assert causes(known.judge(locked)["final"]) == [(HEART_RATE, Cause.CADENCE_LOCK)]


@pytest.mark.parametrize("asleep", [(0, 0, 0), (4, 9, 2), (25, 3, 8), (2, 20, 20)], ids=str)
@pytest.mark.parametrize("stop", [600, 2400])
def test_a_lower_heart_rate_after_a_stop_is_no_alarm(known, stop, asleep):
    after = known.rider.ride(KNOWN_RIDES + 1, 1500)
    drop = known.ride["heart_rate"][1200:] - after["heart_rate"][0]
    before = known.ride[: 1201 + np.argmin(np.abs(drop - 50))]
    after["t"] += before["t"][-1] + stop - after["t"][0]
    after["altitude"] += before["altitude"][-1] - after["altitude"][0]
    for channel, seconds in zip(("heart_rate", "power", "cadence"), asleep, strict=True):
        after[channel][:seconds] = np.nan
    assert_no_alarm(known.judge(np.concatenate([before, after])))
