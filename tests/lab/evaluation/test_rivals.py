"""A comparison is only fair if each rival finds what it is known to find."""

import numpy as np
import pytest

from truebeat.core.anomalies import Verdict
from truebeat.core.samples import RESULT
from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.rivals import filters, thesis
from truebeat.lab.evaluation.rivals.contest import CLEAN, Contest, tuned_figures
from truebeat.lab.evaluation.rivals.rival import Shown
from truebeat.lab.evaluation.tally import Tally, Trial
from truebeat.simulation import Rider

TRUTH = Rider.from_seed(1).ride(1, 1200)


def predicted(offset=5.0):
    live = np.zeros(len(TRUTH), RESULT)
    live["heart_rate"] = TRUTH["heart_rate"]
    live["heart_rate_expected"] = TRUTH["heart_rate"] + offset
    live["heart_rate_expected_no_power"] = TRUTH["heart_rate"] - 8
    return live


def best(rival, name):
    trial = Trial(FAULTS[name], TRUTH, FAULTS[name].inject(TRUTH, "ride", 0))
    contest = Contest([rival], Shown(TRUTH, predicted(), 140), hours=1)
    contest.score(trial, Shown(trial.injection.samples, predicted(), 140))
    scores = [tally for (_, fault, _), tally in contest.scores.items() if fault == name]
    return max(scores, key=lambda tally: tally.detection()["f1"] or 0)


def thesis_rivals():
    return thesis.rivals(thesis.Spread.of([predicted(3), predicted(7)]))


@pytest.mark.parametrize("name", ["point_half", "lock", "high", "ride_half"])
def test_the_thesis_finds_and_repairs_faults_given_a_good_predictor(name):
    tally = best(thesis_rivals()[-1], name)
    assert tally.detection()["f1"] > 0.9
    repairs = [tally.ratio(f"repair by {name}", "to_repair") for name in thesis_rivals()[0].repairs]
    assert min(repairs) < 6


@pytest.mark.parametrize(("offset", "verdict"), [(8.9, Verdict.OK), (9.1, Verdict.POWER)])
def test_the_static_threshold_is_the_mean_plus_k_deviations(offset, verdict):
    guesses = thesis_rivals()[0].judge(
        Shown(TRUTH, predicted(offset), 140), FAULTS["ride_half"].extent
    )
    assert [guess.verdict for guess in guesses.values()] == [verdict]


def test_the_thesis_joins_brief_dips_and_reaches_for_abrupt_changes():
    over = np.isin(np.arange(200), np.r_[50:70, 78:90, 150:152])
    flags = thesis.spans(over, jumps=np.array([45, 95]))
    assert np.flatnonzero(flags).tolist() == list(range(45, 95))


def test_hampel_finds_points_and_a_ceiling_does_not():
    assert best(filters.HAMPEL, "point_half").detection()["f1"] == 1
    assert best(filters.GOLDEN_CHEETAH, "point_half").detection()["f1"] == 0


def test_rivers_detectors_find_points():
    streaming = pytest.importorskip("truebeat.lab.evaluation.rivals.streaming")
    for rival in streaming.rivals(Rider.from_seed(1).ride(0, 1200)):
        assert best(rival, "point_half").detection()["f1"] > 0.6


def test_a_rival_is_tuned_without_the_riders_it_is_scored_on():
    def group(good, bad):
        return {
            ("rival", "lock", good): Tally().add(hits=9, misses=1),
            ("rival", "lock", bad): Tally().add(hits=2, misses=8),
            ("rival", CLEAN, good): Tally(),
            ("rival", CLEAN, bad): Tally(),
        }

    figures = tuned_figures([group("a", "b"), group("b", "a")])["rival"]
    assert figures["settings"] == {"subsequence": ["b", "a"]}
    assert figures["faults"]["lock"]["recall"] == 0.2
