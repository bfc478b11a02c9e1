"""What the layout of a bulk export says of its files: their sports, and which to pass over."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from truebeat.formats import FormatError

Files: TypeAlias = Mapping[Path, Callable[[], bytes]]  # each with what reads it

_STRAVAS_LIST = "activities.csv"
_PRODUCTS = {"Fitbit", "Google Health", "Fit", "Google Fit"}  # folders of Google's Takeout
_FITBITS_FOLDERS = {"Global Export Data", "Physical Activity_GoogleData"}
_OLDER_FOLDERS = {"Physical Activity", "user-site-export"}  # under one with the wearer's name
_FITBITS_DAY = re.compile(r"heart_rate[-_](\d{4}-\d\d-\d\d)\.(json|csv)")
_GOOGLES_SERIES = re.compile(r"(raw|derived)_com\.google\.")
_GOOGLES_PULSE = re.compile(r"(raw|derived)_com\.google\.heart_rate")
_MERGED = b':merge_heart_rate_bpm"'  # ends the name of the series that has every device's readings
_HEAD = 500  # bytes, within which a series is named
_WORKOUT = re.compile(r".*\.(fit|tcx|gpx)(\.gz)?", re.IGNORECASE)


def listed_sports(files: Files) -> dict[Path, str]:
    """Strava's list has the sport that the athlete chose, which a file may not have."""
    listed = {}
    for path in (path for path in files if path.name == _STRAVAS_LIST):
        with suppress(OSError, FormatError, csv.Error):
            for row in csv.DictReader(io.StringIO(files[path]().decode("utf-8-sig", "replace"))):
                if (name := row.get("Filename")) and (sport := row.get("Activity Type")):
                    listed[path.parent / name] = sport
    return listed


def passed_over(files: Files) -> dict[Path, str]:
    """The files of Fitbit's and Google's exports that need not be read, each with the reason.

    Such an export has tens of thousands of tables with times, and its heart rate twice over.
    """
    roots = {root for path in files for root in _roots(path)}
    inside = [path for path in files if not roots.isdisjoint(path.parents)]
    days = [path for path in inside if _FITBITS_DAY.fullmatch(path.name)]
    series = [path for path in inside if _GOOGLES_PULSE.match(path.name)]
    wanted = {*days, *series, *(path for path in inside if _WORKOUT.fullmatch(path.name))}
    others = [path for path in inside if path not in wanted]
    copies = [*_days_given_twice(days), *_merged_elsewhere(series, files)]
    return dict.fromkeys(
        others, "nothing to judge: this part of the export holds no heart rate and no workout"
    ) | dict.fromkeys(copies, "another file of the export holds the same readings")


def _roots(path: Path) -> Iterator[Path]:
    """The folders of an export that this file gives away."""
    folder = path.parent
    yield from (x for x in path.parents if x.name in _PRODUCTS and x.parent.name == "Takeout")
    if folder.name in _FITBITS_FOLDERS or _GOOGLES_SERIES.match(path.name):
        if folder.parent.name in _PRODUCTS:
            yield folder.parent
        elif folder.name in _FITBITS_FOLDERS or folder.name.lower() == "all data":
            yield folder
    elif folder.name in _OLDER_FOLDERS and _FITBITS_DAY.fullmatch(path.name):
        yield folder.parent


def _days_given_twice(days: list[Path]) -> Iterable[Path]:
    """A day's JSON gives way to its CSV, whose times name their zone."""
    tables = {path.stem[-10:] for path in days if path.suffix == ".csv"}
    return (path for path in days if path.suffix == ".json" and path.stem[-10:] in tables)


def _merged_elsewhere(series: list[Path], files: Files) -> Iterable[Path]:
    """Google cuts long names short, so only a file's content tells which series it is."""
    merged = set()
    for path in (path for path in series if path.name.startswith("derived")):
        with suppress(OSError, FormatError):
            if _MERGED in files[path]()[:_HEAD]:
                merged.add(path)
    return (path for path in series if merged and path not in merged)
