"""Train the imputer: hide stretches of a sound meter's watts, and make its guesses best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from truebeat.compiled import Records
from truebeat.compiled.dense import Layers, forward
from truebeat.core.samples import Samples
from truebeat.detection.meter.imputation import GIVEN, NAMES, Imputer, both_ways
from truebeat.detection.meter.modes import STANDING
from truebeat.effort.clock import steps_of
from truebeat.lab.training.fitting import descend, network
from truebeat.lab.training.meter.clips import Clipper
from truebeat.lab.training.meter.scorer import steps_and_inputs
from truebeat.simulation.signals import log_uniform

_HIDDEN = (64, 32)
_LENGTHS = (1500, 9000)  # samples of a ride
_GROUP = 8  # samples that are shown of one minute, or of one brief gap
_MINUTE = 60  # samples
_GROUPS = 10  # of one ride, at most
_BATCH = 256  # groups
_COVERAGE, _NORMAL_QUANTILE = 0.9, 1.645
_OF_SECONDS, _OF_BAND = 0.5, 1.0  # weights, beside that of the minute's mean


class Hidden(NamedTuple):
    inputs: Tensor  # [groups, _GROUP, features]; the live view's come first
    truth: Tensor  # [groups, _GROUP], as shares of the unit


def hide(clipper: Clipper, rides: int, rng: Generator) -> Hidden:
    inputs, truth = [], []
    for _ in range(rides):
        prior, samples = clipper.sound_stretch(_LENGTHS)
        given, groups = _with_gaps(prior, samples, rng)
        given["wanted"][groups] = True
        features, units = both_ways(prior, given)
        places = np.searchsorted(np.flatnonzero(given["wanted"]), groups)
        inputs.append(features[places])
        truth.append((samples["power"][groups] / units[places]).astype(np.float32))
    return Hidden(torch.from_numpy(np.concatenate(inputs)), torch.from_numpy(np.concatenate(truth)))


def _with_gaps(prior: Records, samples: Samples, rng: Generator) -> tuple[Records, Records]:
    """What the imputer is given once some watts are hidden, and [groups, _GROUP] rows of those."""
    steps, size = steps_and_inputs(prior, samples)[0], len(samples)
    given = np.zeros(size, GIVEN)
    given["dt"], given["pulse"] = steps_of(samples["t"]), samples["heart_rate"]
    for name in ("power", "cadence", "speed", "road", "grade"):
        given[name] = steps[name]
    lasting, spans = rng.random() < 0.7, []
    for start in rng.integers(size // 20, 9 * size // 10, size=1 if lasting else _GROUPS // 2):
        length = log_uniform(rng, 100, 3000) if lasting else log_uniform(rng, 1, 100)
        spans.append(slice(start, size if lasting and rng.random() < 0.65 else start + int(length)))
    takes_cadence, loses_pulse = rng.random() < (0.5 if lasting else 0.15), rng.random() < 0.1
    if rng.random() < 0.06:
        given["pulse"] = np.nan
    groups = []
    for span in spans:
        given["power"][span] = np.nan
        given["cadence"][span] *= np.nan if takes_cadence else 1
        given["pulse"][span] *= np.nan if loses_pulse else 1
        # Where it is plain that the rider gives no watts, the imputer is not asked.
        still = (given["cadence"] == 0) | ((given["speed"] < STANDING) & ~(given["cadence"] > 0))
        rows = np.arange(size)[span][(~still & np.isfinite(samples["power"]))[span]]
        count = min(-(-len(rows) // _MINUTE), _GROUPS)
        for first in rng.integers(max(len(rows) - _MINUTE, 1), size=count):
            minute = rows[first : first + _MINUTE]
            groups.append(minute[((np.arange(_GROUP) + 0.5) * len(minute) / _GROUP).astype(int)])
    return given, np.array(groups, np.int64).reshape(-1, _GROUP)


def fit(
    training: Hidden, validation: Hidden, *, steps: int, advance: Callable[[], None]
) -> Imputer:
    def of_view(width: int) -> Layers:
        layers = network(width, _HIDDEN, np.array([1.0, -1.0], np.float32))
        held_out = validation.inputs[..., :width].reshape(-1, width).contiguous().numpy()

        def backward() -> None:
            chosen = torch.randint(len(training.truth), (_BATCH,))
            outputs = layers(training.inputs[chosen, :, :width])
            _loss(outputs, training.truth[chosen]).backward()  # type: ignore[no-untyped-call]

        def validation_loss(weights: Layers) -> float:
            outputs = torch.from_numpy(forward(weights, held_out)).reshape(-1, _GROUP, 2)
            return float(_loss(outputs, validation.truth))

        return descend(layers, backward, validation_loss, steps=steps, advance=advance)

    return Imputer(of_view(len(NAMES)), of_view(2 * len(NAMES)))


def _loss(outputs: Tensor, truth: Tensor) -> Tensor:
    """The error of a minute's mean and of each second, and the pinball loss of the band."""
    errors = outputs[..., 0] - truth
    outside = errors.detach().abs() - _NORMAL_QUANTILE * outputs[..., 1].exp()
    band = torch.maximum(_COVERAGE * outside, (_COVERAGE - 1) * outside)
    return (
        errors.mean(dim=1).abs().mean() + _OF_SECONDS * errors.abs().mean() + _OF_BAND * band.mean()
    )
