import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torchdiffeq import odeint

from truebeat import artifacts
from truebeat.detection.intake import take_in
from truebeat.model.effort import COLUMNS
from truebeat.model.network import COMPONENTS, Z_SIZE, Z
from truebeat.model.observation import predict
from truebeat.model.ode import Ragged, derivative
from truebeat.samples import Sport
from truebeat.simulation import Rider


def load(device):
    return artifacts.load(artifacts.packaged_dir(), torch.device(device)).predictor


@pytest.fixture(scope="module")
def effort():
    return take_in(Rider.from_seed(1).ride(seconds=900), Sport.CYCLING).effort


@pytest.mark.parametrize("index", [0, 1], ids=["with power", "without power"])
def test_the_shipped_models_match_torchdiffeq(effort, index):
    model, z = load("cpu").models[index], torch.linspace(-1, 1, Z_SIZE, dtype=torch.float64)[None]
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
    typical, other = predict(load("cpu").models[0], effort.inputs, effort.dt, z)[0]
    assert np.abs(other - typical).max() > 0.5


@pytest.mark.parametrize("counts", [[1, 1, 1], [5000, 1, 70]], ids=["step", "scan"])
def test_nothing_is_tied_to_the_cpu(counts):
    """Fake tensors refuse to mix devices, as CUDA does, and hold no values to be read back."""
    predictor, rows = load("meta"), sum(counts)
    rides = Ragged.of(np.array(counts), torch.device("meta"))
    shapes = (rows, COLUMNS), (rows,), (3, 2, Z_SIZE), (3, 2, COMPONENTS, 2)
    with FakeTensorMode(allow_non_fake_inputs=True):
        given = [torch.empty(shape, dtype=torch.float64, device="meta") for shape in shapes]
        outputs, states = predictor.forward(*given, rides)
    assert (outputs.shape, states.shape) == ((2, 2, rows), shapes[-1])
    assert outputs.device.type == states.device.type == "meta"
