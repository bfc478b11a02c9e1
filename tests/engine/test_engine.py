import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truebeat.core.anomalies import Cause, Extent, Sensor, State, standing
from truebeat.core.riders import Profile
from truebeat.core.samples import CHANNELS, Status, pack
from truebeat.core.sports import Sport
from truebeat.engine import STATE_SIZE, Engine
from truebeat.simulation import Fault, Rider, inject

RIDER = Rider.from_seed(1)
COMPUTED = (
    "heart_rate_clean",
    "heart_rate_expected",
    "heart_rate_expected_no_power",
    "heart_rate_sd",
)


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


@pytest.fixture(scope="module")
def known(engine):
    embedding = None
    for day in range(4):
        ride = RIDER.ride(day, seconds=1800)
        embedding = engine.learn(
            embedding, engine.finish(engine.start(ride["t"][0], embedding=embedding), ride)
        )
    return embedding


@pytest.fixture(scope="module")
def eventful(engine, known):
    """Rides of each sport with faults, a pause, repeats and a wild timestamp, each judged whole."""
    ride = inject(
        inject(RIDER.ride(5, seconds=700), Fault.CADENCE_LOCK, 200, 90), Fault.POWER_SPIKE, 400, 2
    )
    ride["power"][30:36], ride["power"][560:] = 0, np.nan
    ride["t"][500:] += 300
    ride["t"][600] += 1e6
    run = inject(RIDER.run(5, seconds=400), Fault.DROPOUT, 100, 40, sport=Sport.RUNNING)
    day = pack(
        5.0 * np.arange(300), heart_rate=70 + np.arange(300) % 7 + 90 * (np.arange(300) % 97 == 50)
    )
    rides = [np.concatenate([ride[:350], ride[340:]]), run, day]
    states = [
        engine.start(ride["t"][0], Sport.CYCLING, known),
        engine.start(0, Sport.RUNNING),
        engine.start(0, Sport.DAILY),
    ]
    return rides, states, [engine.run(*pair) for pair in zip(states, rides, strict=True)]


@settings(max_examples=15, deadline=None)
@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 1, 2, 17, 250])] * 3), max_size=40))
def test_results_do_not_depend_on_cutting_or_batching(engine, eventful, cuts):
    rides, starts, whole = eventful
    states = np.stack([np.frombuffer(state, np.uint8) for state in starts])
    results, changes = [b""] * 3, [[], [], []]
    for sizes in [*cuts, (999, 999, 999)]:
        pieces = [ride[:size] for ride, size in zip(rides, sizes, strict=True)]
        rides = [ride[size:] for ride, size in zip(rides, sizes, strict=True)]
        step = engine.step(
            states, np.concatenate(pieces), np.array([len(piece) for piece in pieces])
        )
        states, ends = step.states, step.counts.cumsum()
        for index, part in enumerate(np.split(step.results, ends[:-1])):
            results[index] += part.tobytes()
        for row, change in step.changes:
            changes[np.searchsorted(ends, row, "right")].append((step.results["t"][row], change))
    assert results == [step.results.tobytes() for step in whole]
    assert changes == [
        [(step.results["t"][row], change) for row, change in step.changes] for step in whole
    ]
    assert all(changes)


READINGS = st.sampled_from(
    [np.nan, np.inf, -np.inf, -1e30, 1e300, -5, 0, 1e-9, 1, 90, 254, 2400, 9000]
)
STEPS = st.sampled_from([1e-3, 1, 1, 1, 9, 1e3, 1e9, -2, -1e6])


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(STEPS, *[READINGS] * len(CHANNELS)), min_size=1, max_size=25),
    st.sampled_from(Sport),
)
def test_impossible_readings_are_judged_and_poison_nothing(engine, known, rows, sport):
    steps, *columns = np.array(rows * 3, float).T
    wild = pack(1.7e9 + steps.cumsum(), **dict(zip(CHANNELS, columns, strict=True)))
    sane = RIDER.ride(seconds=60, start=wild["t"].max() + 1)
    state = engine.start(wild["t"][0], sport, known, Profile(mass=70))
    live = engine.run(state, np.concatenate([wild, sane])).results
    review = engine.finish(state, np.concatenate([wild, sane]))
    for results in (live, review.results):
        assert all(np.isfinite(results[name]).all() for name in COMPUTED)
        impossible = (results["heart_rate"] < 20) | (results["heart_rate"] > 250)
        assert (results["heart_rate_status"][impossible] == Status.ANOMALOUS).all()
        assert not (results["power_clean"] < 0).any()
    arrays = engine.learn(known, review).arrays
    assert all(np.isfinite(array).all() for array in arrays.values())


@pytest.mark.parametrize(
    "kept", [(), ("heart_rate",), ("power",), ("heart_rate", "power"), ("heart_rate", "speed")]
)
def test_any_channel_may_be_missing(engine, kept):
    ride = RIDER.ride(seconds=900)
    samples = pack(ride["t"], **{name: ride[name] for name in kept})
    review = engine.finish(engine.start(ride["t"][0]), samples)
    assert (review.verdict, review.anomalies) == ("ok", [])
    assert all(np.isfinite(review.results[name]).all() for name in COMPUTED)
    for name in ("heart_rate", "power"):
        assert (
            review.results[f"{name}_status"] == (Status.OK if name in kept else Status.MISSING)
        ).all()


