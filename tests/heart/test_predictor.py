import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torchdiffeq import odeint

from truebeat.core.sports import Sport
from truebeat.effort.inputs import COLUMNS
from truebeat.engine import artifacts
from truebeat.heart.network import COMPONENTS, Z_SIZE, Z, predict
from truebeat.heart.ode import Ragged, derivative
from truebeat.heart.torch_network import HeartRateModel
from truebeat.lab.training.corpus import effort_of
from truebeat.simulation import Rider

MODELS = ("with_power", "without_power", "running")


def load(name):
    return getattr(artifacts.load(artifacts.packaged_dir()).predictor, name)


def twin(name, device="cpu"):
    return HeartRateModel.of(load(name).weights, device, with_power=name == "with_power")


@pytest.fixture(scope="module")
def effort():
    return effort_of(Rider.from_seed(1).ride(seconds=900), Sport.CYCLING)


@pytest.mark.parametrize("name", MODELS)
def test_the_shipped_models_match_torchdiffeq(effort, name):
    model, z = twin(name).double(), torch.linspace(-1, 1, Z_SIZE, dtype=torch.float64)[None]
    inputs, dt = effort.inputs[:40], effort.dt[:40]
    state, second, reference = model.initial(z), torch.tensor([0.0, 1.0]).double(), []
    for u in model.demand(torch.tensor(inputs).double(), z)[0]:
        state = odeint(lambda _, y, u=u: derivative(y, u[None], model.rates(z)), state, second)[-1]
        reference.append(float(state[..., 1].sum()))
    expected, _ = predict(load(name).network, inputs, dt, z.numpy())
    np.testing.assert_allclose(expected[0], reference, atol=1e-3)


@pytest.mark.parametrize("counts", [[1, 1, 1], [800, 1, 99]], ids=["step", "scan"])
@pytest.mark.parametrize("name", MODELS)
def test_what_a_gpu_runs_agrees_with_the_cpu_to_a_hundredth_of_a_beat(effort, name, counts):
    rng, rows = np.random.default_rng(0), sum(counts)
    dt, z = rng.choice([0.25, 1.0, 1.0, 7.0, 3000.0], rows), rng.normal(size=(3, Z_SIZE))
    states = np.full((2, 3, COMPONENTS, 2), np.nan, np.float32)
    for _ in range(2):  # from the start, and from where that ended
        given = effort.inputs[-rows:], dt, np.array(counts), z
        compiled = load(name).advance(*given, states[0])
        np.testing.assert_allclose(twin(name).advance(*given, states[1]), compiled, atol=0.01)
        np.testing.assert_allclose(*states, atol=0.01)


@pytest.mark.parametrize(
    "entry", ["scale", "level", "gain", "fatigue", "rate_a", "rate_b", "initial"]
)
def test_drive_fatigue_rates_and_start_depend_on_the_embedding(effort, entry):
    z = np.zeros((2, Z_SIZE))
    z[1, getattr(Z, entry)] = 1
    typical, other = predict(load("with_power").network, effort.inputs, effort.dt, z)[0]
    assert np.abs(other - typical).max() > 0.5


@pytest.mark.parametrize("counts", [[1, 1, 1], [5000, 1, 70]], ids=["step", "scan"])
@pytest.mark.parametrize("name", MODELS)
def test_nothing_is_tied_to_the_cpu(name, counts):
    """Fake tensors refuse to mix devices, as CUDA does, and hold no values to be read back."""
    model, rows = twin(name, "meta"), sum(counts)
    rides = Ragged.of(np.array(counts), torch.device("meta"))
    shapes = (rows, COLUMNS), (rows,), (3, Z_SIZE), (3, COMPONENTS, 2)
    with FakeTensorMode(allow_non_fake_inputs=True):
        given = [torch.empty(shape, device="meta") for shape in shapes]
        expected, wander, states = model(*given[:3], rides, given[3])
    assert (expected.shape, wander.shape, states.shape) == ((rows,), (rows,), shapes[-1])
    assert expected.device.type == states.device.type == "meta"
