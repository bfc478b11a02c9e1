"""Exponential means of several signals, each at several time scales. Features are made of these."""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, compiled


class Followed(NamedTuple):
    signal: Any  # each signal's index, by its name
    mean: Any  # each mean's index, by a name such as `power_30`
    sources: Counts  # the signal of each mean
    taus: Floats  # s; and its time constant


def followed(**taus: tuple[int, ...]) -> Followed:
    """From each signal's time constants, in seconds."""
    names = [f"{signal}_{tau}" for signal, its in taus.items() for tau in its]
    return Followed(
        namedtuple("Signal", taus)(*range(len(taus))),
        namedtuple("Mean", names)(*range(len(names))),
        np.repeat(np.arange(len(taus)), [len(its) for its in taus.values()]),
        np.concatenate(list(taus.values()), dtype=np.float32),
    )


@compiled
def follow_all(
    means: Floats, signals: Floats, sources: Counts, taus: Floats, dt: float, elapsed: float
) -> None:
    """Until a mean's time constant has passed, it is the plain mean of the `elapsed` seconds."""
    step, so_far = np.float32(dt), np.float32(elapsed)
    for index in range(len(means)):
        gain = step / (min(taus[index], so_far) + step)
        means[index] += gain * (signals[np.uint64(sources[index])] - means[index])


@compiled
def log_ratio(above: float, below: float, least: float) -> float:
    """Near 0 where both are far under `least`, which is too little to go by."""
    return float(np.log(np.float32((above + least) / (below + least))))
