"""How reliable a sensor has been: a Beta posterior on its chance of failing in a ride.

It belongs to the sensor and needs no model, so it outlives a change of artifacts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from msgspec.structs import replace

from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.sensors import Kind, SensorRecord, Sensors

# About one real recording in ten holds an evident fault. The data names no kinds, so those two
# are rules of thumb.
_PRIOR_RATES = {None: 0.1, Kind.STRAP: 0.06, Kind.OPTICAL: 0.3}
_PRIOR_RIDES = 2.0  # that the prior is worth: most sensors fail nearly always, or nearly never
_KEPT = 0.9  # of the past, at each ride, since sensors are mended
_LASTING = 120.0  # s of faulty readings that make a ride count in full as a faulty one
_WHOLE_RIDE = 600.0  # s of readings from which a sound ride counts in full
_REJECTION_KEPT = 0.98  # at each ride, so half is left after 35
HISTORY = 20  # rides
_MOST_RECORDS = 24  # a backend that makes up a new id for each ride must not fill Redis

Records = tuple[SensorRecord, ...]


@dataclass(frozen=True, slots=True)
class Reliability:
    rides: float = 0.0  # recent rides with readings, the older ones counting for less
    faulty: float = 0.0  # those of them with a lasting fault
    kind: Kind | None = None

    @classmethod
    def of(cls, record: SensorRecord) -> Self:
        return cls(record.recent_rides, record.recent_faulty, record.kind)

    @property
    def fault_rate(self) -> float:
        prior = _PRIOR_RATES[self.kind] * _PRIOR_RIDES
        return (self.faulty + prior) / (self.rides + _PRIOR_RIDES)

    def after(self, seconds: float, faulty_seconds: float) -> Self:
        faulty = min(faulty_seconds / _LASTING, 1.0)
        weight = max(min(seconds / _WHOLE_RIDE, 1.0), faulty)
        kept = _KEPT**weight
        return type(self)(kept * self.rides + weight, kept * self.faulty + faulty, self.kind)


def record_of(records: Records, sensor: Sensor, sensors: Sensors) -> SensorRecord:
    """That of one of a ride's sensors; an empty one for a sensor that is new."""
    new = SensorRecord(sensor, sensors.id_of(sensor), _kind(sensor, sensors))
    found = next((record for record in records if _is_same(record, new)), new)
    return replace(found, kind=new.kind or found.kind)


def after_ride(record: SensorRecord, t: float, seconds: float, faulty: float) -> SensorRecord:
    recent = Reliability.of(record).after(seconds, faulty)
    return replace(
        record,
        rides=record.rides + 1,
        seconds=record.seconds + seconds,
        faulty_seconds=record.faulty_seconds + faulty,
        recent_rides=recent.rides,
        recent_faulty=recent.faulty,
        history=tuple(sorted([*record.history, (t, faulty / seconds)], key=_start))[-HISTORY:],
        rejected={cause: _REJECTION_KEPT * count for cause, count in record.rejected.items()},
    )


def after_rejecting(record: SensorRecord, causes: Iterable[Cause]) -> SensorRecord:
    more = {cause: record.rejected.get(cause, 0.0) + 1 for cause in sorted(causes)}
    return replace(record, rejected=record.rejected | more)


def with_record(records: Records, record: SensorRecord) -> Records:
    """In the order first seen. Past the limit, the least used of the others is forgotten."""
    if any(_is_same(each, record) for each in records):
        return tuple(record if _is_same(each, record) else each for each in records)
    if len(records) >= _MOST_RECORDS:
        least = min(records, key=lambda each: each.rides)
        records = tuple(each for each in records if each is not least)
    return (*records, record)


def _kind(sensor: Sensor, sensors: Sensors) -> Kind | None:
    return sensors.kind if sensor is Sensor.HEART_RATE else None


def _is_same(one: SensorRecord, other: SensorRecord) -> bool:
    """With no id, a sensor is known by its kind."""
    same_id = (one.sensor, one.id) == (other.sensor, other.id)
    return same_id and (one.id is not None or one.kind == other.kind)


def _start(ride: tuple[float, float]) -> float:
    return ride[0]
