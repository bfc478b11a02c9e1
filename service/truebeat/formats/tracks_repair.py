"""A TCX or GPX file again, with clean heart rate and power, and the totals that they touch."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from truebeat.core.samples import Results
from truebeat.formats import tracks
from truebeat.formats.packing import decode
from truebeat.formats.recording import Column, FormatError
from truebeat.formats.repairs import Repair, count_changed, repairs_of
from truebeat.formats.times import iso_time
from truebeat.formats.totals import Figure, Series, revised
from truebeat.formats.tracks_originals import Edit, Value, declare, parts_of, values_of
from truebeat.formats.xml_tree import TANGLED, Document, Element

_FIGURES = {"avg": Figure.MEAN, "max": Figure.MAXIMUM, "min": Figure.MINIMUM}
_Path = tuple[Element, ...]


def repaired(data: bytes, rides: Iterable[Results]) -> tuple[bytes, int]:
    """The copy, and how many readings it changes. A damaged file is closed where that starts."""
    document = Document(data)
    document.mend()
    samples = tracks.points(decode(data := document.to_bytes()))
    t, readings = samples["t"], {name: samples[name] for name in ("heart_rate", "power")}
    repairs = repairs_of(t, readings, rides)
    repairs = {name: each for name, each in repairs.items() if np.isfinite(each.before).any()}
    if not repairs:
        return data, 0
    parts = parts_of(document)
    points = [path for path in parts if path[-1].tag in tracks.POINTS]
    if len(points) != len(samples):
        raise FormatError(TANGLED)
    is_tcx = document.top.children[0].tag != "gpx"
    _repair_points(points, repairs, is_tcx)
    rows_of: dict[Element, list[int]] = defaultdict(list)
    for row, path in enumerate(points):
        for above in path[:-1]:
            rows_of[above].append(row)
    channels = {name: Series.of(t, each) for name, each in repairs.items()}
    for path in parts:
        if path[-1].tag not in tracks.POINTS:
            _sum_up(path, t[rows_of[path[-1]]], channels, is_tcx)
    declare(document)
    return document.to_bytes(), count_changed(repairs)


def _repair_points(points: list[_Path], repairs: Mapping[str, Repair], is_tcx: bool) -> None:
    models = {name: _model(points, name, each) for name, each in repairs.items()}
    for row in np.flatnonzero(np.any([each.changed for each in repairs.values()], axis=0)):
        point, edit = points[row][-1], Edit(points[row])
        for name, repair in repairs.items():
            if repair.changed[row]:
                _repair_reading(edit, point, models[name], repair.before[row], repair.after[row])
        edit.close(is_tcx)
        point.fold()


def _model(points: list[_Path], name: str, repair: Repair) -> Value:
    """How this file writes a channel. It is taken from a copy, since the point may change."""
    point = points[int(np.nanargmax(repair.before))][-1]
    copy = Element(point.name, point.opening, point.closing, point.text)
    values = [value for value in values_of(copy) if value.name == name]
    if not values:
        raise FormatError(f"the file writes its {name} in a way that cannot be repaired")
    return max(values, key=lambda value: _number(value) > 0)


def _repair_reading(edit: Edit, point: Element, model: Value, before: float, after: float) -> None:
    """A point may hold a reading twice. A value that differs is another sensor's, and stays."""
    values = [value for value in values_of(point) if value.name == model.name]
    alike = [value for value in values if abs(_number(value) - before) < 1]
    for value in alike or values[:1]:
        edit.change(value, _spelled(after, value.text))
    if not values:
        edit.add(model, _spelled(after, model.text))


def _sum_up(path: _Path, times: Column, channels: Mapping[str, Series], is_tcx: bool) -> None:
    edit = Edit(path)
    for value in values_of(path[-1]):
        kind, _, channel = value.name.partition("_")
        if channel in channels:
            series = channels[channel]
            if len(times):
                series = series[np.unique(np.searchsorted(series.t, times[np.isfinite(times)]))]
            else:
                series = series.within(_stated_span(path[-1]))
            new = revised(_FIGURES[kind], stated := _number(value), series)
            if math.isfinite(new) and _spelled(new, value.text) != _spelled(stated, value.text):
                edit.change(value, _spelled(new, value.text))
    edit.close(is_tcx)


def _stated_span(lap: Element) -> list[tuple[float, float]]:
    """A GPX lap stands apart from its points."""
    start, elapsed = lap.child("starttime"), lap.child("elapsedtime")
    if start and elapsed:
        with suppress(ValueError):
            return [(began := iso_time(start.text.strip())[0], began + float(elapsed.text))]
    return []


def _number(value: Value) -> float:
    try:
        return float(value.text.replace(",", "."))
    except ValueError:
        return math.nan


def _spelled(number: float, like: str) -> str:
    """With as many decimals as the text that it replaces."""
    decimals = like.strip().partition(".")[2]
    return f"{number:.{min(len(decimals), 15) if decimals.isdecimal() else 0}f}"
