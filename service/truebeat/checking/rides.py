"""Reading one rider's files, and judging them in time order as the service would."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from truebeat import formats
from truebeat.events import Report, RideStatus, build_report
from truebeat.formats.recording import DATED_FROM
from truebeat.riders import Embedding, Profile
from truebeat.samples import Sport

if TYPE_CHECKING:
    from truebeat.engine import Engine, Review

_SUFFIXES = re.compile(r"(\.(fit|tcx|gpx|csv|tsv|json|gz|zip))+$", re.IGNORECASE)
CLEAN = ".clean"  # marks the names of the files that we write into a folder


@dataclass(slots=True, eq=False)
class RideFile:
    path: Path
    recordings: list[formats.Recording] = field(default_factory=list)
    data: bytes = b""  # kept only to write a repaired FIT
    error: str | None = None

    @property
    def start(self) -> float:
        """A file without dates comes last, so that those keep the order they were given in."""
        first = float(self.recordings[0].samples["t"][0]) if self.recordings else 0.0
        return first if first >= DATED_FROM else math.inf

    @property
    def stem(self) -> str:
        return _SUFFIXES.sub("", self.path.name) or "ride"

    @property
    def label(self) -> str:
        return printable(str(self.path))


@dataclass(frozen=True, slots=True)
class Judged:
    report: Report
    review: "Review"
    rides_learned: int  # before this one, in its sport


def printable(text: str) -> str:
    """A file's name may hold control characters, or bytes that are not text."""
    return "".join(c if c.isprintable() else "?" for c in text)


def find(paths: Iterable[Path]) -> list[Path]:
    """The given files, and the ride files in the given folders."""
    found = []
    for path in paths:
        inside = sorted(filter(_is_ride, path.rglob("*"))) if path.is_dir() else []
        found += inside or [path]
    return found


def _is_ride(path: Path) -> bool:
    ours = path.stem.endswith(CLEAN) or path.name.startswith(".")
    return bool(_SUFFIXES.search(path.name)) and not ours and path.is_file()


def load(path: Path, sport: Sport | None, *, keep_data: bool) -> RideFile:
    try:
        with path.open("rb") as file:
            data = file.read(formats.MAX_BYTES + 1)
        return RideFile(path, formats.choose(formats.read(data), sport), data if keep_data else b"")
    except IsADirectoryError:
        return RideFile(path, error="the folder holds no ride files")
    except OSError as error:
        return RideFile(path, error=f"cannot open the file: {error.strerror}")
    except formats.FormatError as error:
        return RideFile(path, error=str(error))


class Judge:
    """One rider, who is learned from each ride after it is judged."""

    def __init__(self, engine: "Engine", profile: Profile, *, learn: bool) -> None:
        self._engine, self._profile, self._learn = engine, profile, learn
        self._embeddings: dict[Sport, Embedding] = {}
        self._before: dict[object, Embedding] = {}  # what each ride so far was judged by

    def judge(self, file: RideFile) -> list[Judged]:
        name = re.sub(r"[^A-Za-z0-9_.:-]", "_", file.stem)[:100]
        if len(file.recordings) == 1:
            return [self._judge(name, file.recordings[0])]
        return [self._judge(f"{name}.{n}", leg) for n, leg in enumerate(file.recordings, 1)]

    def _judge(self, ride_id: str, recording: formats.Recording) -> Judged:
        sport, samples = recording.sport, recording.samples
        assert sport
        start = float(samples["t"][0])
        # People keep one ride in several formats. It must not be judged by what it taught.
        key = sport, start if start >= DATED_FROM else hashlib.sha256(samples.tobytes()).digest()
        repeated = key in self._before
        embedding = self._before.setdefault(key, self._embeddings.get(sport, Embedding()))
        state = self._engine.start(start, sport, embedding, self._profile)
        review = self._engine.finish(state, samples)
        if self._learn and recording.has_readings and not repeated:
            self._embeddings[sport] = self._engine.learn(embedding, review)
        note = ["the same ride is in an earlier file; it is learned from once"] if repeated else []
        report = build_report(
            "local",
            ride_id,
            RideStatus.FINISHED,
            review.results,
            review.anomalies,
            review.verdict,
            self._profile,
            sport=sport,
            warnings=recording.warnings + note,
        )
        return Judged(report, review, embedding.rides_learned)
