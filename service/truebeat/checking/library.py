"""`truebeat.clean`: one ride through the service's engine, from Python."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from truebeat import formats
from truebeat.checking import frames, html
from truebeat.checking.rider import Judged, Requests, Rider, judge
from truebeat.checking.sources import ride_id_of, stem_of
from truebeat.checking.words import describe, quality_in_words
from truebeat.core.sports import Sport
from truebeat.events import Report
from truebeat.formats.choosing import main_of
from truebeat.formats.streams import from_columns
from truebeat.report.columns import columns

if TYPE_CHECKING:
    from truebeat.engine import Engine


class Result:
    """One judged ride. In a notebook it shows itself as a chart."""

    samples: Any
    """The final view, a row for each distinct time, with the columns of a sample event: a
    DataFrame of the same library for a DataFrame, and otherwise a dict of NumPy arrays. `t` is in
    seconds, and NaN means unknown."""

    report: Report
    """As the service gives it. Start with `quality`, `findings` and `warnings`."""

    def __init__(self, samples: Any, judged: Judged) -> None:
        self.samples, self.report, self._judged = samples, judged.report, judged

    def __repr__(self) -> str:
        sensors = "; ".join(line.text for line in quality_in_words(self.report))
        return f"<truebeat.Result of {self.report.samples:,} samples. {sensors}>"

    def _repr_html_(self) -> str:
        """In a frame of its own, so that it needs no network and cannot touch the notebook."""
        page = html.page([html.section(self.report.ride_id, self._judged, describe(self._judged))])
        style = "width: 100%; height: 900px; border: 0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(page)}"></iframe>'


def clean(
    ride: str | os.PathLike[str] | Mapping[str, Any] | Any,
    rider: Rider | None = None,
    *,
    sport: Literal["cycling", "running", "daily"] | None = None,
    learn: bool = True,
    accept: Iterable[str] = (),
    reject: Iterable[str] = (),
    undo: Iterable[str] = (),
) -> Result:
    """Find and repair the faulty heart-rate and power readings of one ride.

    Args:
        ride: The path of a ride file, a pandas or Polars DataFrame, or a mapping of columns. Column
            names, units and times are read as in a CSV, and a pandas index of times will do.
        rider: Who rode it. The ride is judged by what their earlier ones taught, and then teaches
            them, once however often it is given. Without one, every ride is a stranger's.
        sport: Overrules the ride's own, or picks the leg of a multi-sport file.
        learn: False leaves `rider` as it was.
        accept: The `anomaly_id` of each note that is a fault, and is to be repaired.
        reject: The same of each false alarm. `rider` keeps both kinds, and applies them whenever
            this ride is given again.
        undo: The same of each correction that is to be taken back.

    Raises:
        ValueError: The ride cannot be read, holds nothing to judge, or has no episode with one of
            those ids. The message says why.
        OSError: The file cannot be opened.
    """
    if rider is not None and not isinstance(rider, Rider):
        raise TypeError(f"expected a truebeat.Rider, got {type(rider).__name__}")
    is_path, ride_id = isinstance(ride, str | os.PathLike), "ride"
    if isinstance(ride, str | os.PathLike):
        with Path(ride).open("rb") as file:
            recordings = formats.read(file.read(formats.MAX_BYTES + 1))
        ride_id = ride_id_of(stem_of(Path(ride).name))
    else:
        warnings: list[str] = []
        given = frames.columns_of(ride)
        recordings = formats.with_samples(from_columns(given, "", None, warnings), warnings)
    rides = formats.choose(recordings, Sport(sport) if sport else None)
    main = main_of(rides)
    if len(rides) > 1:
        note = f"this holds {len(rides)} activities, and only one of {main.sport} was judged"
        main = replace(main, warnings=[*main.warnings, note])
    requests, learn = Requests.of(accept, reject, undo), learn and rider is not None
    judged = judge(
        _engine(), rider or Rider(), main, ride_id, learn=learn, requests=requests, strict=True
    )
    arrays = {
        name: _array(name, values)
        for name, values in columns(judged.review.results, judged.review.vo2).items()
    }
    if is_path or isinstance(ride, Mapping):
        return Result(arrays, judged)
    whole = len(arrays["t"]) == max(map(len, given.values()))
    in_order = bool(np.all(np.diff(recordings[0].samples["t"]) > 0))
    return Result(frames.like(ride, arrays, row_for_row=whole and in_order), judged)


def _array(name: str, values: list[Any]) -> NDArray[Any]:
    return np.array(values, str if name.endswith("_status") else np.float64)


@cache
def _engine() -> "Engine":
    from truebeat.engine import Engine

    return Engine.load()
