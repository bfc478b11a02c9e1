"""How reliable a sensor has been: a Beta posterior on its chance of failing in a ride.

It belongs to the sensor and needs no model, so it outlives a change of artifacts.
"""

from dataclasses import dataclass
from operator import itemgetter
from typing import Self

from msgspec.structs import replace

from truebeat.core.anomalies import Sensor
from truebeat.core.season import Coverage, RideRecord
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
    new = SensorRecord(
        sensor, sensors.id_of(sensor), sensors.kind if sensor is Sensor.HEART_RATE else None
    )
    found = next((record for record in records if _is_same(record, new)), new)
    return replace(found, kind=new.kind or found.kind)


def after_ride(records: Records, ride: RideRecord, *, counts: bool = True) -> Records:
    """In the order first seen. A ride that does not count still adds its rejections."""
    for sensor in Sensor:
        record = before = record_of(records, sensor, ride.sensors)
        # A ride's heart rate may come late, so without any it counts only for a named meter.
        named = sensor is Sensor.POWER and ride.sensors.power is not None
        if counts and sensor in ride.coverage and (Sensor.HEART_RATE in ride.coverage or named):
            record = _used(record, ride.start, ride.coverage[sensor])
        if modes := [mode for blamed, mode in ride.rejected_modes if blamed is sensor]:
            more = {mode: record.rejections().get(mode, 0.0) + 1 for mode in modes}
            record = replace(record, rejected_modes=record.rejected_modes | more)
        records = records if record is before else _with_record(records, record)
    return records


def is_new(records: Records, sensors: Sensors) -> bool:
    """Whether a ride names a heart-rate sensor that the rider has not used before."""
    named = sensors.heart_rate is not None or sensors.kind is not None
    return named and not record_of(records, Sensor.HEART_RATE, sensors).rides


def takes_over(records: Records, sensors: Sensors) -> bool:
    """Whether a new heart-rate sensor is more to be trusted than those that taught the rider."""
    earlier = [each for each in records if each.sensor is Sensor.HEART_RATE]
    rides = sum(each.recent_rides for each in earlier)
    faulty = sum(each.recent_rides * Reliability.of(each).fault_rate for each in earlier)
    return is_new(records, sensors) and faulty > rides * Reliability(kind=sensors.kind).fault_rate


def _used(record: SensorRecord, t: float, seen: Coverage) -> SensorRecord:
    """Gaps are listed, but they make a sensor's readings no less likely to be right."""
    recent = Reliability.of(record).after(seen.read, seen.faulty)
    lost = (seen.faulty + seen.missing) / (seen.read + seen.missing)
    return replace(
        record,
        rides=record.rides + 1,
        seconds=record.seconds + seen.read,
        faulty_seconds=record.faulty_seconds + seen.faulty,
        missing_seconds=record.missing_seconds + seen.missing,
        recent_rides=recent.rides,
        recent_faulty=recent.faulty,
        history=tuple(sorted([*record.history, (t, lost)], key=itemgetter(0)))[-HISTORY:],
        rejected_modes={m: _REJECTION_KEPT * n for m, n in record.rejections().items()},
        rejected={},
    )


def _with_record(records: Records, record: SensorRecord) -> Records:
    """Past the limit, the least used of the others is forgotten."""
    if any(_is_same(each, record) for each in records):
        return tuple(record if _is_same(each, record) else each for each in records)
    if len(records) >= _MOST_RECORDS:
        least = min(records, key=lambda each: each.rides)
        records = tuple(each for each in records if each is not least)
    return (*records, record)


def _is_same(one: SensorRecord, other: SensorRecord) -> bool:
    """With no id, a sensor is known by its kind."""
    same_id = (one.sensor, one.id) == (other.sensor, other.id)
    return same_id and (one.id is not None or one.kind == other.kind)
