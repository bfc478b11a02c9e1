import pytest

from truebeat.lab.evaluation.faults import FAULTS
from truebeat.lab.evaluation.targets import TARGETS, TITLES


def seeds(*recalls):
    return {"seeds": [{"faults": {"one_side": {"final": {"recall": each}}}} for each in recalls]}


@pytest.mark.parametrize(("last", "mean", "met"), [(0.8, 0.6, True), (0.2, 0.4, False)])
def test_a_target_is_held_to_the_mean_of_the_seeds(last, mean, met):
    figure = TARGETS["found_one_side"].measured(seeds(0.4, 0.6, last), "final")
    assert figure["value"] == pytest.approx(mean)
    assert (figure["range"], figure["met"]) == ([min(0.4, last), max(0.6, last)], met)


def test_what_was_not_measured_has_no_figure():
    assert TARGETS["found_one_side"].measured(seeds(0.4), "live") is None


def test_every_fault_has_a_title():
    assert list(TITLES) == list(FAULTS)
