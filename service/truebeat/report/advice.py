"""One sentence on what to do about a sensor. It speaks of the device, never of its wearer."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import WINDOW_ID_PREFIX, Anomaly, Cause, Detail, Sensor
from truebeat.core.sensors import Kind, SensorRecord
from truebeat.rider.reliability import Reliability

_WORTH_IT = 30.0  # s of one cause
_DRY = 900.0  # s into a ride, by which sweat has wetted a strap
_OFTEN, _OFTEN_AFTER = 0.4, 3  # a fault rate, and the rides that it must rest on
_ONE_SIDE = 0.08  # of scale either way from a half, or from a double in proportion
_FOR_METER: dict[Detail | None, str] = {
    Detail.ONE_SIDE: "About half the power is missing; check that both sides are awake and paired.",
    Detail.DOUBLED: "Power is about double; check that a one-sided meter is not doubled twice.",
    Detail.ZERO_OFFSET: "Zero the meter before the next ride, once it has reached the air's "
    "temperature.",
    Detail.FALSE_STROKES: "The meter counts strokes that were not made; check its cadence magnet, "
    "if it has one, and that it is mounted firmly.",
    Detail.SILENT: "Check the meter's battery, and that it stays paired.",
    Detail.ZEROS: "The meter sends 0 W while you pedal; check its battery, and then zero it.",
}


def advise(repairs: Sequence[Anomaly], record: SensorRecord, t: NDArray[np.float64]) -> str | None:
    """For the cause that lasted longest. `record` is the sensor's before this ride."""
    by_cause: dict[Cause, list[Anomaly]] = defaultdict(list)
    for anomaly in repairs:
        if not anomaly.anomaly_id.startswith(WINDOW_ID_PREFIX):
            by_cause[anomaly.cause].append(anomaly)

    def lasted(episodes: list[Anomaly]) -> float:
        return float(sum((each.end or t[-1]) - each.start + 1 for each in episodes))

    main = max(by_cause.values(), key=lasted, default=[])
    if lasted(main) < _WORTH_IT:
        return None
    if record.sensor is Sensor.POWER:
        return _for_meter(max(main, key=lambda episode: lasted([episode])), record)
    early = all(each.end is not None and each.end < t[0] + _DRY for each in main)
    return _for_heart_rate(main[0].cause, record, early=early and t[-1] > t[0] + _DRY)


def _for_heart_rate(cause: Cause, record: SensorRecord, *, early: bool) -> str | None:
    often = record.rides >= _OFTEN_AFTER and Reliability.of(record).fault_rate > _OFTEN
    strap = record.kind is Kind.STRAP
    if record.kind is Kind.OPTICAL or (not strap and cause in (Cause.CADENCE_LOCK, Cause.LAG)):
        if often:
            return "This sensor has often lost the pulse lately; a chest strap may do better."
        if cause is Cause.DROPOUT:
            return "Check that the sensor is charged, and lies flat on the skin."
        return "An optical sensor keeps the pulse better when worn snugly, above the wrist bone."
    if often:
        what = "wash the strap and change its battery" if strap else "check its fit and its battery"
        return f"This sensor has failed in many recent rides; {what}, or replace it."
    if cause in (Cause.DROPOUT, Cause.FROZEN):
        return f"Check the {'strap' if strap else 'sensor'}'s battery and its fit."
    if early:
        whose = "Wet the strap's contacts" if strap else "If this is a strap, wet its contacts"
        return f"{whose} before you set off, since it settled once you were warm."
    if cause in (Cause.HALF, Cause.CADENCE_LOCK):
        return "The sensor lost the beat; check that it is snug, and wet a strap's contacts."
    return None  # a reading that is merely high or low may be true


def _for_meter(episode: Anomaly, record: SensorRecord) -> str:
    if advice := _FOR_METER.get(episode.detail or _likeliest_detail(episode)):
        return advice
    if episode.cause is Cause.FROZEN:
        return "The meter repeats its last value; check its battery and its firmware."
    if episode.cause is not Cause.SCALE:
        return _FOR_METER[Detail.SILENT]
    if record.id is None:
        return "Zero the meter before the next ride, or reject this if you rode with another one."
    return _FOR_METER[Detail.ZERO_OFFSET]


def _likeliest_detail(episode: Anomaly) -> Detail | None:
    """For a wrong scale that has none, from its size."""
    if episode.cause is not Cause.SCALE:
        return None
    if episode.offset:
        return Detail.ZERO_OFFSET
    scale = episode.scale or 1.0
    if abs(scale - 0.5) < _ONE_SIDE:
        return Detail.ONE_SIDE
    return Detail.DOUBLED if abs(1 / scale - 0.5) < _ONE_SIDE else None
