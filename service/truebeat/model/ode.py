"""The reduced heart-rate ODE (Segers 2025, equation 4.1), solved exactly.

    dD/dt  = B · (u − D)         u = f(z, effort) · h(t), the demand
    dHR/dt = A · (D − HR)

It is linear in its state, so a step of any length at constant demand has a closed form, and a
whole ride is a parallel scan of those steps. Nothing here is tied to a device.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from truebeat.compiled import Counts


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


def derivative(state: Tensor, demand: Tensor, rates: Tensor) -> Tensor:
    """The right-hand side, for general solvers. The last axis holds (D, HR) and (B, A)."""
    target = torch.stack([demand, state[..., 0]], dim=-1)
    return rates * (target - state)


def integrate(
    state: Tensor, demand: Tensor, rates: Tensor, dt: Tensor, rides: Ragged
) -> tuple[Tensor, Tensor]:
    """Heart rate at the end of every row, and each ride's last state.

    `state` and `rates` are [rides, components, 2], `demand` is [rows, components], `dt` [rows].

        D'  = u + (D − u) e^(−B dt)
        HR' = u + (HR − u) e^(−A dt) + (D − u) · A (e^(−B dt) − e^(−A dt)) / (A − B)
    """
    b = rates[..., 0].index_select(0, rides.ride) * dt[:, None]
    a = rates[..., 1].index_select(0, rides.ride) * dt[:, None]
    keep_d, keep_hr = torch.exp(-b), torch.exp(-a)
    # The last term as A dt · e^(−min) · (1 − e^(−apart)) / apart, which holds at A = B too.
    apart = (a - b).abs().clamp_min(1e-12)
    coupling = a * torch.maximum(keep_d, keep_hr) * -torch.expm1(-apart) / apart

    d = _recur(keep_d, (1 - keep_d) * demand, state[..., 0], rides)
    d_before = d.roll(1, 0).index_copy(0, rides.first, state[..., 0])
    pull = (1 - keep_hr) * demand + coupling * (d_before - demand)
    heart_rate = _recur(keep_hr, pull, state[..., 1], rides)
    return heart_rate, torch.stack([d[rides.last], heart_rate[rides.last]], dim=-1)


def _recur(keep: Tensor, add: Tensor, start: Tensor, rides: Ragged) -> Tensor:
    """y[i] = keep[i] · y[i − 1] + add[i], from `start` at each ride's first row."""
    add = add.index_add(0, rides.first, keep[rides.first] * start)
    if rides.longest == 1:
        return add
    scanned: Tensor = _Scan.apply(keep.index_fill(0, rides.first, 0), add, rides.longest)  # type: ignore[no-untyped-call]
    return scanned


def _scan(keep: Tensor, add: Tensor, longest: int) -> Tensor:
    """Hillis and Steele's scan: each round doubles how far back a row has looked."""
    keep, total = keep.clone(), add.clone()
    reach = 1
    while reach < longest:
        total[reach:] += keep[reach:] * total[:-reach]
        keep[reach:] = keep[reach:] * keep[:-reach]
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
        to_add = _scan(keep.roll(-1, 0).flip(0), gradients[0].flip(0), ctx.longest).flip(0)
        return to_add * total.roll(1, 0), to_add, None
