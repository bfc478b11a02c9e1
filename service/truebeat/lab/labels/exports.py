"""A rider as the service exports them, zipped or unpacked: their rides, and their corrections."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from truebeat.core import export
from truebeat.core.anomalies import Action, Anomaly
from truebeat.core.samples import CHANNELS, Samples, merge, pack, without_idle_channels
from truebeat.core.sports import Sport


class Exported(NamedTuple):
    ride_id: str
    samples: Samples
    corrections: list[tuple[Action, Anomaly]]


def is_export(path: Path) -> bool:
    return (path / export.INDEX).is_file() or (path.suffix == ".zip" and path.is_file())


def read_export(path: Path, sport: Sport) -> list[Exported]:
    """The finished rides of one sport. A correction whose ride has expired labels nothing."""
    try:
        if path.is_dir():
            rides = _read(lambda name: (path / name).read_bytes(), sport)
        else:
            with zipfile.ZipFile(path) as archive:
                rides = _read(archive.read, sport)
    except (
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"cannot read the exported rider {path}: {error}") from error
    if not rides:
        raise ValueError(f"expected finished rides of {sport} in the export {path}, found none")
    return rides


def _read(read: Callable[[str], bytes], sport: Sport) -> list[Exported]:
    index = msgspec.json.decode(read(export.INDEX), type=export.Index)
    if (index.kind, index.format) != (export.KIND, export.FORMAT):
        raise ValueError(f"expected an export of format {export.FORMAT}, got {index.format}")
    labels = msgspec.json.decode(read(export.CORRECTIONS), type=list[export.Label])
    return [
        Exported(
            ride.ride_id,
            _samples(read(f"{ride.folder}/{export.SAMPLES}")),
            [
                (x.action, x.episode)
                for x in labels
                if (x.ride_id, x.sport) == (ride.ride_id, sport)
            ],
        )
        for ride in index.rides
        if ride.finished and ride.sport is sport
    ]


def _samples(content: bytes) -> Samples:
    """The service wrote these columns in its own units, so nothing is to be guessed."""
    heading, *lines = content.decode().splitlines()
    if heading.split(",") != ["t", *CHANNELS] or not lines:
        raise ValueError(f"expected samples under the columns t, {', '.join(CHANNELS)}")
    t, *columns = np.array([[cell or "nan" for cell in line.split(",")] for line in lines], float).T
    return without_idle_channels(merge(pack(t, **dict(zip(CHANNELS, columns, strict=True)))))
