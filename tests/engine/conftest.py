import pytest

from tests import known
from truebeat.core.sports import Sport

# Cases that the shipped model gets wrong. They are strict, so one that comes right must be removed.
MISSED = {
    "test_zero_power_in_a_hard_effort_is_an_imputed_dropout[rider2-12]": (
        "live, 21 of these 36 seconds are flagged, and 22 are wanted"
    ),
    "test_what_is_no_fault_raises_no_alarm[real-e_bike-live]": (
        "with no meter, four minutes of rider 05's low pulse are repaired live"
    ),
    "test_a_drifted_zero_is_repaired_as_an_offset[simulated]": "27% of the error is left",
    "test_a_drifted_zero_is_repaired_as_an_offset[real]": "36% of the error is left",
    "test_a_zero_that_drifts_by_50_watts_is_mostly_told_of[simulated]": "only one ride of three",
    "test_an_open_episode_ends_at_the_right_estimate[2]": "half power ends as a wrong zero",
}


@pytest.fixture(autouse=True)
def _expect_known_misses(request):
    if reason := MISSED.get(request.node.name):
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))


@pytest.fixture
def data():
    if not known.DATA.is_dir():
        pytest.skip("needs the ride data")


@pytest.fixture(params=["simulated", "real"])
def riders(request):
    if request.param == "simulated":
        return [known.simulated(seed) for seed in (1, 2, 3)]
    request.getfixturevalue("data")
    return [known.real(name) for name in known.STEADY + known.NOISY]


@pytest.fixture(params=["simulated", "real"])
def runners(request):
    if request.param == "simulated":
        return [known.simulated(seed, Sport.RUNNING) for seed in (1, 2, 3)]
    request.getfixturevalue("data")
    return [known.real(name) for name in known.RUNNERS]
