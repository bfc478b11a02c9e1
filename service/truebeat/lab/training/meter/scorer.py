"""Train the scorer of the meter's chain, with the pulse and without."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from truebeat.compiled import Floats, Records
from truebeat.compiled.dense import Layers
from truebeat.core.samples import Samples
from truebeat.detection.meter import hmm
from truebeat.detection.meter.features import HISTORY, NAMES, PULSE_COLUMNS, extract
from truebeat.detection.meter.modes import MODES
from truebeat.detection.network import as_inputs
from truebeat.effort.clock import steps_of
from truebeat.lab.training.fitting import Problem, fit_scorer, network
from truebeat.lab.training.meter.clips import Clip
from truebeat.lab.training.meter.gradient import loss_and_gradient

_HIDDEN = (48, 32)


def fit(
    draw: Callable[[], Clip], validation: Sequence[Clip], *, steps: int, advance: Callable[[], None]
) -> Layers:
    """At first it expects a fault of each kind in an hour, which lasts a minute."""
    scores = np.zeros(hmm.SCORES, np.float32)
    scores[hmm.ENTER : hmm.ENTER + MODES], scores[hmm.LEAVE : hmm.LEAVE + MODES] = -8.0, -4.0
    layers, held_out = network(len(NAMES), _HIDDEN, scores), list(map(_problem, validation))
    return fit_scorer(layers, lambda: _problem(draw()), held_out, steps=steps, advance=advance)


def steps_and_inputs(prior: Records, samples: Samples) -> tuple[Records, Floats]:
    """Of one whole ride, as `extract` gives them."""
    given = samples, steps_of(samples["t"]), np.array([len(samples)])
    steps, features = extract(np.zeros(1, HISTORY), prior, *given)
    return steps, as_inputs(features)


def _problem(clip: Clip) -> Problem:
    steps, inputs = steps_and_inputs(clip.prior, clip.samples)
    if not clip.has_pulse:
        inputs[:, PULSE_COLUMNS] = 0
    taken = steps["dt"] > 0
    given = steps.compress(taken), clip.modes[taken], clip.weights()[taken]
    return Problem(inputs, partial(loss_and_gradient, *given))
