import numpy as np
import pytest
import torch
from torchdiffeq import odeint

from truebeat.heart.ode import Ragged, _in_parallel, _scan, derivative, integrate


def problem(rates, rows=12):
    generator = torch.Generator().manual_seed(0)
    state = 90 + 30 * torch.rand(1, len(rates), 2, generator=generator, dtype=torch.float64)
    demand = 80 + 100 * torch.rand(len(rates), rows, generator=generator, dtype=torch.float64)
    dt = torch.tensor([1, 1, 0.3, 7, 1, 600] * (rows // 6), dtype=torch.float64)
    return state, demand, torch.tensor([rates], dtype=torch.float64), dt


def solved(state, demand, rates, dt):
    heart_rates = []
    for u, seconds in zip(demand.T, dt.tolist(), strict=True):
        times = torch.tensor([0, seconds], dtype=torch.float64)
        state = odeint(lambda _, y, u=u: derivative(y, u[None], rates), state, times, rtol=1e-9)[-1]
        heart_rates.append(state[0, :, 1])
    return torch.stack(heart_rates, dim=1), state


# Slower demand, slower heart, A = B, and A a hair from B.
RATES = [(0.02, 0.1), (0.1, 0.02), (0.05, 0.05), (0.05, 0.05 + 1e-11)]


@pytest.fixture(scope="module")
def reference():
    return solved(*problem(RATES))


def test_the_scan_matches_torchdiffeq(reference):
    ours = integrate(*problem(RATES), Ragged.of(np.array([12])))
    torch.testing.assert_close(ours, reference, rtol=1e-6, atol=0)


def test_single_steps_match_torchdiffeq(reference):
    state, demand, rates, dt = problem(RATES)
    for row in range(len(dt)):
        step = slice(row, row + 1)
        heart_rate, state = integrate(
            state, demand[:, step], rates, dt[step], Ragged.of(np.array([1]))
        )
        torch.testing.assert_close(heart_rate, reference[0][:, step], rtol=1e-6, atol=0)


def test_rides_in_a_batch_do_not_leak_into_each_other():
    state, demand, rates, dt = problem(RATES)
    counts = np.array([5, 1, 6])
    states, all_rates = (
        torch.cat([state, state + 20, state - 30]),
        torch.cat([rates, 2 * rates, rates / 3]),
    )
    together, last = integrate(states, demand, all_rates, dt, Ragged.of(counts))
    for ride, rows in enumerate(np.split(np.arange(12), counts.cumsum()[:-1])):
        one = slice(ride, ride + 1)
        alone = integrate(
            states[one], demand[:, rows], all_rates[one], dt[rows], Ragged.of(counts[one])
        )
        torch.testing.assert_close((together[:, rows], last[one]), alone)


def test_the_scan_for_other_devices_matches_the_loop_for_the_cpu():
    keep, add = torch.rand(2, 3, 100, generator=torch.Generator().manual_seed(0)).double()
    keep[:, [0, 37, 38]] = 0
    torch.testing.assert_close(_in_parallel(keep.clone(), add.clone(), 62), _scan(keep, add, 62))


def test_the_hand_written_gradient_is_right():
    state, demand, rates, dt = problem(RATES[:2], rows=6)
    inputs = [x.requires_grad_() for x in (state.repeat(2, 1, 1), demand, rates.repeat(2, 1, 1))]
    rides = Ragged.of(np.array([4, 2]))
    assert torch.autograd.gradcheck(lambda *parts: integrate(*parts, dt, rides), inputs)
