"""The steps before the model, for one whole ride: the clock, the power screen and effort."""

from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Floats, Records
from truebeat.detection.power import POWER, SCREENED, screen
from truebeat.model.clock import LONGEST
from truebeat.model.effort import Effort, describe, new_effort
from truebeat.samples import Samples, Sport


@dataclass(frozen=True, slots=True)
class Intake:
    samples: Samples
    dt: Floats
    screened: Records
    effort: Effort


def take_in(samples: Samples, sport: Sport, power_scale: Floats | float = 1.0) -> Intake:
    """`samples` are merged. The model is given power divided by `power_scale`."""
    counts = np.array([len(samples)])
    dt = np.diff(samples["t"], prepend=-np.inf).clip(1e-6, LONGEST)
    dt[:1] = 1.0
    screened = np.zeros(len(samples), SCREENED)
    screen(np.zeros(1, POWER), samples, dt, counts, screened)
    power = (screened["for_model"] / power_scale).astype(np.float32)
    return Intake(samples, dt, screened, describe(new_effort(sport), samples, power, dt, counts))
