"""Fit how riders, seasons and days vary, by running the season filter over the training riders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from truebeat.compiled import Floats
from truebeat.heart.network import Z_SIZE, Z
from truebeat.heart.population import Population
from truebeat.rider.calendar import Calendar
from truebeat.rider.kalman import FORM, SIZE, TAILS, ageing, design
from truebeat.rider.likelihood import Regression, likelihood

_SPELL = 30  # rides; a long season is cut into spells, each met as a new rider
_ACCURACY = 4.0  # weight of the error in bpm beside the log-evidence


@dataclass(frozen=True, slots=True)
class Dated:
    t: float
    rows: Regression


def _steps(spell: list[Dated]) -> list[list[Floats]]:
    """For each ride, everything that the filter needs and that no fitted value changes."""
    calendar = Calendar()
    steps = []
    for ride in spell:
        rows, seen = ride.rows, likelihood(ride.rows)
        share = rows.seconds / rows.seconds.sum()
        target = rows.residual + rows.jacobian @ rows.about
        weighted = rows.jacobian.T * share
        plain = [weighted @ rows.jacobian, weighted @ target, np.array(share @ target**2)]
        timing = [*ageing(calendar.days_to(ride.t)), design(calendar.context(ride.t))]
        steps.append([*timing, seen.gram, seen.moment, *plain, np.array(1.0)])
        calendar = calendar.after(ride.t, float(rows.seconds.sum()))
    idle = [np.zeros_like(part) for part in steps[0]]
    return steps + [idle] * (_SPELL - len(steps))


class _Parameters(torch.nn.Module):
    """Each value is a departure from a sensible start, and is held near it: riders are few."""

    def __init__(self) -> None:
        super().__init__()
        self.rider, self.drift = (torch.nn.Parameter(torch.zeros(SIZE)) for _ in range(2))
        self.restless = torch.nn.Parameter(torch.zeros(4))
        self.context = torch.nn.Parameter(torch.zeros(2))
        self.day = torch.nn.Parameter(torch.zeros(Z_SIZE))
        self.together = torch.nn.Parameter(0.05 * torch.randn(Z_SIZE, 3))

    def forward(self) -> tuple[Tensor, ...]:
        rider, drift = torch.full((SIZE,), 0.6), torch.full((SIZE,), 0.015)
        rider[Z_SIZE:], drift[FORM] = 0.15, 0.15
        rider[Z.scale], rider[Z.level] = 1.9, 1.2  # beginners make a third of these riders' watts
        mean = torch.cat([torch.zeros(FORM.stop), 0.3 * self.context, torch.zeros(2)])
        together = 0.3 * self.together
        day = torch.diag((0.25 * self.day.exp()) ** 2) + together @ together.T
        # So few people understate how much the world's differ, so that spread has a floor.
        spread = rider * (0.7 + 0.3 * self.rider.exp())
        moved = torch.tensor([Z.scale, Z.level, *range(FORM.start, FORM.stop)])
        restless = torch.zeros(SIZE).double().index_copy(0, moved, (0.3 * self.restless.exp()) ** 2)
        return mean, torch.diag(spread**2), (drift * self.drift.exp()) ** 2, restless, day


def fit(seasons: list[list[Dated]], *, steps: int, advance: Callable[[], None]) -> Population:
    spells = [
        _steps(season[first : first + _SPELL])
        for season in seasons
        for first in range(0, len(season), _SPELL)
    ]
    # [part][ride of the spell, spell, ...]
    parts = [
        torch.tensor(np.array([[spell[ride][part] for spell in spells] for ride in range(_SPELL)]))
        for part in range(len(spells[0][0]))
    ]
    parameters = _Parameters().double()
    optimiser = torch.optim.Adam(parameters.parameters(), lr=0.12, betas=(0.7, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        held = sum(value.square().sum() for value in parameters.parameters())
        loss = _season_loss(parts, *(value.double() for value in parameters())) + held
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
        advance()
    typical = np.mean([ride.rows.jacobian.mean(0) for season in seasons for ride in season], axis=0)
    mean, covariance, drift, restless, day = (x.detach().double().numpy() for x in parameters())
    return Population(mean, covariance, drift, restless, day, typical.astype(np.float64))


def _season_loss(
    parts: list[Tensor],
    mean: Tensor,
    covariance: Tensor,
    drift: Tensor,
    restless: Tensor,
    day: Tensor,
) -> Tensor:
    loss = torch.zeros((), dtype=torch.float64)
    for keep, grow, to_day, gram, moment, plain, pull, square, real in zip(*parts, strict=True):
        added = grow * drift + restless * mean[..., FORM].square().sum(-1, keepdim=True)
        mean = mean * keep
        covariance = covariance * keep[:, None] * keep[..., None] + torch.diag_embed(added)
        z = (to_day @ mean[..., None])[..., 0]
        error = square - 2 * (pull * z).sum(1) + (z[:, None] @ plain @ z[..., None])[:, 0, 0]
        mean, covariance, evidence = condition(mean, covariance, to_day, day, gram, moment)
        loss = loss + (real * (_ACCURACY * (error + 1).sqrt() - evidence)).sum()
    return loss


def condition(
    mean: Tensor, covariance: Tensor, to_day: Tensor, day: Tensor, gram: Tensor, moment: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """`belief.condition` for a batch of riders, and each ride's log-evidence."""
    z = to_day @ mean[..., None]
    pull, reach = moment[..., None] - gram @ z, covariance @ to_day.mT
    known, identity = to_day @ reach, torch.eye(Z_SIZE, dtype=mean.dtype)

    def solve(spread: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        system = identity + gram @ spread
        solved = torch.linalg.solve(system, torch.cat([pull, gram], dim=-1))
        return system, solved[..., :1], solved[..., 1:]

    with torch.no_grad():  # no gradient passes through the widening of an odd day
        _, weights, precision = solve(known + day)
        surprise, freedom = (weights.mT @ day @ weights)[..., 0, 0], (precision * day).sum((-1, -2))
        widen = ((TAILS + surprise) / (TAILS + freedom)).clip(min=1.0)
    spread = known + day * widen[..., None, None]
    system, weights, precision = solve(spread)
    fit = z.mT @ (moment[..., None] + pull) + pull.mT @ spread @ weights
    evidence = 0.5 * (fit[..., 0, 0] - torch.linalg.slogdet(system)[1])
    shrunk = covariance - reach @ precision @ reach.mT
    return mean + (reach @ weights)[..., 0], (shrunk + shrunk.mT) / 2, evidence
