"""Anomalies: what is wrong, with which sensor, and from when to when."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from operator import attrgetter

WINDOW_ID_PREFIX = "window-"  # tells the episodes of unusual daily windows from those of faults
_HOLDS_FROM = 0.97  # on unseen riders, a lower confidence is right less often than it says
_LIKENESSES = (
    attrgetter("sensor", "cause", "detail"),
    attrgetter("sensor", "cause"),
    attrgetter("sensor"),
)


class Sensor(StrEnum):
    HEART_RATE = "heart_rate"
    POWER = "power"


class Extent(StrEnum):
    POINT = "point"
    SUBSEQUENCE = "subsequence"
    RIDE = "ride"


class Cause(StrEnum):
    HALF = "half"
    CADENCE_LOCK = "cadence_lock"
    SPIKE = "spike"
    LAG = "lag"
    FROZEN = "frozen"
    DROPOUT = "dropout"
    SCALE = "scale"
    UNKNOWN = "unknown"


_APART = (Cause.DROPOUT, Cause.SCALE)


class State(StrEnum):
    OPENED = "opened"
    CLOSED = "closed"
    RETRACTED = "retracted"


class Verdict(StrEnum):
    """The sensor that is wrong for a ride as a whole."""

    OK = "ok"
    HEART_RATE = "heart_rate"
    POWER = "power"


class Action(StrEnum):
    """What a person says of an episode."""

    ACCEPT = "accept"  # it is a fault
    REJECT = "reject"  # it is a false alarm


class Decider(StrEnum):
    """Who overruled the model on whether an episode is a note or a repair."""

    POLICY = "policy"
    CORRECTION = "correction"


class Detail(StrEnum):
    """A finer cause. Released clients refuse a new `Cause`, so new ones go here."""

    ONE_SIDE = "one_side"  # of `scale`: half the watts, as when one pedal is silent
    DOUBLED = "doubled"  # of `scale`: twice the watts
    ZERO_OFFSET = "zero_offset"  # of `scale`: the same watts are added to every stroke
    FALSE_STROKES = "false_strokes"  # of `spike`: cadence and power double together
    SILENT = "silent"  # of `dropout`: no readings
    ZEROS = "zeros"  # of `dropout`: 0 W while the rider works
    HIGH = "high"  # of a heart rate that is above what the effort suggests, in no known pattern
    LOW = "low"  # the same, below


class Sign(StrEnum):
    """What shows a fault, besides a level that does not fit."""

    STEP = "step"  # the reading jumped, and the effort did not
    HELD = "held"  # it stayed at one value
    ON_CADENCE = "on_cadence"  # it lay on the cadence, or on the step rate
    HALF = "half"  # it was about half of what was expected
    DOUBLE = "double"
    FLICKER = "flicker"  # it came and went
    IMPOSSIBLE = "impossible"  # no person gives such a value
    SILENT = "silent"  # the sensor sent nothing
    PEDALLING = "pedalling"  # the cranks turned while the meter gave no watts
    FAR = "far"  # the pulse was far from both models


@dataclass(frozen=True, slots=True)
class Evidence:
    """Means over an episode's flagged or noted seconds, in bpm or W."""

    reading: float | None  # None where the sensor was silent
    expected: float | None  # what the other channels suggest
    signs: tuple[Sign, ...] = ()


