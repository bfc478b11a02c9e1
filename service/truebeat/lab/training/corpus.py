"""Which rides teach the model, and the forms in which they are shown to it."""

import numpy as np

from truebeat.lab.dataset import Riders, clean_part
from truebeat.samples import Samples

LONGEST = 4 * 3600  # samples of one ride; the few longer ones would crowd out the rest

# Channels taken away in training, because many riders send only some of them.
DROPS: tuple[tuple[str, ...], ...] = (
    ("speed", "altitude", "grade"),
    ("altitude", "grade"),
    ("cadence",),
    ("cadence", "speed", "altitude", "grade"),
)


def is_sound(samples: Samples, *, running: bool = False) -> bool:
    """Clean as the evaluation defines it, but for needing neither cadence nor, on a run, power."""
    filled = samples.copy()
    filled["cadence"] = 90
    if running:
        filled["power"] = 0
    return clean_part(filled) is not None


def sound_seasons(riders: Riders, *, running: bool = False) -> list[list[Samples]]:
    """Each rider's sound rides, oldest first. A rider with none is left out."""
    seasons = (
        [ride.samples[:LONGEST] for ride in rides if is_sound(ride.samples, running=running)]
        for rides in riders.values()
    )
    return [season for season in seasons if season]


def without(samples: Samples, channels: tuple[str, ...]) -> Samples:
    stripped = samples.copy()
    for channel in channels:
        stripped[channel] = np.nan
    return stripped
