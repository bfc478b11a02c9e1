"""How the people that a heart-rate model was fitted to vary."""

from dataclasses import dataclass

from truebeat.compiled import Floats


@dataclass(frozen=True, slots=True)
class Population:
    """How riders, seasons and days vary. All of it is fitted. SIZE is that of a rider's belief."""

    mean: Floats  # [SIZE]
    covariance: Floats  # [SIZE, SIZE]
    drift: Floats  # [SIZE], variance a day; for form, its settled variance
    restless: Floats  # [SIZE], variance added at each ride for each unit of squared form
    day: Floats  # [Z_SIZE, Z_SIZE]
    typical: Floats  # [Z_SIZE], bpm for a unit of z, over a typical ride