@dataclass(frozen=True, slots=True)
class Anomaly:
    """One episode in one of its states. `anomaly_id` is unique within a ride."""

    anomaly_id: str
    state: State
    sensor: Sensor
    extent: Extent
    cause: Cause
    start: float
    end: float | None  # the last second of the episode; None while it is open
    confidence: float
    scale: float | None = None  # reading / truth, for the cause `scale`
    offset: float | None = None  # W that a meter adds, where its zero is wrong and not its scale
    repaired: bool = True  # False for a note, which changes no reading
    evidence: Evidence | None = None  # None in an episode that an earlier release stored
    detail: Detail | None = None
    update: bool = False  # an open episode, told again because its size, cause or `repaired` moved
    decided_by: Decider | None = None

    @property
    def seconds(self) -> float:
        """For which a closed episode lasted."""
        return (self.start if self.end is None else self.end) - self.start + 1

    def covers(self, other: "Anomaly") -> bool:
        """Whether most of another closed episode lies within this one, and is of its kind.

        A sensor's gaps, its scale and its other faults are followed apart, so they may overlap.
        """
        kinds = {each.cause if each.cause in _APART else None for each in (self, other)}
        alike = self.sensor is other.sensor and len(kinds) == 1
        return alike and _overlap(self, other) + 1 >= other.seconds / 2

    @property
    def calibrated(self) -> bool:
        """Whether the confidence was fitted as a probability, and holds as one on unseen riders."""
        modelled = self.cause is not Cause.DROPOUT and not self.anomaly_id.startswith(
            WINDOW_ID_PREFIX
        )
        pulse_repair = self.sensor is Sensor.HEART_RATE and self.repaired and not self.decided_by
        return pulse_repair and modelled and self.confidence >= _HOLDS_FROM


def episode_id(sensor: Sensor, start: float) -> str:
    """An id that a replay of the same ride arrives at again."""
    return f"{sensor.value}-{start:.3f}".rstrip("0").rstrip(".")


def standing(changes: Iterable[Anomaly]) -> list[Anomaly]:
    """The latest state of each episode that was not retracted, in order of start."""
    latest = {change.anomaly_id: change for change in changes}
    kept = (anomaly for anomaly in latest.values() if anomaly.state is not State.RETRACTED)
    return sorted(kept, key=lambda anomaly: anomaly.start)


def retracted(changes: Iterable[Anomaly]) -> list[Anomaly]:
    latest = {change.anomaly_id: change for change in changes}
    return [anomaly for anomaly in latest.values() if anomaly.state is State.RETRACTED]


def reconcile(
    said: list[Anomaly], final: list[Anomaly], withdrawn: Iterable[Anomaly] = ()
) -> tuple[list[Anomaly], list[Anomaly]]:
    """Square the final view's episodes with the standing ones that clients were told of.

    Returns the final episodes, each under the id of the earlier episode it overlaps, and the
    changes that bring a client up to date. One that was `withdrawn` comes back under its old id.
    """
    withdrawn = list(withdrawn)
    said = [replace(anomaly, update=False) for anomaly in said]
    matches, unmatched = _match(said, final)
    taken = {anomaly.anomaly_id for anomaly in said}
    episodes: list[Anomaly] = []
    changes: list[Anomaly] = []
    for index, episode in enumerate(final):
        if earlier := matches.get(index):
            episode = replace(episode, anomaly_id=earlier.anomaly_id)
            if episode != earlier:
                changes.append(episode)
        else:
            for old in withdrawn:
                if old.anomaly_id not in taken and old.covers(episode) and episode.covers(old):
                    episode = replace(episode, anomaly_id=old.anomaly_id)
            while episode.anomaly_id in taken:
                episode = replace(episode, anomaly_id=f"{episode.anomaly_id}-final")
            taken.add(episode.anomaly_id)
            changes += [replace(episode, state=State.OPENED, end=None), episode]
        episodes.append(episode)
    changes += [replace(old, state=State.RETRACTED) for old in unmatched]
    return episodes, changes


def _match(said: list[Anomaly], final: list[Anomaly]) -> tuple[dict[int, Anomaly], list[Anomaly]]:
    """The earlier episode for each index of `final` that has one, and those that are left over.

    A dropout can lie inside a wrong scale, so the most alike are paired first.
    """
    matches: dict[int, Anomaly] = {}
    unmatched = list(said)
    for kind in _LIKENESSES:
        for index, episode in enumerate(final):
            if index in matches:
                continue
            alike = (old for old in unmatched if kind(old) == kind(episode))
            earlier = max(alike, key=lambda old: _overlap(old, episode), default=None)
            if earlier is not None and _overlap(earlier, episode) >= 0:
                matches[index] = earlier
                unmatched.remove(earlier)
    return matches, unmatched


def _overlap(old: Anomaly, new: Anomaly) -> float:
    """Seconds that two episodes share; negative when they are apart."""
    ends = [end for end in (old.end, new.end) if end is not None]
    return min(ends, default=float("inf")) - max(old.start, new.start)
