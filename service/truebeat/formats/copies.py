"""A ride file written back in its own format, with the repairs that its reports list."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.samples import Results, Status
from truebeat.events import Report
from truebeat.formats import fit_repair, tracks_repair
from truebeat.formats.originals import Format, format_of, original_of
from truebeat.formats.packing import unpack
from truebeat.formats.recording import FormatError, Recording


class Copy(NamedTuple):
    content: bytes
    repaired: int  # readings; with none, `content` is the file itself unless that was damaged


def to_write(recording: Recording, report: Report, results: Results) -> Results:
    """A ride's final view as its file needs it, on the file's own clock.

    Nearly every sensor misses a few seconds. Those are filled only if it has a fault to repair, so
    that a file changes when its report says so, and not otherwise.
    """
    results = results.copy()
    results["t"] -= recording.origin or 0.0
    faulty = {e.sensor for e in report.anomalies if e.repaired or e.cause is Cause.DROPOUT}
    for sensor in set(Sensor) - faulty:
        if not (results[f"{sensor.value}_status"] == Status.ANOMALOUS).any():
            results[f"{sensor.value}_clean"] = np.nan
    return results


def write_back(data: bytes, rides: Iterable[Results]) -> Copy:
    """A copy of a copy is made from the original, so no repair is ever kept as a reading."""
    data, _ = unpack(data)
    if (kind := format_of(data)) is None:
        raise FormatError("only a FIT, TCX or GPX file can be written back")
    writer = fit_repair if kind is Format.FIT else tracks_repair
    return Copy(*writer.repaired(original_of(data, []) or data, rides))
