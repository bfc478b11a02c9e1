"""What a column's heading says: which quantity it holds, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

# Units are in the form that `plain` gives, each with the factor that takes it to ours.
_SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds", "lsec"), 1.0)
_METRES = dict.fromkeys(("m", "meter", "meters", "metres"), 1.0)
_FAHRENHEIT = dict.fromkeys(("f", "degf", "fahrenheit"), 5 / 9)
_KELVIN, _HERTZ = dict.fromkeys(("k", "kelvin"), 1.0), {"hz": 60.0}
UNITS: dict[str, dict[str, float]] = {
    "t": _SECONDS
    | dict.fromkeys(("ms", "millis", "milliseconds"), 1e-3)
    | dict.fromkeys(("min", "mins", "minutes"), 60.0)
    | dict.fromkeys(("h", "hours"), 3600.0),
    "date": {},
    "heart_rate": dict.fromkeys(("bpm", "1min", "beatsmin", "beatsperminute"), 1.0) | _HERTZ,
    "power": dict.fromkeys(("w", "watt", "watts"), 1.0) | {"kw": 1000.0},
    "cadence": dict.fromkeys(
        ("rpm", "1min", "umin", "spm", "stepsperminute", "stridesperminute"), 1.0
    )
    | _HERTZ,
    "speed": dict.fromkeys(("ms", "mps", "meterspersecond"), 1.0)
    | dict.fromkeys(("kmh", "kph", "kmph", "kmhr"), 1 / 3.6)
    | dict.fromkeys(("mph", "mih"), 0.44704),
    "altitude": _METRES | dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    "grade": dict.fromkeys(("percent", "pct"), 1.0),
    "temperature": dict.fromkeys(("c", "degc", "celsius", "celcius"), 1.0) | _FAHRENHEIT | _KELVIN,
    "distance": _METRES
    | dict.fromkeys(("km", "kilometer", "kilometers"), 1000.0)
    | dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    "latitude": dict.fromkeys(("deg", "degree", "degrees", "dd"), 1.0),
    "longitude": dict.fromkeys(("deg", "degree", "degrees", "dd"), 1.0),
    "sport": {},
    "activity": {},
}

# Best first, for a file that has several. `name:unit` is a name that implies its unit. They come
# from our own samples, FIT, GoldenCheetah, PowerTap, Wahoo, Polar, Strava and Garmin's APIs.
_NAMES = {
    "t": "t timestamp datetime starttimeinseconds directtimestamp unixtime epoch ts secs:s "
    "seconds:s sec:s elapsedtime elapsed time zeit minutes:min sumelapsedduration:s "
    "sumduration:s hhmmss hmmss mmss temps tiempo tijd sampleduration strokeduration",
    "date": "date datum",
    "heart_rate": "heartrate hr hrate hrheartrate directheartrate pulse bpm herzfrequenz hf puls "
    "heartratebpm:bpm heart hrm frequencecardiaque frecuenciacardiaca fc hartslag "
    "beatsperminute",
    "power": "power watts watt pwr pwrinstpwr directpower leistung instpower puissance potencia "
    "potenza vermogen",
    "cadence": "cadence cad rpm bikecadence runcadence cadcadence pwrcadence directbikecadence "
    "directruncadence stepsperminute directdoublecadence macadence trittfrequenz rcad "
    "strokerate",
    "speed": "enhancedspeed speed velocitysmooth:mps velocity directspeed:mps kph:kph kmh:kmh "
    "mph:mph spd spdinstspeed:mps gpsspeed:mps pwrspeed:mps fpspeed:mps geschwindigkeit "
    "strydspeed watchspeed",
    "altitude": "enhancedaltitude altitude alt elevation ele directelevation dispaltitude "
    "gpsaltitude hohe watchelevation strydelevation",
    "grade": "grade gradesmooth slope gradient",
    "temperature": "temperature temp temperatures airtemperature directairtemperature "
    "disptemperature",
    "distance": "distance dist distances totaldistance sumdistance km:km miles:mi "
    "spdaccdist gpsdist strecke",
    "latitude": "latitude lat directlatitude gpslat positionlat",
    "longitude": "longitude lon lng directlongitude gpslon positionlong",
    "sport": "sport activitytype",
    "activity": "activityid workoutid rideid",
}
DURATIONS = ("sampleduration", "strokeduration")  # of each row, in place of a clock
_STEPS = ("stepsperminute", "directdoublecadence")  # two to a stride
_NOTES = re.compile(r"utc|gmt|local|unix|epoch|iso.*|[hms]+|[ymd]+[hms]*")  # "Time (hh:mm:ss)"
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\W*")
FIT_RECORD = "record."  # before each name in FitCSVTool's table of data
_LONGEST = 80  # characters


@dataclass(frozen=True, slots=True)
class Heading:
    text: str
    quantity: str
    name: str
    rank: int  # lower is better
    unit: str  # empty when the heading names none

    @property
    def has_known_unit(self) -> bool:
        return not self.unit or self.unit in UNITS[self.quantity]

    @property
    def form(self) -> str:
        """How it says that a clock of two parts is read: "mm:ss", "hh:mm", or else empty."""
        found = re.search(r"(?<![a-z:])(?:(m?m:ss)|h?h:mm)(?!:)", self.text.lower())
        return "" if found is None else "mm:ss" if found[1] else "hh:mm"

    def converted(self, values: NDArray[np.float64], unit: str) -> NDArray[np.float64]:
        zero, factor = self.scale(unit)
        with np.errstate(over="ignore"):
            return (values - zero) * factor

    def scale(self, unit: str) -> tuple[float, float]:
        """The zero and factor that take a value in `unit` to ours: (value - zero) * factor."""
        factor = UNITS[self.quantity].get(unit, 1.0)
        zero = 32.0 if unit in _FAHRENHEIT else 273.15 if unit in _KELVIN else 0.0
        return zero, factor / 2 if self.name in _STEPS else factor


def plain(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    lower = unicodedata.normalize("NFKD", text).lower()
    return re.sub(r"[^a-z0-9]", "", re.sub(r"^\W*[ø∅⌀]", "avg", lower))


def _spellings() -> dict[str, tuple[str, str, int, str]]:
    bare, with_unit = {}, {}
    for quantity, names in _NAMES.items():
        for rank, entry in enumerate(names.split()):
            name, _, implied = entry.partition(":")
            for unit in UNITS[quantity]:
                with_unit[name + unit] = with_unit[f"{name}in{unit}"] = (quantity, name, rank, unit)
            bare[name] = (quantity, name, rank, implied)
    return with_unit | bare


_SPELLINGS = _spellings()


def _bracketed(text: str) -> re.Match[str] | None:
    return _BRACKETS.fullmatch(unicodedata.normalize("NFKC", text[:_LONGEST]))


def recognise(text: str) -> Heading | None:
    if len(text) > _LONGEST:
        return None
    if text.startswith(FIT_RECORD):
        inner = recognise(text.removeprefix(FIT_RECORD))
        return inner and replace(inner, text=text)
    if (key := plain(text)) in _SPELLINGS:
        return Heading(text, *_SPELLINGS[key])
    found = _bracketed(text)
    if found and (key := plain(found[1])) in _SPELLINGS:
        quantity, name, rank, _ = _SPELLINGS[key]
        unit = plain(found[2])
        is_note = quantity in ("t", "date") and _NOTES.fullmatch(unit)
        return Heading(text, quantity, name, rank, "" if is_note else unit)
    if key.endswith(("utc", "gmt")) and key[:-3] in _SPELLINGS:
        return Heading(text, *_SPELLINGS[key[:-3]])
    return None


def recognise_all(names: Sequence[str]) -> list[Heading | None]:
    """A table's headings. With no clock by name, the first column in a unit of time is one."""
    found = [recognise(name) for name in names]
    quantities = {heading.quantity for heading in found if heading}
    if not quantities & {"heart_rate", "power"} or quantities & {"t", "date"}:
        return found
    for at, name in enumerate(names):
        unit = plain(parts[2]) if not found[at] and (parts := _bracketed(name)) else ""
        # Further along, milliseconds are those of a beat or of a footfall.
        if unit in UNITS["t"] and (at == 0 or UNITS["t"][unit] >= 1):
            found[at] = Heading(name, "t", "elapsed", 0, unit)
            break
    return found


def with_unit(name: str, unit: object) -> str:
    """A heading for a column whose unit the file gives apart. An unknown unit is dropped."""
    heading = recognise(name)
    known = heading and isinstance(unit, str) and plain(unit) in UNITS[heading.quantity]
    return f"{name} ({unit})" if known and heading and not heading.unit else name
