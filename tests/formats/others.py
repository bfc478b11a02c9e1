"""What other programs make of a written file, each on its default settings."""

import io
from functools import lru_cache

import gpxpy
import numpy as np
from garmin_fit_sdk import Decoder, Stream
from tcxreader import TCXReader

from truebeat.core.samples import RESULT, Status

CHANNELS = ("heart_rate", "power")


def judged(samples, truth, anomalous=(), channels=CHANNELS):
    """A final view in which those rows are faulty, and gaps and faults get the truth."""
    results = np.zeros(len(samples), RESULT)
    results["t"] = samples["t"]
    for name in CHANNELS:
        status = np.where(np.isnan(samples[name]), Status.MISSING, Status.OK)
        results[name] = results[f"{name}_clean"] = samples[name]
        if name in channels:
            status[list(anomalous)] = Status.ANOMALOUS
            results[f"{name}_clean"] = np.where(status == Status.OK, samples[name], truth[name])
        results[f"{name}_status"] = status
    return results


@lru_cache(4)  # it is slow
def by_garmin(data):
    messages, errors = Decoder(Stream.from_byte_array(bytearray(data))).read()
    assert errors == []
    return messages


def by_tcxreader(data):
    return TCXReader().read(io.BytesIO(data), only_gps=False)  # or it drops an indoor ride


@lru_cache(4)
def by_gpxpy(data):
    return [p for track in gpxpy.parse(data).tracks for s in track.segments for p in s.points]


def shown(data):
    """The heart rate and power of each record or track point."""
    if data[8:12] == b".FIT":
        rows = [[one.get(name) for name in CHANNELS] for one in by_garmin(data)["record_mesgs"]]
    elif b"<gpx" in data:
        rows = [[_extension(point, tag) for tag in ("hr", "power")] for point in by_gpxpy(data)]
    else:
        rows = [[p.hr_value, p.tpx_ext.get("Watts")] for p in by_tcxreader(data).trackpoints]
    return dict(zip(CHANNELS, np.array(rows, np.float64).T, strict=True))


def _extension(point, tag):
    elements = (element for top in point.extensions for element in top.iter())
    return next((each.text for each in elements if each.tag.rpartition("}")[2] == tag), None)
