"""TCX and GPX, streamed through expat so that a damaged file gives all before the damage."""

import math
import re
from array import array
from collections.abc import Mapping
from functools import lru_cache
from typing import NoReturn
from xml.parsers import expat

import numpy as np
from numpy.typing import ArrayLike

from truebeat.core.samples import SAMPLE, Samples, pack
from truebeat.formats import hints, units
from truebeat.formats.headings import recognise
from truebeat.formats.recording import (
    Column,
    FormatError,
    NotARide,
    Recording,
    build,
    check_count,
    quote,
)
from truebeat.formats.times import NO_ZONE, iso_time

_ROOTS = ("gpx", "trainingcenterdatabase")
POINTS = ("trkpt", "trackpoint")
_TRACKS = ("trk", "activity")
# By local name in lower case: every maker has its own namespace, and some forget to declare it.
_TAGS = {
    "t": ("time",),
    "heart_rate": ("hr", "heartrate", "heartratebpm"),
    "power": ("power", "watts", "powerinwatts"),
    "cadence": ("cad", "cadence", "runcadence"),
    "speed": ("speed",),
    "altitude": ("ele", "altitudemeters"),
    "temperature": ("atemp", "temp", "temperature"),
    "distance": ("distancemeters", "distance"),
    "latitude": ("lat", "latitudedegrees"),
    "longitude": ("lon", "longitudedegrees"),
}
_COLUMN_OF = {tag: column for column, tags in _TAGS.items() for tag in tags}
_SAME_RIDE = 1800.0  # s between two GPX tracks; some apps begin one at each lap or pause
MAX_DEPTH = 32  # elements; real files nest ten deep
_MAX_TRACKS = 10_000
_DECLARATION = re.compile(r"\A\s*(<\?xml[^>]*>)?")
# Apps paste a ride's name into the file as it is, and XML allows none of these.
_STRAY = re.compile(
    r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)|[\x01-\x08\x0b\x0c\x0e-\x1f]"
)


def read(text: str, warnings: list[str]) -> list[Recording]:
    collector = _collect(text, warnings)
    if collector.unreadable:
        warnings.append(f"values such as {quote(collector.unreadable)} could not be read")
    if collector.zoneless:
        warnings.append(NO_ZONE)
    if collector.is_course and not collector.legs:
        raise NotARide("nothing to judge: the file holds a course to follow, and no activity")
    present = {name for _, leg in collector.legs for name in leg if np.isfinite(leg[name]).any()}
    warnings += hints.unread(collector.unknown, present, "tag")
    implied = hints.activity([*collector.read, *collector.unknown])
    title = collector.title if len(collector.legs) == 1 else ""
    return [
        build(_in_our_units(columns), activity, implied=implied, title=title)
        for activity, columns in collector.legs
    ]


def points(text: str) -> Samples:
    """A sample for each track point outside a course, in the file's order, for writing back.

    Each has the time and the readings that `read` gives it. One that `read` leaves out is all NaN.
    """
    parts = [np.empty(0, SAMPLE)]
    for _, columns in _collect(text, []).legs:
        count = len(columns["t"])
        leg = build(_in_our_units(columns), extras={"row": np.arange(count, dtype=np.float64)})
        parts.append(pack(np.full(count, np.nan)))
        parts[-1][leg.extras["row"].astype(np.intp)] = leg.samples
    return np.concatenate(parts)


def _in_our_units(columns: Mapping[str, ArrayLike]) -> dict[str, Column]:
    """The schemas ask for m/s, but some apps write the speed that they show."""
    table = {name: np.asarray(values, np.float64) for name, values in columns.items()}
    return table | {"speed": table["speed"] * (units.speed_factor(table, metres=True) or 1.0)}


def _collect(text: str, warnings: list[str]) -> "_Collector":
    collector = _Collector()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = collector.start
    parser.EndElementHandler = collector.end
    parser.CharacterDataHandler = collector.text.append
    # The text is decoded already, so the encoding that it declares no longer holds.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    try:
        parser.Parse(_STRAY.sub(" ", text), True)
    except expat.ExpatError as error:
        warnings.append(
            f"the XML is damaged or cut short at line {error.lineno:,} "
            f"({expat.ErrorString(error.code)}); read as far as that"
        )
    return collector


