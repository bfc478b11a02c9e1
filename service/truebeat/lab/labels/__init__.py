"""Which real recordings are sound, and where the others are evidently wrong.

`labels.csv` is model-labelled: a language model looked at a plot of each recording that a screen
picks, with no detector's flags shown. A row is a `fault` of its `sensor` from `start` to `end`, or
says that the sensor is `sound` in the recording which runs from `start` to `end`. A picked sensor
with no row is neither. A meter's fault also has a `kind`.

In a file with no `sensor` column, a fault is the heart rate's, and `sound` speaks for both sensors.
"""

import csv
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from truebeat.core.anomalies import Sensor
from truebeat.core.samples import Samples
from truebeat.lab.labels.meter_screening import screen_meter
from truebeat.lab.labels.screening import screen

FILE_NAME = "labels.csv"
_PACKAGED = Path(__file__).with_name(FILE_NAME)


class MeterFault(StrEnum):
    DROPOUT = "dropout"  # 0 W or silence while the rider works
    STUCK = "stuck"
    SPIKE = "spike"
    FALSE_STROKES = "false_strokes"
    ONE_SIDE = "one_side"


@dataclass(frozen=True, slots=True)
class Label:
    sound: bool = True  # neither sensor has a fault or an unclear pick
    faults: tuple[tuple[float, float], ...] = ()  # of the heart rate: the first and last `t`
    meter_faults: tuple[tuple[float, float, MeterFault], ...] = ()
    pulse_sound: bool = True  # whatever the meter did


class _Row(NamedTuple):
    sensors: tuple[Sensor, ...]
    faulty: bool
    start: float
    end: float
    kind: MeterFault | None  # None but for a meter's fault


def label(folder: Path, names: Sequence[str], recordings: Sequence[Samples]) -> list[Label]:
    """For one person's recordings. A `labels.csv` beside the data replaces the packaged one."""
    own = folder.resolve().parents[1] / FILE_NAME
    rows = _read(own if own.is_file() else _PACKAGED, folder.name)
    return [
        _label(samples, rows[name], bool(screened.picked.any()))
        for name, samples, screened in zip(names, recordings, screen(recordings), strict=True)
    ]


def _label(samples: Samples, rows: list[_Row], pulse_picked: bool) -> Label:
    # Other data may use the same names, so a row counts only if its times are these samples'.
    rows = [row for row in rows if row.start in samples["t"] and row.end in samples["t"]]
    faults = tuple((row.start, row.end) for row in rows if row.faulty and not row.kind)
    meter_faults = tuple((row.start, row.end, row.kind) for row in rows if row.kind)
    cleared = {sensor for row in rows if not row.faulty for sensor in row.sensors}
    pulse_sound = not faults and (Sensor.HEART_RATE in cleared or not pulse_picked)
    sound = (
        pulse_sound and not meter_faults and (Sensor.POWER in cleared or not screen_meter(samples))
    )
    return Label(sound, faults, meter_faults, pulse_sound)


def _read(path: Path, person: str) -> dict[str, list[_Row]]:
    rows = defaultdict(list)
    with path.open(newline="", encoding="utf-8-sig") as file:
        for line, cells in enumerate(csv.DictReader(file), 2):
            try:
                row = _parse(cells)
                if cells["person"] == person:
                    rows[cells["recording"]].append(row)
            except (KeyError, TypeError, ValueError) as error:
                raise ValueError(
                    f"{path}, line {line}: expected person, recording, label (sound or fault), "
                    f"start and end, then perhaps sensor ({' or '.join(Sensor)}) and, for a "
                    f"fault in power, kind ({', '.join(MeterFault)}): {error}"
                ) from error
    return rows


def _parse(cells: dict[str, str]) -> _Row:
    if cells["label"] not in ("sound", "fault"):
        raise ValueError(f"got the label {cells['label']!r}")
    faulty = cells["label"] == "fault"
    sensors = (Sensor(cells["sensor"]),) if cells.get("sensor") else tuple(Sensor)
    kind = MeterFault(cells["kind"]) if faulty and sensors == (Sensor.POWER,) else None
    return _Row(sensors, faulty, float(cells["start"]), float(cells["end"]), kind)
