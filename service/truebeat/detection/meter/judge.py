"""The meter's chain from samples to posteriors: features → scores → potentials → filter."""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Records
from truebeat.compiled.dense import Layers, forward
from truebeat.core.samples import Samples
from truebeat.detection.decisions import METER_SHIFT
from truebeat.detection.meter.features import HISTORY, PULSE_COLUMNS, extract
from truebeat.detection.meter.flags import FLAG
from truebeat.detection.meter.hmm import ENTER, FILTER, hmm_filter, potentials_of
from truebeat.detection.meter.modes import MODES
from truebeat.detection.meter.screen import SCREEN, screen
from truebeat.detection.network import as_inputs

_SUSPICION = 2.5  # log-odds; to keep a sound reading from the models costs less than to flag it


class Memory(NamedTuple):
    """What the chain keeps of each ride from one sample to the next."""

    histories: Records
    without_pulse: Records  # filters
    with_pulse: Records
    screens: Records
    flags: Records


MEMORY = (HISTORY, FILTER, FILTER, SCREEN, FLAG)


class Filtered(NamedTuple):
    steps: Records  # a row for each sample, as in the next three
    power: Floats  # what the heart-rate models are given
    cadence: Floats
    probs: Floats  # P(mode | all channels so far), and 0 where the chain does not step
    potentials: Floats  # a row for each of the chain's steps


def filter_meter(
    scorer: Layers,
    rate: float,
    memory: Memory,
    priors: Records,
    samples: Samples,
    dt: Floats,
    counts: Counts,
) -> Filtered:
    """For samples that run ride after ride. `memory` is advanced."""
    steps, features = extract(memory.histories, priors, samples, dt, counts)
    inputs, stepping = as_inputs(features), steps["dt"] > 0
    taken = steps if len(inputs) == len(steps) else steps.compress(stepping)

    def run(filters: Records, rate: float) -> tuple[Floats, Floats]:
        scores = forward(scorer, inputs)
        if np.count_nonzero(priors["rate_shift"]):
            shifts = METER_SHIFT * priors["rate_shift"][taken["ride"]]
            scores[:, ENTER : ENTER + MODES] += shifts[:, None]
        potentials = potentials_of(taken, scores, rate)
        return for_each_sample(hmm_filter(filters, taken, potentials), steps), potentials

    probs, potentials = run(memory.with_pulse, rate)
    inputs[:, PULSE_COLUMNS] = 0
    doubts, _ = run(memory.without_pulse, rate + _SUSPICION)
    power, cadence = screen(memory.screens, samples, dt, counts, doubts)
    return Filtered(steps, power, cadence, probs, potentials)


def for_each_sample(probs: Floats, steps: Records) -> Floats:
    """From a row for each of the chain's steps."""
    if len(probs) == len(steps):
        return probs
    spread = np.zeros((len(steps), MODES), np.float32)
    spread[steps["dt"] > 0] = probs
    return spread