@lru_cache(maxsize=256)
def column_of(tag: str) -> str | None:
    """Other makers' tags go by the names that a CSV's columns do."""
    heading = recognise(tag)
    is_sensor = heading and heading.quantity in ("heart_rate", "power", "cadence")
    plain = is_sensor and heading and heading.scale(heading.unit)[1] == 1
    return _COLUMN_OF.get(tag) or (heading.quantity if heading and plain else None)


def _refuse_doctype(*_: object) -> NoReturn:
    """Entities can only be declared in a DOCTYPE, so this ends every trick that uses them."""
    raise FormatError("XML with a DOCTYPE or entities is refused; no ride file needs them")


class _Collector:
    def __init__(self) -> None:
        self.legs: list[tuple[str, dict[str, array[float]]]] = []
        self.text: list[str] = []
        self.unreadable = self.title = ""
        self.zoneless = self.is_course = False
        self.read: dict[str, None] = {}  # the tags in points that held a number
        self.unknown: dict[str, None] = {}
        self._began = ""  # the tag of an activity or a track that has had no point yet
        self._path: list[str] = []
        self._activity = ""
        self._point: dict[str, float] | None = None
        self._count = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if not self._path and tag not in _ROOTS:
            raise NotARide(f"expected a TCX or GPX file, got XML whose root is {quote(name)}")
        self._path.append(tag)
        if len(self._path) > MAX_DEPTH:
            raise FormatError(f"the XML nests more than {MAX_DEPTH} elements deep")
        self.text.clear()
        if tag in POINTS:
            self._point = {}
            for key, value in attributes.items():
                self._take(key.rpartition(":")[2].lower(), value)
        elif self._point is not None and attributes:  # as in <sensor kind="hr" value="120"/>
            kind = next(filter(None, map(attributes.get, ("kind", "type", "name"))), "").lower()
            self._path[-1] = kind if column_of(kind) and not column_of(tag) else tag
            self._take(self._path[-1], attributes.get("value") or attributes.get("bpm", ""))
        elif tag in _TRACKS:
            self._activity, self._began = attributes.get("Sport", ""), tag
        elif tag == "course" and self._path[-2] == "courses":
            self.is_course = True
        elif tag == "transition":
            self._activity = tag

    def end(self, _: str) -> None:
        tag = self._path.pop()
        if self._point is None:
            if tag == "type" and self._path[-1] == "trk":
                self._activity = "".join(self.text).strip()
            elif tag == "name" and self._path[-1] in ("trk", "metadata"):
                self.title = "".join(self.text).strip() or self.title
        elif tag in POINTS:
            if "courses" not in self._path:
                self._add(self._point)
            self._point = None
        else:
            self._take(self._path[-1] if tag == "value" else tag, "".join(self.text))
        self.text.clear()

    def _take(self, tag: str, text: str) -> None:
        if self._point is None or not (text := text.strip()):
            return
        column = column_of(tag)
        if text.strip("0.") and len(self.read) + len(self.unknown) < _MAX_TRACKS:
            (self.read if column else self.unknown)[tag] = None
        if column is None:
            return
        try:
            if column == "t":
                self._point["t"], zoned = iso_time(text)
                self.zoneless |= not zoned
            elif not self._point.get(column):  # a run may have <Cadence>0 beside <RunCadence>
                self._point[column] = float(text.replace(",", "."))
        except ValueError:
            self.unreadable = self.unreadable or text

    def _add(self, point: dict[str, float]) -> None:
        self._count += 1
        check_count(self._count)
        began, self._began = self._began, ""
        if began == "trk" and self.legs:
            began *= abs(point.get("t", math.nan) - self.legs[-1][1]["t"][-1]) > _SAME_RIDE
        if not self.legs or began or self.legs[-1][0] != self._activity:
            if len(self.legs) == _MAX_TRACKS:
                raise FormatError(f"the file holds more than {_MAX_TRACKS:,} tracks")
            self.legs.append((self._activity, {column: array("d") for column in _TAGS}))
        for column, values in self.legs[-1][1].items():
            values.append(point.get(column, math.nan))
