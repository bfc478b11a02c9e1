"""From a file's recordings to the rides that are to be judged."""

from dataclasses import replace

import numpy as np

from truebeat.core.samples import merge
from truebeat.core.sports import Sport
from truebeat.formats import clocks, signs, sports
from truebeat.formats.recording import NotARide, Recording

_MOST_NAMED = 5  # sports in one message
_UNTIL_TOLD = "teaches nothing until a sport is given (to a server, with replace=true)"


def choose(
    recordings: list[Recording], sport: Sport | None = None, start: float | None = None
) -> list[Recording]:
    """The rides to judge in one file, merged and in time order.

    `sport` picks among the legs of a multi-sport file, and overrules a file of one sport. `start`
    dates a file that has only elapsed times.
    """
    one_sport = len({one.sport or one.activity for one in recordings}) == 1
    unnamed = all(one.guess for one in recordings)
    if sport and (one_sport or unnamed or len({one.activity for one in recordings}) == 1):
        recordings = [
            replace(one, sport=sport, activity=sport.value, guess=None) for one in recordings
        ]
    elif any(sports.named(one.activity) for one in recordings):
        # Beside a leg that is named, "Other" is how TCX says swim or transition.
        recordings = [replace(one, sport=sports.named(one.activity)) for one in recordings]
    chosen = [one for one in recordings if one.sport and sport in (None, one.sport)]
    left = (one.activity or "unnamed" for one in recordings if one not in chosen)
    others = ", ".join(list(dict.fromkeys(left))[:_MOST_NAMED])
    if not chosen:
        wanted = sport or "cycling, running or daily wear"
        way = "; give a sport to judge it as that" * one_sport
        raise NotARide(f"nothing to judge: the file holds {others}, and not {wanted}{way}")
    note = [f"the file's other legs were not judged: {others}"] if others else []
    rides = [ride for one in chosen for ride in _ready(_dated(one, start), note)]
    return sorted(rides, key=lambda ride: ride.samples["t"][0])


def main_of(rides: list[Recording]) -> Recording:
    """The longest cycling leg, or else the longest."""
    return max(rides, key=lambda ride: (ride.sport is Sport.CYCLING, len(ride.samples)))


def _dated(recording: Recording, start: float | None) -> Recording:
    if start is None:
        return recording
    if recording.origin is None:
        note = "the start that was given is ignored, since the file's samples have dates"
        return replace(recording, warnings=[*recording.warnings, note])
    samples = recording.samples.copy()
    samples["t"] -= recording.origin
    samples["t"] += (origin := clocks.origin(float(samples["t"].min()), start))
    return replace(recording, samples=samples, origin=origin)


def _ready(recording: Recording, note: list[str]) -> list[Recording]:
    samples, warnings = merge(recording.samples), recording.warnings + note
    if (guess := recording.guess) and guess.sign and recording.has_readings:
        doubt = f"; it was judged as {recording.sport}, and {_UNTIL_TOLD}" if guess.weak else ""
        warnings.append(f"the file names no sport, and {guess.sign}{doubt}")
    if recording.sport is Sport.RUNNING and signs.counts_steps(samples):
        samples = samples.copy()
        samples["cadence"] /= 2
        warnings.append("the cadence counts steps, so it was halved to strides")
    parts = [slice(None)] if recording.sport is Sport.DAILY else clocks.outings(samples["t"])
    rides = [
        replace(recording, samples=samples[rows], warnings=[*warnings], extras={}) for rows in parts
    ]
    for ride in rides:
        if not ride.has_readings:
            ride.warnings.append("nothing to judge: the recording has no heart rate and no power")
        elif np.isnan(ride.samples["heart_rate"]).all():
            ride.warnings.append(
                "the recording has no heart rate, so the clean one is all an estimate"
            )
    return rides
