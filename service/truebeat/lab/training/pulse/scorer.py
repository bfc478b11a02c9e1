"""Train the scorer of the pulse's chain."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from truebeat.compiled.dense import Layers
from truebeat.detection.network import as_inputs
from truebeat.detection.pulse import potentials
from truebeat.detection.pulse.features import HISTORY, NAMES, extract
from truebeat.detection.pulse.judge import readings_of
from truebeat.detection.pulse.modes import MODES
from truebeat.lab.training.fitting import Problem, fit_scorer, network
from truebeat.lab.training.pulse.clips import Clip
from truebeat.lab.training.pulse.gradient import Labels, loss_and_gradient

_HIDDEN = (64, 56)


def fit(
    draw: Callable[[], Clip], validation: Sequence[Clip], *, steps: int, advance: Callable[[], None]
) -> Layers:
    """At first it expects a fault of each kind in some hours, which lasts some minutes."""
    scores = np.zeros(potentials.SCORES, np.float32)
    scores[potentials.ENTER : potentials.ENTER + MODES] = -10.0
    scores[potentials.LEAVE : potentials.LEAVE + MODES] = -5.5
    scores[[potentials.ENTER_SCALE, potentials.LEAVE_SCALE, potentials.REDRAW]] = -11.0
    layers, held_out = network(len(NAMES), _HIDDEN, scores), list(map(_problem, validation))
    return fit_scorer(layers, lambda: _problem(draw()), held_out, steps=steps, advance=advance)


def _problem(clip: Clip) -> Problem:
    seen, read = clip.observations, clip.observations["has_reading"]
    labels = clip.modes, clip.weights(), clip.scales, clip.scale_weights()
    given = clip.prior, readings_of(seen), Labels(*(each[read] for each in labels))
    inputs = as_inputs(extract(np.zeros(1, HISTORY), clip.prior, seen))
    return Problem(inputs, partial(loss_and_gradient, *given))