@pytest.mark.parametrize("sport", [Sport.CYCLING, Sport.DAILY])
@pytest.mark.parametrize(
    ("fault", "seconds", "cause"),
    [(Fault.SPIKE, 1, Cause.SPIKE), (Fault.FROZEN, 400, Cause.FROZEN), (Fault.DROPOUT, 60, None)],
)
def test_heart_rate_alone_still_gets_spikes_freezes_and_dropouts_handled(
    engine, sport, fault, seconds, cause
):
    ride = inject(RIDER.ride(seconds=1500), fault, 700, seconds)
    samples = pack(ride["t"], heart_rate=ride["heart_rate"])
    review = engine.finish(engine.start(0, sport), samples)
    assert (review.results["heart_rate_status"][700 : 700 + seconds] != Status.OK).mean() > 0.9
    assert cause is None or cause in [anomaly.cause for anomaly in review.anomalies]


def test_expected_heart_rate_never_sees_this_rides_heart_rate(engine, known):
    ride = RIDER.ride(5, seconds=1200)
    state = engine.start(ride["t"][0], embedding=known)
    views = [
        view.results[["heart_rate_expected", "heart_rate_expected_no_power"]].tolist()
        for samples in (ride, inject(ride, Fault.HALF))
        for view in (engine.run(state, samples), engine.finish(state, samples))
    ]
    assert views[0] == views[1] == views[2] == views[3]


def test_a_runners_lock_is_onto_step_rate(engine):
    embedding = None
    for day in range(3):
        run = RIDER.run(day)
        embedding = engine.learn(
            embedding, engine.finish(engine.start(run["t"][0], Sport.RUNNING, embedding), run)
        )
    truth = RIDER.run(3)
    run = inject(truth, Fault.CADENCE_LOCK, 600, 240, sport=Sport.RUNNING)
    review = engine.finish(engine.start(run["t"][0], Sport.RUNNING, embedding), run)
    assert [anomaly.cause for anomaly in review.anomalies] == [Cause.CADENCE_LOCK]
    before, after = (
        np.abs(values - truth["heart_rate"]).sum()
        for values in (run["heart_rate"], review.results["heart_rate_clean"])
    )
    assert after < before / 2


@pytest.mark.parametrize(
    ("fault", "start", "seconds", "sensor", "extent", "verdict"),
    [
        (Fault.HALF, 900, 1, Sensor.HEART_RATE, Extent.POINT, "ok"),
        (Fault.CADENCE_LOCK, 900, 180, Sensor.HEART_RATE, Extent.SUBSEQUENCE, "ok"),
        (Fault.HALF, 0, None, Sensor.HEART_RATE, Extent.RIDE, "heart_rate"),
        (Fault.POWER_HALF, 0, None, Sensor.POWER, Extent.RIDE, "power"),
    ],
)
def test_one_fault_is_one_episode_under_one_id(
    engine, known, fault, start, seconds, sensor, extent, verdict
):
    ride = inject(RIDER.ride(5, seconds=2400), fault, start, seconds)
    state = engine.start(ride["t"][0], embedding=known)
    said = [change for _, change in engine.run(state, ride).changes]
    review = engine.finish(state, ride, said)
    (episode,) = review.anomalies
    assert (episode.sensor, episode.extent, review.verdict) == (sensor, extent, verdict)
    assert (said[0].anomaly_id, said[0].state) == (episode.anomaly_id, State.OPENED)
    assert standing(said + review.changes) == [episode]


@pytest.mark.parametrize("jump", [600, 1e8])
def test_a_wild_timestamp_raises_no_alarm_and_loses_no_second(engine, known, jump):
    ride = RIDER.ride(5, seconds=1500)
    ride["t"][1000] += jump
    step = engine.run(engine.start(ride["t"][0], embedding=known), ride)
    assert (len(step.results), step.changes) == (1500, [])


def test_sensitivity_trades_misses_for_alarms(engine, known):
    ride = RIDER.ride(5)
    for number, start in enumerate(range(300, 3400, 200)):
        ride["heart_rate"][start : start + 30] += 4 + number
    state = engine.start(ride["t"][0], embedding=known)
    flagged = [
        (
            engine.with_sensitivity(setting).run(state, ride).results["heart_rate_status"]
            != Status.OK
        ).sum()
        for setting in (0, 0.5, 1)
    ]
    assert flagged[0] <= flagged[1] < flagged[2]


def test_a_live_ride_needs_under_four_kilobytes(engine):
    assert len(engine.start(0)) == STATE_SIZE <= 4000


def test_counts_that_do_not_fit_the_samples_are_refused(engine):
    state = np.frombuffer(engine.start(0), np.uint8)[None]
    with pytest.raises(ValueError, match="add up to 2 samples, got 1 that add up to 5"):
        engine.step(state, pack([1, 2]), np.array([5]))


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(ValueError, match="cannot use the device 'cuda:99'"):
        Engine.load(device="cuda:99")


def test_working_in_pieces_changes_neither_view(engine, known, monkeypatch):
    ride = inject(RIDER.ride(5, seconds=2000), Fault.CADENCE_LOCK, 650, 300)
    ride["heart_rate"][1300:1720] = np.nan
    ride["power"][1000:] /= 2
    ride["power"][150:200] = 0
    state = engine.start(ride["t"][0], embedding=known)

    def views():
        states = np.frombuffer(state * 3, np.uint8).reshape(3, -1)
        step = engine.step(states, np.concatenate([ride[:500], ride]), np.array([500, 0, 2000]))
        review = engine.finish(state, ride)
        assert step.changes
        arrays = step.states, step.results, review.results
        return [array.tobytes() for array in arrays], step.changes, review.anomalies

    whole = views()
    monkeypatch.setattr("truebeat.detection.observations._PIECE", 171)
    assert views() == whole
