"""The reduced heart-rate ODE (Segers 2025, equation 4.1), solved exactly.

    dD/dt  = B · (u - D)         u = f(z, effort) · h(t), the demand
    dHR/dt = A · (D - HR)

It is linear in its state, so a step of any length at constant demand has a closed form, and a
whole ride is a parallel scan of those steps.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from truebeat.compiled import Counts, Floats, compiled


@dataclass(frozen=True, slots=True)
class Ragged:
    """Where each ride lies in rows that run ride after ride. Every ride has at least one row."""

    ride: Tensor  # for each row
    first: Tensor  # for each ride
    last: Tensor
    longest: int

    @classmethod
    def of(cls, counts: Counts, device: torch.device | None = None) -> Self:
        ends = np.cumsum(counts)
        indices = np.repeat(np.arange(len(counts)), counts), ends - counts, ends - 1
        ride, first, last = (torch.as_tensor(index, device=device) for index in indices)
        return cls(ride, first, last, int(counts.max()))

    def spread(self, values: Tensor) -> Tensor:
        """Values for each ride, along the last axis, in a form that broadcasts over the rows."""
        if self.longest == 1 or len(self.first) == 1:
            return values
        return values.gather(-1, self.ride.expand(*values.shape[:-1], -1))


def derivative(state: Tensor, demand: Tensor, rates: Tensor) -> Tensor:
    """The right-hand side, for general solvers. The last axis holds (D, HR) and (B, A)."""
    target = torch.stack([demand, state[..., 0]], dim=-1)
    return rates * (target - state)


def integrate(
    state: Tensor, demand: Tensor, rates: Tensor, dt: Tensor, rides: Ragged
) -> tuple[Tensor, Tensor]:
    """Heart rate at the end of every row, and each ride's last state.

    `state` and `rates` are [rides, components, 2]. `demand` and the heart rate are
    [components, rows]: with time along the last axis, every operation runs over long vectors.

        D'  = u + (D - u) e^(-B dt)
        HR' = u + (HR - u) e^(-A dt) + (D - u) · A (e^(-B dt) - e^(-A dt)) / (A - B)
    """
    d_start, heart_rate_start = state.permute(2, 1, 0).contiguous()
    exponents = rides.spread(rates.permute(2, 1, 0).contiguous()) * -dt
    (b, a), (keep_d, keep_hr) = exponents, exponents.exp()
    # The last term as A dt · e^(-min) · (1 - e^(-apart)) / apart, which holds at A = B too.
    apart = (a - b).abs().clamp_min(1e-12)
    coupling = a * torch.maximum(keep_d, keep_hr) * torch.expm1(-apart) / apart

    if rides.longest == 1:
        d = torch.lerp(demand, d_start, keep_d)
        heart_rate = torch.lerp(demand, heart_rate_start, keep_hr) + coupling * (d_start - demand)
        return heart_rate, torch.stack([d.T, heart_rate.T], dim=-1)
    d = _recur(keep_d, (1 - keep_d) * demand, d_start, rides)
    d_before = d.roll(1, 1).index_copy(1, rides.first, d_start)
    pull = (1 - keep_hr) * demand + coupling * (d_before - demand)
    heart_rate = _recur(keep_hr, pull, heart_rate_start, rides)
    return heart_rate, torch.stack([d.T[rides.last], heart_rate.T[rides.last]], dim=-1)


def _recur(keep: Tensor, add: Tensor, start: Tensor, rides: Ragged) -> Tensor:
    """y[i] = keep[i] · y[i - 1] + add[i], from `start` at each ride's first row."""
    add = add.index_add(1, rides.first, keep[:, rides.first] * start)
    keep = keep.index_fill(1, rides.first, 0)
    scanned: Tensor = _Scan.apply(keep, add, rides.longest)  # type: ignore[no-untyped-call]
    return scanned


def _scan(keep: Tensor, add: Tensor, longest: int) -> Tensor:
    """`keep` is 0 at every ride's first row, so what comes from the ride before is lost."""
    total = add.clone(memory_format=torch.contiguous_format)
    if total.is_cpu:  # one core has nothing to gain from looking at all rows at once
        _in_turn(keep.detach().contiguous().numpy(), total.detach().numpy())
        return total
    return _in_parallel(keep.clone(), total, longest)


@compiled
def _in_turn(keep: Floats, total: Floats) -> None:
    for row in range(1, total.shape[1]):
        for component in range(len(total)):
            total[component, row] += keep[component, row] * total[component, row - 1]


def _in_parallel(keep: Tensor, total: Tensor, longest: int) -> Tensor:
    """Hillis and Steele's scan: each round doubles how far back a row has looked."""
    reach = 1
    while reach < longest:
        total[:, reach:] += keep[:, reach:] * total[:, :-reach]
        keep[:, reach:] = keep[:, reach:] * keep[:, :-reach]
        reach *= 2
    return total


class _Scan(torch.autograd.Function):
    """The gradient of a scan is the same scan run backwards, which is far cheaper than taping."""

    @staticmethod
    def forward(ctx: Any, keep: Tensor, add: Tensor, longest: int) -> Tensor:
        total = _scan(keep, add, longest)
        ctx.save_for_backward(keep, total)
        ctx.longest = longest
        return total

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        keep, total = ctx.saved_tensors
        to_add = _scan(keep.roll(-1, 1).flip(1), gradients[0].flip(1), ctx.longest).flip(1)
        return to_add * total.roll(1, 1), to_add, None
