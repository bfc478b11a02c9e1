"""The unit of a column that names none, by what the rest of the file shows."""

from collections.abc import Mapping

import numpy as np

from truebeat.formats import motion
from truebeat.formats.headings import UNITS, Heading
from truebeat.formats.recording import Column, quote

_SPEEDS = tuple(UNITS["speed"][unit] for unit in ("mps", "kph", "mph"))
_LONG_DISTANCES = tuple(UNITS["distance"][unit] for unit in ("km", "mi"))
_IMPERIAL = {"mph", "mih", "mi", "mile", "miles"}
_HOUR = 3600.0  # s
_FASTEST = 14.0  # m/s; nobody's usual speed is 50 km/h, so a column above this is in another unit
_WALKING = 0.5  # m/s
_HOTTEST = 50.0  # °C, as the middle of a recording
_COLDEST = 200.0  # K


def speed_factor(table: Mapping[str, Column], *, metres: bool) -> float | None:
    """What takes the speeds to m/s, by the positions or the distance. `metres` if that is known."""
    for measure in (motion.by_positions, motion.by_odometer):
        ratio = motion.speed_ratio(table, measure)
        for factor in _SPEEDS:
            if motion.is_about(ratio, 1 / factor):
                return factor
    is_long = not metres and any(motion.is_about(ratio, each) for each in _LONG_DISTANCES)
    return 1.0 if is_long else None


def settle(
    table: Mapping[str, Column], headings: Mapping[str, Heading], warnings: list[str], *, ours: bool
) -> dict[str, Column]:
    """The table in our units. If it is `ours`, only a contradiction moves one from its default."""
    settled = dict(table)
    bare = {name: heading for name, heading in headings.items() if not heading.unit}
    if "speed" in bare:
        if factor := speed_factor(table, metres="distance" not in bare):
            settled["speed"] = table["speed"] * factor
        elif cause := _not_metres_a_second(table, bare, ours=ours):
            del settled["speed"]
            warnings.append(
                f"left out the column {quote(bare['speed'].text)}: its unit is ambiguous, since "
                f"{cause}; name it 'speed (km/h)' or 'speed (mph)'"
            )
    elif "speed" not in table and "distance" in bare and _counts_long_units(table):
        warnings.append(
            f"left out the column {quote(bare['distance'].text)}: its unit is ambiguous, since it "
            "rises too slowly for metres; name it 'distance (km)' or 'distance (mi)'"
        )
    if ours:
        return settled
    in_miles = any(heading.unit in _IMPERIAL for heading in headings.values())
    if "altitude" in bare and in_miles:
        settled["altitude"] = bare["altitude"].converted(table["altitude"], "ft")
        warnings.append(
            f"the column {quote(bare['altitude'].text)} names no unit, and was taken as feet since "
            "the file counts miles; name it 'altitude (ft)' or 'altitude (m)'"
        )
    if "temperature" in bare and np.isfinite(table["temperature"]).any():
        middle = np.nanmedian(table["temperature"])
        unit = "k" if middle > _COLDEST else "f" if middle > _HOTTEST else "c"
        settled["temperature"] = bare["temperature"].converted(table["temperature"], unit)
    return settled


def _not_metres_a_second(
    table: Mapping[str, Column], bare: Mapping[str, Heading], *, ours: bool
) -> str:
    """Why the speeds are in some other unit; empty if they may not be."""
    speed = table["speed"]
    ratio = motion.speed_ratio(table, motion.by_odometer)
    if "distance" in bare and motion.is_about(ratio, _HOUR):
        return "it counts by the hour, and the distance may be in km or in miles"
    too_fast = not ours and np.sum(speed > _FASTEST) > np.sum(speed > 0) / 2
    return "it is too fast for m/s" * bool(too_fast)


def _counts_long_units(table: Mapping[str, Column]) -> bool:
    way = motion.by_odometer(table)
    if way is None or way.moves or motion.by_positions(table):
        return False
    return _WALKING < way.mean_speed * _LONG_DISTANCES[0] < 2 * _FASTEST
