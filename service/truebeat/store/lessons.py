"""The migration from release dfd80f5, which kept a "lesson" of each of the last ten rides."""

import msgspec

from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.riders import Embedding, Profile
from truebeat.core.season import Coverage, Fit, History, Outlier, RideRecord, Statistics
from truebeat.core.sensors import Sensors, modes_of
from truebeat.core.sports import Sport


class _Lesson(msgspec.Struct, tag="lesson.1"):
    t: float
    sport: Sport
    profile: Profile
    sensors: Sensors
    model_version: str
    fits: tuple[Fit | None, Fit | None]
    habits: tuple[float, ...]
    doubt: Outlier
    readings: dict[Sensor, Coverage]
    rejected: tuple[tuple[Sensor, Cause], ...]


class _Taught(msgspec.Struct, array_like=True):
    ride: str
    lesson: bytes
    studied: bool  # False when it holds the ride's rejections and nothing of its readings
    fingerprint: str = ""


class _Lessons(msgspec.Struct, tag="lessons.1"):
    base: bytes  # the embedding before them
    taught: list[_Taught]
    result: bytes


def migrate(stored: bytes) -> tuple[list[RideRecord], History]:
    """The records lack their corrections, which that release kept only with the rides."""
    old, records, statistics = msgspec.msgpack.decode(stored, type=_Lessons), [], {}
    for number, taught in enumerate(old.taught, 1):
        lesson = msgspec.msgpack.decode(taught.lesson, type=_Lesson)
        modes = [(sensor, m) for sensor, cause in lesson.rejected for m in modes_of(sensor, cause)]
        records.append(
            RideRecord(
                lesson.sport,
                lesson.t,
                lesson.profile,
                sensors=lesson.sensors,
                ride_id=taught.ride.partition("/")[2],
                number=number,
                learn=taught.studied,
                fingerprint=taught.fingerprint,
                coverage=lesson.readings,
                rejected_modes=tuple(modes),
            )
        )
        if any(lesson.fits):
            seen = Statistics(lesson.model_version, lesson.fits, lesson.habits, lesson.doubt)
            statistics[taught.fingerprint] = seen
    inherited = Embedding.from_bytes(old.base).sensors
    return records, History(old.base, 0, statistics, [], inherited, result=old.result)
