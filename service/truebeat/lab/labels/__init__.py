"""Which real recordings are sound, and where the others are evidently wrong.

`labels.csv` is model-labelled: a language model looked at a plot of each recording that a screen
picks, with no detector's flags shown. A row is a `fault` of its `sensor` from `start` to `end`, or
says that the sensor is `sound` in the recording which runs from `start` to `end`. A picked sensor
with no row is neither. A meter's fault also has a `kind`.

In a file with no `sensor` column, a fault is the heart rate's, and `sound` speaks for both sensors.

An exported rider's labels are a person's own. An accepted episode is a fault, and a rejected one
clears whatever the screens picked in it.
"""

import csv
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Mask
from truebeat.core.anomalies import Action, Anomaly, Cause, Detail, Extent, Sensor
from truebeat.core.samples import Samples
from truebeat.lab.labels.exports import Exported
from truebeat.lab.labels.meter_screening import screen_meter
from truebeat.lab.labels.screening import screen

FILE_NAME = "labels.csv"
_PACKAGED = Path(__file__).with_name(FILE_NAME)
_BESIDE = (
    30.0  # s either side of a rejected episode, within which a screen's pick is of the same thing
)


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


def label_corrected(rides: Sequence[Exported]) -> list[Label]:
    """For one exported person's rides."""
    screened = screen([ride.samples for ride in rides])
    return [_label_corrected(ride, s.picked) for ride, s in zip(rides, screened, strict=True)]


def _label_corrected(ride: Exported, pulse_picked: Mask) -> Label:
    t = ride.samples["t"]
    picked = {Sensor.HEART_RATE: pulse_picked, Sensor.POWER: np.zeros(len(t), bool)}
    for rows in screen_meter(ride.samples).values():
        picked[Sensor.POWER] |= rows
    faults, meter_faults, faulty = [], [], set()
    for action, episode in ride.corrections:
        first, last, kind = episode.start, episode.end or episode.start, _kind_of(episode)
        if action is Action.REJECT:
            near = (t >= first - _BESIDE) & (t <= last + _BESIDE)
            picked[episode.sensor] &= ~(near | (episode.extent is Extent.RIDE))
        elif len(inside := t[(t >= first) & (t <= last)]):
            faulty.add(episode.sensor)
            if episode.sensor is Sensor.HEART_RATE:
                faults.append((float(inside[0]), float(inside[-1])))
            elif kind:
                meter_faults.append((float(inside[0]), float(inside[-1]), kind))
    sound = {sensor: sensor not in faulty and not picked[sensor].any() for sensor in Sensor}
    return Label(all(sound.values()), tuple(faults), tuple(meter_faults), sound[Sensor.HEART_RATE])


def _kind_of(episode: Anomaly) -> MeterFault | None:
    """None for a wrong scale, which no mode of the meter's chain stands for."""
    if episode.detail in (Detail.ONE_SIDE, Detail.FALSE_STROKES):
        return MeterFault(episode.detail.value)
    kinds = {
        Cause.DROPOUT: MeterFault.DROPOUT,
        Cause.FROZEN: MeterFault.STUCK,
        Cause.SPIKE: MeterFault.SPIKE,
    }
    return kinds.get(episode.cause)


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
