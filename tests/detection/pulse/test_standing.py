import numpy as np
import pytest

from tests.observing import observed
from truebeat.detection.pulse.hmm import POSTERIOR
from truebeat.detection.pulse.modes import GOOD, LOW
from truebeat.detection.pulse.standing import STANDING, failing
from truebeat.effort.inputs import DAILY

HOUR = 3600


def fails(*, silent=(), wrong=slice(0), chance=0.999, sport=None):
    pulse, chances = np.full(2 * HOUR, 140.0), np.zeros(2 * HOUR)
    chances[wrong] = chance
    for span in silent:
        pulse[span] = np.nan
    prior, seen = observed(pulse, 140)
    if sport is not None:
        prior["sport"] = sport
    posteriors = np.zeros(seen["has_reading"].sum(), POSTERIOR)
    posteriors["probs"][:, LOW] = chances[seen["has_reading"]]
    posteriors["probs"][:, GOOD] = 1 - posteriors["probs"][:, LOW]
    return failing(np.zeros(1, STANDING), prior, seen, posteriors)


def lapses(count):
    return [slice(start, start + 15) for start in range(300, 300 + 100 * count, 100)]


def test_readings_that_are_wrong_beyond_doubt_show_it_and_that_fades():
    found = fails(wrong=slice(600, 1200))
    assert not found[:609].any()
    assert found[612:1800].all()
    assert not found[HOUR:].any()


@pytest.mark.parametrize(("wrong", "chance"), [(slice(600, 603), 0.999), (slice(600, 1200), 0.9)])
def test_a_point_or_a_doubt_does_not(wrong, chance):
    assert not fails(wrong=wrong, chance=chance).any()


def test_a_signal_that_keeps_lapsing_shows_it():
    assert not fails(silent=lapses(2)).any()
    assert fails(silent=lapses(4))[700]


@pytest.mark.parametrize("every", [2, 5, 30])
def test_a_sensor_that_always_sends_seldom_has_no_lapses(every):
    assert not fails(silent=[np.arange(2 * HOUR) % every > 0]).any()


def test_daily_wear_is_never_taken_to_be_failing():
    assert not fails(silent=lapses(9), wrong=slice(2000, 2600), sport=DAILY).any()
