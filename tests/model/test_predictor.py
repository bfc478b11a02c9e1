import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torchdiffeq import odeint

from truebeat.detection.observations import take_in
from truebeat.engine import artifacts
from truebeat.model.effort import COLUMNS
from truebeat.model.network import COMPONENTS, Z_SIZE, Z
from truebeat.model.ode import Ragged, derivative
from truebeat.model.regression import predict
from truebeat.samples import Sport
from truebeat.simulation import Rider

MODELS = ("with_power", "without_power", "running")


def load(device):
    return artifacts.load(artifacts.packaged_dir(), torch.device(device)).predictor


@pytest.fixture(scope="module")
def effort():
    return take_in(Rider.from_seed(1).ride(seconds=900), Sport.CYCLING)[-1]


@pytest.mark.parametrize("name", MODELS)
def test_the_shipped_models_match_torchdiffeq(effort, name):
    model, z = (
        getattr(load("cpu"), name).network,
        torch.linspace(-1, 1, Z_SIZE, dtype=torch.float64)[None],
    )
    inputs, dt = effort.inputs[:40], effort.dt[:40]
    state, second, reference = model.initial(z), torch.tensor([0.0, 1.0]).double(), []
    for u in model.demand(torch.tensor(inputs).double(), z)[0]:
        state = odeint(lambda _, y, u=u: derivative(y, u[None], model.rates(z)), state, second)[-1]
        reference.append(float(state[..., 1].sum()))
    np.testing.assert_allclose(predict(model, inputs, dt, z.numpy())[0][0], reference, atol=1e-3)


@pytest.mark.parametrize(
    "entry", ["scale", "level", "gain", "fatigue", "rate_a", "rate_b", "initial"]
)
def test_drive_fatigue_rates_and_start_depend_on_the_embedding(effort, entry):
    z = np.zeros((2, Z_SIZE))
    z[1, getattr(Z, entry)] = 1
    typical, other = predict(load("cpu").with_power.network, effort.inputs, effort.dt, z)[0]
    assert np.abs(other - typical).max() > 0.5


@pytest.mark.parametrize("counts", [[1, 1, 1], [5000, 1, 70]], ids=["step", "scan"])
@pytest.mark.parametrize("name", MODELS)
def test_nothing_is_tied_to_the_cpu(name, counts):
    """Fake tensors refuse to mix devices, as CUDA does, and hold no values to be read back."""
    model, rows = getattr(load("meta"), name).network, sum(counts)
    rides = Ragged.of(np.array(counts), torch.device("meta"))
    shapes = (rows, COLUMNS), (rows,), (3, Z_SIZE), (3, COMPONENTS, 2)
    with FakeTensorMode(allow_non_fake_inputs=True):
        given = [torch.empty(shape, dtype=torch.float64, device="meta") for shape in shapes]
        expected, wander, states = model(*given[:3], rides, given[3])
    assert (expected.shape, wander.shape, states.shape) == ((rows,), (rows,), shapes[-1])
    assert expected.device.type == states.device.type == "meta"
