"""What every peer must do."""

import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.lab.peers.cache import Slot
from truebeat.lab.peers.catalogue import PEERS
from truebeat.lab.peers.peer import Case
from truebeat.lab.peers.protocols import Protocol, hide
from truebeat.lab.peers.tracks import Track
from truebeat.simulation import Rider

STEPS = 24
RIDES = [[Rider.from_seed(seed).ride(day, seconds=900) for day in range(3)] for seed in range(3)]
TRACKS = [[Track.of(ride) for ride in rides] for rides in RIDES]
RIDE, HISTORY = RIDES[0][2], TRACKS[0][:2]


@pytest.fixture(scope="module", params=PEERS)
def entry(request):
    return PEERS[request.param]


@pytest.fixture(scope="module")
def peer(entry):
    return entry.train(TRACKS, STEPS / max(entry.kind.steps, 1))


@pytest.fixture(scope="module")
def shown(entry):
    return hide(RIDE, next(iter(entry.published)))[0]


def predict(peer, samples, history=HISTORY):
    return peer.predict([Case(history, Track.of(samples))])[0]


def test_training_lowers_the_error(entry, peer):
    if not peer.state_dict():
        pytest.skip("it has nothing to learn")
    protocol = next(iter(entry.published))
    cases = [
        Case(tracks[:day], Track.of(hide(ride, protocol)[0]))
        for rides, tracks in zip(RIDES, TRACKS, strict=True)
        for day, ride in enumerate(rides)
    ]
    truth = np.array([ride["heart_rate"] for rides in RIDES for ride in rides])
    untrained = entry.train(TRACKS, 0) if peer.steps else entry.kind()
    before, after = (np.abs(model.predict(cases) - truth).mean() for model in (untrained, peer))
    assert after < 0.9 * before


def test_the_same_seed_gives_the_same_model(entry, shown):
    first, second = (predict(entry.train(TRACKS, 0), shown) for _ in range(2))
    assert np.array_equal(first, second)


def test_a_ride_does_not_depend_on_its_batch(peer, shown):
    longer = Rider.from_seed(9).ride(0, seconds=1111)
    batch = peer.predict([Case(TRACKS[1], Track.of(longer)), Case(HISTORY, Track.of(shown))])
    assert [len(each) for each in batch] == [1111, 900]
    assert batch[1] == pytest.approx(predict(peer, shown), abs=0.01)


def test_later_heart_rate_is_never_read(entry, peer):
    changed = RIDE.copy()
    changed["heart_rate"][600:] += 30
    # Between two ticks of a coarse clock the answer is interpolated, so it leads by one tick.
    settled = len(RIDE) if Protocol.EFFORT in entry.published else 590
    assert predict(peer, changed)[:settled] == pytest.approx(predict(peer, RIDE)[:settled])


@pytest.mark.parametrize("seconds", [1, 61, 400])
def test_a_new_rider_with_absurd_power_and_nothing_else_gets_an_answer(peer, seconds):
    answer = predict(peer, pack(np.arange(seconds), power=np.full(seconds, 13069)), history=[])
    assert answer.shape == (seconds,)
    assert np.isfinite(answer).all()


def test_the_weights_hold_all_that_was_learned(entry, peer, shown, tmp_path):
    slot, fresh = Slot(tmp_path, "peer", "key"), entry.kind()
    assert not slot.load_weights(fresh)
    slot.save_weights(peer)
    assert slot.load_weights(fresh)
    assert np.array_equal(predict(fresh, shown), predict(peer, shown))
