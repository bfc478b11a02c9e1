import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.lab.dataset import Ride
from truebeat.lab.peers.protocols import Protocol, Score, hide
from truebeat.lab.peers.table import contest
from truebeat.lab.peers.tracks import GRADE, POWER, Track, clock


def ride(t):
    return pack(t, heart_rate=100 + np.arange(len(t)) % 50, power=np.full(len(t), 200))


def visible(copy):
    return copy["t"][~np.isnan(copy["heart_rate"])].tolist()


def test_each_protocol_shows_only_what_its_paper_does():
    samples = ride(np.r_[0:100, 130:200])
    samples["heart_rate"][0] = np.nan
    assert visible(*hide(samples, Protocol.EFFORT)) == []
    assert visible(*hide(samples, Protocol.START)) == [1]
    assert visible(*hide(samples, Protocol.WINDOWS)) == [1, 60, 130, 180]


def test_a_ride_gets_each_gap_that_it_outlasts_and_always_the_same():
    samples = ride(np.arange(25 * 60))
    copies = hide(samples, Protocol.GAPS)
    assert [np.isnan(copy["heart_rate"]).sum() for copy in copies] == [300, 600, 1200]
    assert list(map(visible, copies)) == list(map(visible, hide(samples, Protocol.GAPS)))


def test_only_hidden_readings_are_scored():
    samples = ride(np.arange(600))
    (shown,) = hide(samples, Protocol.WINDOWS)
    answer = np.where(np.isnan(shown["heart_rate"]), samples["heart_rate"] + 3, 0)
    score = Score.of("a", Ride("1", samples), [shown], [answer])
    assert (score.error, score.correlation) == pytest.approx((3, 1))
    with pytest.raises(ValueError, match="a/1 unanswered"):
        Score.of("a", Ride("1", samples), [shown], [answer * np.nan])


def test_a_short_gap_is_bridged_and_a_long_one_is_shortened_rest():
    samples = ride([0, 1, 7, 3608, 3609])
    assert clock(samples).tolist() == [0, 1, 7, 308, 309]
    power = Track.of(samples).effort[:, POWER]
    assert power.tolist() == [1] * 8 + [0] * 300 + [1] * 2


def test_grade_is_derived_from_altitude_and_speed():
    t = np.arange(100)
    track = Track.of(pack(t, speed=np.full(100, 8), altitude=0.4 * t))
    assert track.effort[50, GRADE] == pytest.approx(1)  # 5%


def test_the_contest_pairs_rides_by_name():
    ours = [Score("ab"[n // 8], str(n), [float(n)], None) for n in range(10)]
    theirs = [Score(s.rider, s.ride, [s.error + (2 if s.rider == "a" else -1)], None) for s in ours]
    result = contest(theirs[::-1], ours)
    assert (result.margin, result.riders_led, result.riders) == (2, 1, 2)
    assert result.p_value < 0.05
    assert contest(ours, ours).p_value == 1
