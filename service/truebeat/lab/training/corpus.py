"""Which recordings teach the model, and the forms in which they are shown to it."""

import hashlib
from dataclasses import dataclass

import numpy as np

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.detection.meter.modes import MODES
from truebeat.detection.meter.screen import SCREEN, screen
from truebeat.effort.clock import steps_of
from truebeat.effort.inputs import Effort, describe, new_effort
from truebeat.lab.dataset import POWER_PRESENT, Cohort, Ride
from truebeat.report.summary import durations

LONGEST = 4 * 3600  # samples of one ride; the few longer ones would crowd out the rest
SHORTEST = 600.0  # s of heart rate

# Channels taken away in training, because many riders send only some of them.
DROPS: tuple[tuple[str, ...], ...] = (
    ("speed", "altitude", "grade"),
    ("altitude", "grade"),
    ("cadence",),
    ("cadence", "speed", "altitude", "grade"),
)


@dataclass(frozen=True, slots=True)
class Season:
    """One person in one sport."""

    sport: Sport
    metered: bool
    rides: list[Ride]  # the sound ones and those with labelled faults, oldest first

    @property
    def sound(self) -> list[Samples]:
        """The heart-rate models' loss is robust enough for the few faults of a meter."""
        return [ride.samples for ride in self.rides if ride.label.pulse_sound]


def seasons(cohort: Cohort) -> list[Season]:
    """A person with no sound recording is left out."""
    kinds = ((Sport.CYCLING, True), (Sport.CYCLING, False), (Sport.RUNNING, False))
    found = (
        Season(
            sport,
            metered,
            [
                Ride(ride.name, ride.samples[:LONGEST], ride.label)
                for ride in rides
                if _is_usable(ride, metered)
            ],
        )
        for (sport, metered), group in zip(kinds, cohort, strict=True)
        for rides in group.values()
    )
    return [season for season in found if season.sound]


def deal(seasons: list[Season], hands: int) -> list[list[Season]]:
    """Like cards, by kind and from the longest, so that the hands are alike."""
    ordered = sorted(seasons, key=lambda each: (each.sport, each.metered, -len(each.sound)))
    return [ordered[hand::hands] for hand in range(hands)]


def digest(seasons: list[Season]) -> str:
    """Of the recordings whose pulse is sound, which are what the checkpoints rest on."""
    total = hashlib.blake2b(digest_size=8)
    for season in seasons:
        for samples in season.sound:
            total.update(samples.tobytes())
    return total.hexdigest()


def _is_usable(ride: Ride, metered: bool) -> bool:
    samples = ride.samples[:LONGEST]
    return bool(
        (ride.label.pulse_sound or ride.label.faults)
        and durations(samples["t"][~np.isnan(samples["heart_rate"])]).sum() >= SHORTEST
        and (not metered or np.mean(~np.isnan(samples["power"])) >= POWER_PRESENT)
    )


def without(samples: Samples, channels: tuple[str, ...]) -> Samples:
    stripped = samples.copy()
    for channel in channels:
        stripped[channel] = np.nan
    return stripped


def effort_of(samples: Samples, sport: Sport) -> Effort:
    """Of one whole merged ride, with its meter believed wherever a reading is possible."""
    dt, counts = steps_of(samples["t"]), np.array([len(samples)])
    believed = np.zeros((len(samples), MODES), np.float32)
    power, _ = screen(np.zeros(1, SCREEN), samples, dt, counts, believed)
    return describe(new_effort(sport), samples, power, dt, counts)
