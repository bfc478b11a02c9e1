import pytest

from tests import known
from truebeat.core.sports import Sport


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
