"""What a finished ride amounts to: the sensor that is off throughout, and what it may teach."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Mask, Records
from truebeat.core.anomalies import Anomaly, Cause, Extent, Sensor, Verdict
from truebeat.core.samples import Status
from truebeat.core.season import Outlier
from truebeat.detection.decisions import NOTED, SOUND
from truebeat.detection.detector import Smoothed
from truebeat.detection.meter import modes as meter
from truebeat.detection.pulse.modes import FIRST_FAULT, GOOD, HALF, HIGH, LOW, UNEXPLAINED

_WHOLE = 0.65  # share of a ride that a sensor must be off for, to be off throughout
_SHORTEST = 120.0  # s; a scrap of a ride gets no verdict
_NEGLIGIBLE = 0.05  # chance of being good, under which a reading teaches nothing


class Outcome(NamedTuple):
    verdict: Verdict  # the sensor that is repaired throughout
    noted: Sensor | None  # the one that a note covers throughout


def outcome_of(ride: Smoothed, read: dict[Sensor, Floats]) -> Outcome:
    """`read` has the seconds that each of a sensor's readings stands for."""

    def throughout(sensor: Sensor, off: Mask) -> bool:
        seconds = read[sensor]
        return bool(seconds.sum() >= _SHORTEST and seconds @ off > _WHOLE * seconds.sum())

    wrong = [
        Verdict(sensor.value)
        for sensor in Sensor
        if throughout(sensor, ride.results[f"{sensor.value}_status"] == Status.ANOMALOUS.value)
    ]
    notes = {
        Sensor.POWER: ride.flags.scale["decision"] == NOTED,
        Sensor.HEART_RATE: ride.flags.pulse["noted"],
    }
    told = {anomaly.sensor for anomaly in ride.anomalies if not anomaly.repaired}
    noted = [sensor for sensor, off in notes.items() if sensor in told and throughout(sensor, off)]
    return Outcome(wrong[0] if wrong else Verdict.OK, noted[0] if noted else None)


def told_as_whole(anomalies: list[Anomaly], outcome: Outcome) -> list[Anomaly]:
    """The episodes by start. Only those behind the outcome have the whole ride's extent, and on
    heart rate they are told as one."""

    def is_behind(anomaly: Anomaly) -> bool:
        if not anomaly.repaired:
            return anomaly.sensor is outcome.noted
        lasting = anomaly.cause is Cause.SCALE or anomaly.sensor is Sensor.HEART_RATE
        named = anomaly.sensor.value == outcome.verdict.value
        return named and lasting and anomaly.cause is not Cause.DROPOUT

    def with_extent(anomaly: Anomaly) -> Anomaly:
        part = Extent.SUBSEQUENCE if anomaly.extent is Extent.RIDE else anomaly.extent
        return replace(anomaly, extent=Extent.RIDE if is_behind(anomaly) else part)

    told = sorted(map(with_extent, anomalies), key=lambda anomaly: anomaly.start)
    wrong = [a for a in told if a.sensor is Sensor.HEART_RATE and a.repaired and is_behind(a)]
    if not wrong:
        return told
    longest = max(wrong, key=lambda anomaly: (anomaly.end or anomaly.start) - anomaly.start)
    whole = replace(
        longest, anomaly_id=wrong[0].anomaly_id, start=wrong[0].start, end=wrong[-1].end
    )
    return [whole if a is wrong[0] else a for a in told if a not in wrong[1:]]


def trusted_seconds(
    ride: Smoothed, observations: Records, seconds: Floats, outcome: Outcome
) -> tuple[Floats, Outlier]:
    """The seconds that each sample's heart rate counts for: its own, by the chance that it is good.

    A ride that is off throughout may be the new normal, so it is kept, as an outlier. One that
    followed cadence or stood still never is.
    """
    read = observations["has_reading"]
    probs, scale, own = ride.posteriors["probs"], ride.posteriors["scale"], seconds[read]
    chance, outlier = probs[:, GOOD] * (1 - scale), Outlier.NONE
    modes = ride.meter_flags["mode"][read]
    misled = observations["has_power"][read] & (modes != meter.GOOD)
    if outcome.verdict is Verdict.HEART_RATE:
        mode = FIRST_FAULT + int((own @ probs)[FIRST_FAULT:].argmax())
        chance = (chance + probs[:, mode]) * (mode in (HALF, HIGH, LOW))
        outlier = Outlier.HALVED if mode == HALF else Outlier.PULSE
    else:
        right = probs[:, GOOD] + probs[:, UNEXPLAINED]
        rescaled = (ride.flags.scale["decision"][read] != SOUND) | (modes == meter.ONE_SIDE)
        if own @ rescaled > _WHOLE * own.sum():
            chance, outlier, misled = right, Outlier.METER, misled & ~rescaled
        elif outcome.noted is Sensor.HEART_RATE or own @ (right - chance) > _WHOLE * own.sum():
            chance, outlier = right, Outlier.EFFORT
        chance[ride.flags.pulse["mode"][read] != GOOD] = 0
    chance[(chance < _NEGLIGIBLE) | observations["silent"][read] | misled] = 0
    counts_for = np.zeros(len(seconds))
    counts_for[read] = own * chance
    return counts_for, outlier
