"""The engine alone, against its two models stepped by torchdiffeq and against a rival."""

import time
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import torch
from river import anomaly
from torch import Tensor
from torchdiffeq import odeint

from loadtest.bench import Bench, Figure
from loadtest.processes import Redis
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.effort.inputs import COLUMN
from truebeat.engine import Engine, artifacts
from truebeat.heart.network import Z_SIZE
from truebeat.heart.ode import derivative
from truebeat.heart.torch_network import HeartRateModel
from truebeat.simulation import Fault, Rider, inject

torch.set_num_threads(1)  # as in a worker

_RIDE = 4025  # s; the ride that the thesis timed
_TURNS = 25
_BATCH = 4096  # rides; a worker's largest batch


class _Stepper:
    """Both models, a second at a time. It leaves out the features and the detector, so it is
    faster than a real service built this way would be."""

    def __init__(self, device: str) -> None:
        predictor = artifacts.load(artifacts.packaged_dir()).predictor
        self._models = [
            HeartRateModel.of(model.weights, device, with_power=model.network.with_power)
            for model in predictor.for_sport(Sport.CYCLING)
        ]
        like = self._models[0].units
        self._z, self._inputs = like.new_zeros(1, Z_SIZE), like.new_full((1, len(COLUMN)), 0.5)
        self._second = like.new_tensor([0.0, 1.0])
        self.start = torch.stack([model.initial(self._z) for model in self._models]).detach()

    @torch.inference_mode()
    def step(self, states: Tensor, power: float, method: str) -> Tensor:
        self._inputs[:, COLUMN.power_2] = power / 200
        after = []
        for model, state in zip(self._models, states, strict=True):
            demand, rates = model.demand(self._inputs, self._z)[0], model.rates(self._z)

            def slope(
                _: Tensor, y: Tensor, demand: Tensor = demand, rates: Tensor = rates
            ) -> Tensor:
                return derivative(y, demand, rates)

            after.append(odeint(slope, state, self._second, method=method)[-1])
        return torch.stack(after)


def _load(bench: Bench) -> Engine:
    loaded = Engine.load(device=bench.device)
    loaded.warm_up()
    return loaded


def _median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def _by_turns(works: Sequence[tuple[Callable[[], object], int]]) -> list[float]:
    """Median seconds of each, so many times a turn. A shared machine's speed drifts."""
    turns = [[_median_seconds(work, repeats) for work, repeats in works] for _ in range(_TURNS)]
    return [float(seconds) for seconds in np.median(turns, axis=0)]


def naive_service_rate(bench: Bench, method: str) -> float:
    """For each sample: read the state, `odeint` both models, write the state, add an event."""
    stepper, count = _Stepper(bench.device), bench.scaled(1000)
    start = stepper.start.cpu().numpy()
    with Redis(bench.scratch()) as server:
        client = server.client
        began = time.perf_counter()
        for number in range(count):
            key = f"ride:{number % 100}"
            stored = cast(bytes | None, client.get(key)) or start.tobytes()
            states = np.frombuffer(bytearray(stored), start.dtype).reshape(start.shape)
            after = stepper.step(torch.from_numpy(states).to(stepper.start), 200.0, method)
            client.set(key, after.cpu().numpy().tobytes())
            client.xadd("events", {"ride": key, "expected": float(after[0, 0, :, 1].sum())})
        return count / (time.perf_counter() - began)


def _trees(ride: Samples) -> Callable[[], None]:
    """river's HalfSpaceTrees as it comes, scoring and learning each ready-made sample."""
    limits = {"heart_rate": (30.0, 230.0), "power": (0.0, 1500.0), "cadence": (0.0, 150.0)}
    samples = [dict(zip(limits, row, strict=True)) for row in ride[list(limits)].tolist()]
    trees = anomaly.HalfSpaceTrees(limits=limits, seed=0)

    def score() -> None:
        for sample in samples:
            trees.score_one(sample)
            trees.learn_one(sample)

    return score


async def engine(bench: Bench) -> list[Figure]:
    """One ride through the whole engine, and one second of many rides, on `--device`."""
    loaded = _load(bench)
    ride = Rider.from_seed(1).ride(1, max(60, bench.scaled(_RIDE)))
    known = loaded.learn(None, loaded.finish(loaded.start(0.0), Rider.from_seed(1).ride(0)))
    state = loaded.start(float(ride["t"][0]), embedding=known)
    faulty = inject(ride, Fault.HALF, len(ride) // 2, 120)
    ours, ending, repairing, trees = _by_turns(
        [
            (lambda: loaded.run(state, ride), 9),
            (lambda: loaded.learn(known, loaded.finish(state, ride)), 5),
            (lambda: loaded.learn(known, loaded.finish(state, faulty)), 5),
            (_trees(ride), 1),
        ]
    )
    stepper = _Stepper(bench.device)

    def stepped() -> None:
        states = stepper.start
        for power in ride["power"].tolist():
            states = stepper.step(states, power, "rk4")
        states.cpu()

    theirs = _median_seconds(stepped, 1)
    riding = loaded.run(state, ride[:-1]).states.repeat(_BATCH, axis=0)
    next_second, ones = ride[-1:].repeat(_BATCH), np.ones(_BATCH, np.int64)
    batched = _median_seconds(lambda: loaded.step(riding, next_second, ones), 11)
    return [
        Figure(f"a {len(ride):,}-second ride through the engine", 1000 * ours, "ms"),
        Figure("its two models stepped by torchdiffeq (rk4)", 1000 * theirs, "ms"),
        Figure("torchdiffeq / engine", theirs / ours, "x", at_least=100),
        Figure("that ride through the engine", len(ride) / ours, "samples/s"),
        Figure("through river's HalfSpaceTrees", len(ride) / trees, "samples/s"),
        Figure("engine / HalfSpaceTrees", trees / ours, "x", at_least=7),
        Figure("its final view and learning", 1000 * ending, "ms"),
        Figure("final view and learning / live pass", ending / ours, "x", at_most=1.7),
        Figure("the same, with a fault to repair", repairing / ours, "x"),
        Figure("state of a live ride", len(state), "bytes", at_most=4000),
        Figure(f"one second of {_BATCH:,} rides", _BATCH / batched, "samples/s"),
    ]
