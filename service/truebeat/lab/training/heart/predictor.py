"""Fit one heart-rate model's network and rates, with a free embedding for each training rider."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.effort.inputs import coarsen
from truebeat.heart.network import Z_SIZE
from truebeat.heart.ode import Ragged
from truebeat.heart.torch_network import HeartRateModel
from truebeat.lab.training.corpus import DROPS, Season, effort_of, without

_STRIDE = 6  # s to a row
_BATCH = 6  # rides
_CROP = 1200  # rows: two hours
_BLOCK = 12  # rides that share a departure from their rider's embedding: fitness moves
# Most of a ride's mean error is the day's form, which no network can know. Taking this share of
# it out of the loss leaves the network to learn the shape.
_DAY_SHARE = 0.7


@dataclass(frozen=True, slots=True)
class _Rows:
    inputs: Tensor  # [columns, rows]
    dt: Tensor
    heart_rate: Tensor


@dataclass(frozen=True, slots=True)
class Example:
    """One ride as recorded, then with channels dropped and speed and cadence rescaled."""

    rider: int
    block: int
    forms: list[_Rows]


def prepare(seasons: list[Season], rng: np.random.Generator) -> list[Example]:
    examples: list[Example] = []
    for rider, season in enumerate(seasons):
        first_block = examples[-1].block + 1 if examples else 0
        for number, ride in enumerate(season.sound):
            altered = [without(ride, ()), without(ride, DROPS[rng.integers(len(DROPS))])]
            for form in altered if season.sport is Sport.CYCLING else ():
                form["cadence"] *= rng.uniform(0.88, 1.12)
                form["speed"] *= rng.uniform(0.9, 1.1)
            forms = [_rows(form, season.sport) for form in (ride, *altered)]
            examples.append(Example(rider, first_block + number // _BLOCK, forms))
    return examples


def _rows(samples: Samples, sport: Sport) -> _Rows:
    effort = effort_of(samples, sport)
    inputs, dt, last = coarsen(effort, _STRIDE)
    heart_rate = np.full(len(effort.dt), np.nan, np.float32)
    heart_rate[effort.sample_rows] = samples["heart_rate"]
    return _Rows(
        *(torch.tensor(x, dtype=torch.float32) for x in (inputs.T.copy(), dt, heart_rate[last]))
    )


def fit(
    examples: list[Example],
    *,
    with_power: bool,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
    device: str = "cpu",
) -> tuple[HeartRateModel, Tensor]:
    """The model, and the embedding it found for each example. Both are on the CPU."""
    model = HeartRateModel(with_power=with_power).to(device)
    rider_of = torch.tensor([example.rider for example in examples])
    block_of = torch.tensor([example.block for example in examples])
    riders = torch.zeros(int(rider_of.max()) + 1, Z_SIZE, device=device, requires_grad=True)
    blocks = torch.zeros(int(block_of.max()) + 1, Z_SIZE, device=device, requires_grad=True)
    groups = [
        {"params": list(model.features.parameters()), "weight_decay": 0.03},
        {"params": list(model.parameters(recurse=False)), "weight_decay": 0.0},
        {"params": [riders, blocks], "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, [8e-3, 8e-3, 2e-2], total_steps=steps, pct_start=0.1, cycle_momentum=False
    )
    # A rider with ten times the rides gets three times the say.
    chance = np.bincount(rider_of.numpy())[rider_of.numpy()] ** -0.5
    for _ in range(steps):
        chosen = rng.choice(len(examples), _BATCH, p=chance / chance.sum())
        batch = [examples[index].forms[rng.integers(3)] for index in chosen]
        rider, block = riders[rider_of[chosen]], blocks[block_of[chosen]]
        # Rescaling a rider's power is the same as moving z's scale, so noise on z does that too.
        z = rider + block + 0.08 * torch.randn(_BATCH, Z_SIZE).to(device)
        loss = _loss(model, batch, z, None if rng.random() < 0.25 else _CROP)
        loss = loss + 0.01 * rider.square().sum(1).mean() + 0.15 * block.square().sum(1).mean()
        loss = loss + riders.mean(0).square().sum()  # z = 0 is to be the typical rider
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(model.parameters(), 10.0)
        optimiser.step()
        schedule.step()
        advance()
    return model.cpu().eval(), (riders[rider_of] + blocks[block_of]).detach().cpu()


def _loss(model: HeartRateModel, batch: list[_Rows], z: Tensor, crop: int | None) -> Tensor:
    rides = Ragged.of(np.array([len(rows.dt[:crop]) for rows in batch]), z.device)
    inputs = torch.cat([rows.inputs[:, :crop] for rows in batch], dim=1).to(z.device).T
    dt = torch.cat([rows.dt[:crop] for rows in batch]).to(z.device)
    heart_rate = torch.cat([rows.heart_rate[:crop] for rows in batch]).to(z.device)
    expected, wander, _ = model(inputs, dt, z, rides)

    known = heart_rate.isfinite().float()
    residual = (heart_rate.nan_to_num() - expected) * known
    totals = z.new_zeros(len(batch))
    share = known / totals.index_add(0, rides.ride, known).clamp_min(1)[rides.ride]
    day = totals.index_add(0, rides.ride, residual * share)[rides.ride]
    error = ((residual - _DAY_SHARE * day).square() + 1).sqrt()
    # The wander is the scale of a Laplace distribution over what the day's form leaves.
    spread = (residual - day).detach().abs() / wander + wander.log()
    return torch.sum((error + 0.5 * spread) * share) / len(batch)
