"""One file of a run of `check`, and the rides that it holds."""

import math
from dataclasses import dataclass, field, replace

from truebeat import formats
from truebeat.checking.sources import Source, stem_of
from truebeat.core.samples import DATED_FROM
from truebeat.core.sports import Sport
from truebeat.formats import sports


@dataclass(slots=True, eq=False)
class RideFile:
    source: Source
    recordings: list[formats.Recording] = field(default_factory=list)
    error: str | None = None
    skipped: bool = False  # it was found among others, and is no ride

    @property
    def start(self) -> float:
        """A file without dates comes last, so that those keep the order they were given in."""
        first = float(self.recordings[0].samples["t"][0]) if self.recordings else 0.0
        return first if first >= DATED_FROM else math.inf

    @property
    def stem(self) -> str:
        return stem_of(self.source.path.name)

    @property
    def label(self) -> str:
        return printable(str(self.source.path))

    @property
    def name(self) -> str:
        return printable(self.source.path.name)


def printable(text: str) -> str:
    """A file's name may hold control characters, or bytes that are not text."""
    return "".join(c if c.isprintable() else "?" for c in text)


def load(source: Source, sport: Sport | None) -> RideFile:
    if source.passed_over:
        return RideFile(source, error=source.passed_over, skipped=True)
    try:
        recordings = formats.read(source.read())
        if source.listed_as and len(recordings) == 1:
            words = sports.in_words(source.listed_as)
            recordings = [
                replace(recordings[0], sport=sports.named(words), activity=words, guess=None)
            ]
        return RideFile(source, formats.choose(recordings, sport))
    except IsADirectoryError:
        return RideFile(source, error="the folder holds no ride files")
    except OSError as error:
        return RideFile(source, error=f"cannot open the file: {error.strerror}")
    except formats.FormatError as error:
        skipped = isinstance(error, formats.NotARide) and source.given is not None
        return RideFile(source, error=str(error), skipped=skipped)
