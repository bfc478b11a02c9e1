"""The first half of a step: the meter's chain, the effort that it lets through, and the ODE.

samples → meter's posterior → screened power → effort → expected heart rate → observations
"""

from typing import NamedTuple

import numpy as np

from truebeat.compiled import Counts, Floats, Records
from truebeat.compiled.dense import Layers
from truebeat.core.samples import Samples
from truebeat.detection.meter import flags, judge
from truebeat.detection.meter.hmm import hmm_smoother
from truebeat.detection.meter.judge import Filtered, filter_meter, for_each_sample
from truebeat.detection.observations import READINGS, Batch, observe, pieces, relate
from truebeat.effort.clock import steps_of
from truebeat.effort.inputs import EFFORT, SPORTS, Effort, describe, new_effort
from truebeat.heart.predictor import DYNAMICS, Predictor, new_dynamics


class Memory(NamedTuple):
    """What the observer keeps of each ride from one sample to the next."""

    effort: Records
    dynamics: Records
    readings: Records
    meter: judge.Memory


MEMORY = (EFFORT, DYNAMICS, READINGS, *judge.MEMORY)


def memory_of(*parts: Records) -> Memory:
    """From an array for each of `MEMORY`."""
    return Memory(parts[0], parts[1], parts[2], judge.Memory(*parts[3:]))


def new_memory(prior: Records) -> Memory:
    """That of one ride at its start."""
    blank = (np.zeros(1, dtype) for dtype in MEMORY[2:])
    return memory_of(new_effort(SPORTS[prior["sport"][0]]), new_dynamics(), *blank)


class Observer(NamedTuple):
    predictor: Predictor
    scorer: Layers  # the meter's
    rate: float  # of its faults

    def filter(
        self, memory: Memory, priors: Records, samples: Samples, dt: Floats, counts: Counts
    ) -> Batch:
        """For samples that run ride after ride, with the meter's live flags."""
        meter = filter_meter(self.scorer, self.rate, memory.meter, priors, samples, dt, counts)
        observations, _ = self._observe(memory, priors, samples, dt, counts, meter)
        flagged = flags.flag(memory.meter.flags, priors, meter.steps, meter.probs, True)
        return Batch(priors, samples, meter.steps, flagged, observations)

    def smooth(self, prior: Records, samples: Samples) -> tuple[Batch, Effort]:
        """For one whole merged ride. Only the meter's flags differ from the live view's."""
        memory, dt, counts = new_memory(prior), steps_of(samples["t"]), np.array([len(samples)])
        meter = self._filter_ride(memory.meter, prior, samples, dt)
        filtered_probs = meter.probs.compress(meter.steps["dt"] > 0, axis=0)
        smoothed_probs = for_each_sample(
            hmm_smoother(filtered_probs, meter.potentials), meter.steps
        )
        flagged = flags.flag(memory.meter.flags, prior, meter.steps, smoothed_probs, False)
        flags.in_hindsight(meter.steps, flagged)
        meter = meter._replace(potentials=meter.potentials[:0].copy())  # a long ride's are large
        observations, effort = self._observe(memory, prior, samples, dt, counts, meter)
        return Batch(prior, samples, meter.steps, flagged, observations), effort

    def _filter_ride(
        self, memory: judge.Memory, prior: Records, samples: Samples, dt: Floats
    ) -> Filtered:
        parts = []
        for rows in pieces(len(samples)):
            given = samples[rows], dt[rows], np.array([rows.stop - rows.start])
            parts.append(filter_meter(self.scorer, self.rate, memory, prior, *given))
        if len(parts) == 1:
            return parts[0]
        return Filtered(*(np.concatenate(p, dtype=p[0].dtype) for p in zip(*parts, strict=True)))

    def _observe(
        self,
        memory: Memory,
        priors: Records,
        samples: Samples,
        dt: Floats,
        counts: Counts,
        meter: Filtered,
    ) -> tuple[Records, Effort]:
        screened = samples.copy()
        screened["cadence"] = meter.cadence
        effort = describe(memory.effort, screened, meter.power, dt, counts)
        predicted = self.predictor.advance(memory.dynamics, priors, effort)
        observations = observe(samples, dt, effort, predicted, meter.probs)
        relate(memory.readings, observations)
        return observations, effort
