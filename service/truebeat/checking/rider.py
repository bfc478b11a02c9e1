"""One rider who is kept in a file, and not in a service."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import msgspec

from truebeat.core.anomalies import Action, Sensor
from truebeat.core.corrections import UNCORRECTED, Corrections
from truebeat.core.policy import DEFAULT_POLICY, Repair
from truebeat.core.rider_file import read_rider, write_rider
from truebeat.core.riders import PROFILE_LIMITS, Embedding, Profile
from truebeat.core.samples import Samples, digest_of_samples, fingerprint_of
from truebeat.core.season import History, RideRecord
from truebeat.core.sports import Sport
from truebeat.events import Report, RideStatus
from truebeat.formats import Recording
from truebeat.report.building import REPEATED, build_report

if TYPE_CHECKING:
    from truebeat.engine import Engine, Review

Repairs: TypeAlias = Mapping[
    Literal["heart_rate", "power"], Literal["auto", "never", "always"] | None
]


class ProfileError(ValueError):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field, self.cause = field, cause


@dataclass(frozen=True, slots=True)
class Judged:
    report: Report
    review: "Review"
    rides_learned: int  # before this one, in its sport


@dataclass(slots=True)
class Requests:
    """The corrections that are asked for, by anomaly id. None takes one back."""

    actions: dict[str, Action | None] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)  # the ids of all episodes judged so far

    @classmethod
    def of(cls, accept: Iterable[str], reject: Iterable[str], undo: Iterable[str]) -> Self:
        actions: dict[str, Action | None] = {}
        for action, names in ((Action.ACCEPT, accept), (Action.REJECT, reject), (None, undo)):
            for name in [names] if isinstance(names, str) else names:
                if actions.setdefault(name, action) is not action:
                    raise ValueError(f"expected one correction of {name!r}, got two")
        return cls(actions)

    def check(self) -> None:
        """Raises ValueError if any of them is for an episode that no ride has had."""
        if unknown := [name for name in self.actions if name not in self.seen]:
            raise ValueError(f"no episode has the id {' or '.join(map(repr, unknown))}")


class Rider:
    """What has been learned of one person, in each sport. `clean` teaches it.

    The profile is optional: `mass` in kg, `ftp` in W, and the heart rates in bpm. It helps with the
    first rides, sets the zones, and with `mass` adds an estimate of VO2. A value that nobody could
    have raises ValueError. For `repair` and `sensitivity`, see `set_policy`. Threads may not share
    a rider.
    """

    def __init__(
        self,
        *,
        mass: float | None = None,
        ftp: float | None = None,
        max_heart_rate: float | None = None,
        resting_heart_rate: float | None = None,
        repair: Repairs | None = None,
        sensitivity: float | None = None,
    ) -> None:
        self._profile = checked(Profile(mass, ftp, max_heart_rate, resting_heart_rate))
        self._policy = DEFAULT_POLICY
        self._embeddings: dict[Sport, Embedding] = {}
        self._rides: dict[Sport, list[RideRecord]] = {}
        self._histories: dict[Sport, History] = {}
        self._unrecorded: frozenset[str] = frozenset()
        self.set_policy(repair=repair, sensitivity=sensitivity)

    @property
    def rides_learned(self) -> int:
        """In all sports together."""
        return sum(embedding.rides_learned for embedding in self._embeddings.values())

    def set_policy(
        self, *, repair: Repairs | None = None, sensitivity: float | None = None
    ) -> None:
        """Say how this rider's rides are judged. What is not given keeps its value.

        `repair={"heart_rate": "never"}` makes every finding on that sensor a note, and `"always"`
        makes every one a repair. `sensitivity` runs from 0, for the fewest false alarms, to 1.
        """
        changes: dict[str, object] = {}
        for sensor, value in (repair or {}).items():
            if sensor not in list(Sensor) or value not in (*Repair, None):
                wanted = f"{' or '.join(Sensor)} with one of {', '.join(Repair)}"
                raise ProfileError("repair", f"expected {wanted}, got {sensor!r}: {value!r}")
            changes |= {str(sensor): Repair(value)} if value else {}
        if sensitivity is not None:
            changes["sensitivity"] = _within("sensitivity", sensitivity, 0, 1)
        self._policy = msgspec.structs.replace(self._policy, **changes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `truebeat check --rider` wrote. Raises OSError or ValueError."""
        content = Path(path).read_bytes()
        try:
            stored = read_rider(content)
            rider = cls(**asdict(stored.profile), sensitivity=stored.policy.sensitivity)
            rider._embeddings = {k: Embedding.from_bytes(v) for k, v in stored.embeddings.items()}
            rider._histories = {sport: h for sport in Sport if (h := stored.history(sport))}
        except ValueError as error:
            raise ValueError(
                f"{path} is not a rider file that this release reads: {error}"
            ) from None
        rider._policy, rider._unrecorded = stored.policy, frozenset(stored.taught)
        rider._rides = {sport: [r for r in stored.season if r.sport is sport] for sport in Sport}
        return rider

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, all at once or not at all, that only its owner can read."""
        embeddings = {sport: each.to_bytes() for sport, each in self._embeddings.items()}
        season = [ride for rides in self._rides.values() for ride in rides]
        content = write_rider(
            self._profile, self._policy, embeddings, season, self._histories, self._unrecorded
        )
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=target.parent, prefix=".truebeat-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            Path(scratch).replace(target)
        finally:
            Path(scratch).unlink(missing_ok=True)

    def __repr__(self) -> str:
        return f"<truebeat.Rider, rides_learned={self.rides_learned}>"


def checked(profile: Profile) -> Profile:
    """Within the ranges that the API allows."""
    given = {name: value for name, value in asdict(profile).items() if value is not None}
    profile = Profile(
        **{name: _within(name, x, *PROFILE_LIMITS[name]) for name, x in given.items()}
    )
    if profile.max_heart_rate and (profile.resting_heart_rate or 0) >= profile.max_heart_rate:
        raise ProfileError("resting_heart_rate", "expected less than the maximum heart rate")
    return profile


def _within(name: str, value: float, least: float, most: float) -> float:
    if not least <= float(value) <= most:
        raise ProfileError(name, f"expected a value from {least} to {most}, got {value}")
    return float(value)


def update_profile(rider: Rider, given: Profile) -> None:
    """A field that is None keeps its value."""
    known = {name: value for name, value in asdict(given).items() if value is not None}
    rider._profile = checked(Profile(**asdict(rider._profile) | known))


def judge(
    engine: "Engine",
    rider: Rider,
    ride: Recording,
    ride_id: str,
    *,
    learn: bool,
    requests: Requests | None = None,
    strict: bool = False,
) -> Judged:
    """Judge a ride as the service would, and then learn from it.

    With `strict`, a request for an episode that the ride does not have raises ValueError first.
    """
    from truebeat.rider.season import Season

    sport, samples, profile, requests = (
        ride.sport,
        ride.samples,
        rider._profile,
        requests or Requests(),
    )
    assert sport
    stored = rider._rides.get(sport, ()), rider._histories.get(sport), rider._unrecorded
    season = Season(engine, sport, rider._embeddings.get(sport, Embedding()), *stored)
    # A file's name says little, so a ride is known by its recording, in whatever format.
    fingerprint = fingerprint_of(sport, samples)
    first = season.firsts.get(fingerprint)
    name = first.ride_id if first else fingerprint or digest_of_samples(samples)
    record, embedding = season.rides.get(name), season.before(name)
    state = engine.start(
        float(samples["t"][0]), sport, embedding, profile, ride.sensors, rider._policy
    )
    review, corrections = _corrected(
        engine, state, samples, record.corrections if record else UNCORRECTED, requests
    )
    if strict:
        requests.check()
    repeated = bool(record and record.had_turn) or fingerprint in rider._unrecorded
    if (
        learn
        and review.measurement
        and not (record and repeated and corrections == record.corrections)
    ):
        measured = review.measurement.named(name, samples, ride.sensors, learn=ride.may_teach)
        season.put(measured, {name: samples})
        rider._embeddings[sport], rider._histories[sport] = season.embedding, season.history
        rider._rides[sport] = list(season.rides.values())
    report = build_report(
        "local",
        ride_id,
        RideStatus.FINISHED,
        review.results,
        review.anomalies,
        review.verdict,
        profile,
        sport=sport,
        warnings=ride.warnings + [REPEATED] * (repeated and not requests.actions),
        sensors=ride.sensors,
        records=embedding.sensors,
        noted=review.noted,
        model=engine.version,
        corrections=corrections,
    )
    return Judged(report, review, embedding.rides_learned)


def _corrected(
    engine: "Engine", state: bytes, samples: Samples, kept: Corrections, requests: Requests
) -> tuple["Review", Corrections]:
    """The final view, under the corrections that were kept and those that are asked for."""
    review = engine.finish(state, samples)
    found, corrections = review.anomalies, kept
    if kept:
        review = engine.finish(state, samples, found, kept.rejected, kept.accepted)
    shown = [*found, *review.anomalies]
    ids = {each.anomaly_id for each in (*shown, *kept.rejected, *kept.accepted)}
    requests.seen |= ids
    for name, action in requests.actions.items():
        if name in ids:
            corrections = corrections.after(action, name, shown)
    if corrections != kept:
        review = engine.finish(state, samples, found, corrections.rejected, corrections.accepted)
    return review, corrections
