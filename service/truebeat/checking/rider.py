"""One rider who is kept in a file, and not in a service."""

import os
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import msgspec
from pydantic import ValidationError

from truebeat.api.requests.payloads import ProfileChanges
from truebeat.core.riders import Embedding, Profile
from truebeat.core.samples import mark_of
from truebeat.core.sports import Sport
from truebeat.events import Report, RideStatus
from truebeat.formats import Recording
from truebeat.report.building import REPEATED, build_report

if TYPE_CHECKING:
    from truebeat.engine import Engine, Review

_KIND, _FORMAT = "truebeat rider", 1
_REMEMBERED = 16  # rides whose copies are still judged by what was known before them


class ProfileError(ValueError):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field, self.cause = field, cause


class _Header(msgspec.Struct):
    kind: str
    format: int


class _File(_Header):
    profile: Profile
    embeddings: dict[Sport, bytes]
    taught: list[str]  # the marks of the recordings that did


@dataclass(frozen=True, slots=True)
class Judged:
    report: Report
    review: "Review"
    rides_learned: int  # before this one, in its sport


class Rider:
    """What has been learned of one person, in each sport. `clean` teaches it.

    The profile is optional: `mass` in kg, `ftp` in W, and the heart rates in bpm. It helps with the
    first rides, sets the zones, and with `mass` adds an estimate of VO2. A value that nobody could
    have raises ValueError. Threads may not share a rider.
    """

    def __init__(
        self,
        *,
        mass: float | None = None,
        ftp: float | None = None,
        max_heart_rate: float | None = None,
        resting_heart_rate: float | None = None,
    ) -> None:
        self._profile = checked(Profile(mass, ftp, max_heart_rate, resting_heart_rate))
        self._embeddings: dict[Sport, Embedding] = {}
        self._taught: set[str] = set()
        self._before: dict[str, Embedding] = {}

    @property
    def rides_learned(self) -> int:
        """In all sports together."""
        return sum(embedding.rides_learned for embedding in self._embeddings.values())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `truebeat check --rider` wrote. Raises OSError or ValueError."""
        content = Path(path).read_bytes()
        try:
            header = msgspec.json.decode(content, type=_Header)
            if (header.kind, header.format) != (_KIND, _FORMAT):
                raise ValueError(f"expected format {_FORMAT}, got {header.format}")
            stored = msgspec.json.decode(content, type=_File)
            rider = cls(**asdict(stored.profile))
            rider._embeddings = {k: Embedding.from_bytes(v) for k, v in stored.embeddings.items()}
        except (msgspec.DecodeError, ValueError) as error:
            raise ValueError(
                f"{path} is not a rider file that this release reads: {error}"
            ) from None
        rider._taught = set(stored.taught)
        return rider

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, all at once or not at all, that only its owner can read."""
        embeddings = {sport: each.to_bytes() for sport, each in self._embeddings.items()}
        stored = _File(_KIND, _FORMAT, self._profile, embeddings, sorted(self._taught))
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=target.parent, prefix=".truebeat-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(msgspec.json.format(msgspec.json.encode(stored)) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            Path(scratch).replace(target)
        finally:
            Path(scratch).unlink(missing_ok=True)

    def __repr__(self) -> str:
        return f"<truebeat.Rider, rides_learned={self.rides_learned}>"


def checked(profile: Profile) -> Profile:
    """Within the ranges that the API allows."""
    values = {name: x if x is None else float(x) for name, x in asdict(profile).items()}
    try:
        ProfileChanges.model_validate(values)
    except ValidationError as error:
        raise ProfileError(str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"]) from None
    if profile.max_heart_rate and (profile.resting_heart_rate or 0) >= profile.max_heart_rate:
        raise ProfileError("resting_heart_rate", "expected less than the maximum heart rate")
    return Profile(**values)


def update_profile(rider: Rider, given: Profile) -> None:
    """A field that is None keeps its value."""
    known = {name: value for name, value in asdict(given).items() if value is not None}
    rider._profile = checked(Profile(**asdict(rider._profile) | known))


def judge(engine: "Engine", rider: Rider, ride: Recording, ride_id: str, *, learn: bool) -> Judged:
    """Judge a ride as the service would, and then learn from it."""
    sport, samples, profile = ride.sport, ride.samples, rider._profile
    assert sport
    mark, current = mark_of(sport, samples), rider._embeddings.get(sport, Embedding())
    # People keep one ride in several formats. It should not be judged by what it taught.
    embedding, repeated = rider._before.get(mark, current), mark in rider._taught
    state = engine.start(float(samples["t"][0]), sport, embedding, profile, ride.sensors)
    review = engine.finish(state, samples)
    if learn and ride.may_teach and mark and not repeated:
        rider._embeddings[sport] = Embedding.from_bytes(
            engine.learn(current, review, ride.sensors).to_bytes()
        )
        rider._taught.add(mark)
        rider._before = dict([*rider._before.items(), (mark, current)][-_REMEMBERED:])
    report = build_report(
        "local",
        ride_id,
        RideStatus.FINISHED,
        review.results,
        review.anomalies,
        review.verdict,
        profile,
        sport=sport,
        warnings=ride.warnings + [REPEATED] * repeated,
        sensors=ride.sensors,
        records=embedding.sensors,
        noted=review.noted,
        model=engine.version,
    )
    return Judged(report, review, embedding.rides_learned)
