"""Anomalies and verdicts in plain words. They speak of readings, and never diagnose."""

from truebeat.core.anomalies import Anomaly, Cause, Decider, Detail, Sensor, Sign, Verdict

SENSOR_NAMES = {Sensor.HEART_RATE: "heart rate", Sensor.POWER: "power"}
_UNITS = {Sensor.HEART_RATE: "bpm", Sensor.POWER: "W"}

# What a sensor is doing while its episode is open, and what it did once that is over.
_DOINGS = {
    Cause.HALF: ("is reading half its true value", "read half its true value"),
    Cause.CADENCE_LOCK: ("is following cadence", "followed cadence"),
    Cause.SPIKE: ("has jumped away from the effort", "jumped away from the effort"),
    Cause.LAG: ("is lagging behind the effort", "lagged behind the effort"),
    Cause.FROZEN: ("is stuck on one value", "was stuck on one value"),
    Cause.DROPOUT: ("has dropped out", "dropped out"),
    Cause.SCALE: ("is reading {}", "read {}"),
    Cause.UNKNOWN: ("does not fit the effort", "did not fit the effort"),
}
_POWER_DOINGS = _DOINGS | {
    Cause.SPIKE: ("is spiking", "spiked"),
    Cause.UNKNOWN: ("does not fit the other sensors", "did not fit the other sensors"),
}
_PATTERNS: dict[Detail | None, str] = {
    Detail.ONE_SIDE: ", as when one side is silent",
    Detail.DOUBLED: ", as when the watts are doubled twice",
    Detail.ZERO_OFFSET: ", as when the zero is wrong",
    Detail.FALSE_STROKES: ", as when false strokes are counted",
}

_VERDICTS = {
    Verdict.OK: "neither sensor is wrong for the ride as a whole",
    Verdict.HEART_RATE: "the heart-rate sensor is wrong for the ride as a whole",
    Verdict.POWER: "the power meter is wrong for the ride as a whole",
}


def explain(anomaly: Anomaly) -> str:
    """For example, "heart rate followed cadence for 3:10", and then what the evidence shows."""
    told = _doing(anomaly, over=anomaly.end is not None)
    if anomaly.end is not None:
        told += f" for {length(anomaly.end - anomaly.start + 1)}"
    return told + _PATTERNS.get(anomaly.detail, "") + _figures(anomaly) + _caveat(anomaly)


def explain_repeats(largest: Anomaly, count: int, seconds: float) -> str:
    """For example, "power was stuck on one value 15 times, for 1:02 in all"."""
    told = f"{_doing(largest, over=True)} {count:,} times, for {length(seconds)} in all"
    return told + _PATTERNS.get(largest.detail, "") + _caveat(largest)


def length(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 59.5 else clock(seconds)


def days_or_hours(seconds: float) -> str:
    return f"{seconds / 3600:.0f} hours" if seconds < 2 * 86400 else f"{seconds / 86400:,.0f} days"


def _doing(anomaly: Anomaly, *, over: bool) -> str:
    doings = _POWER_DOINGS if anomaly.sensor is Sensor.POWER else _DOINGS
    return f"{SENSOR_NAMES[anomaly.sensor]} {doings[anomaly.cause][over].format(_how_far(anomaly))}"


def explain_verdict(verdict: Verdict) -> str:
    return _VERDICTS[verdict]


def explain_noted(sensor: Sensor) -> str:
    return f"a note, which changes no reading, covers {SENSOR_NAMES[sensor]} for the whole ride"


def clock(seconds: float) -> str:
    """A duration as a stopwatch shows it: 3:10, or 1:02:03."""
    minutes, rest = divmod(round(abs(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    sign = "-" if seconds < -0.5 else ""
    return f"{sign}{hours}:{minutes:02}:{rest:02}" if hours else f"{sign}{minutes}:{rest:02}"


def _how_far(anomaly: Anomaly) -> str:
    scale, offset, found = anomaly.scale, anomaly.offset, anomaly.evidence
    # A note does not know that the meter is wrong, and has no clean values to be measured against.
    high, low = ("too high", "too low") if anomaly.repaired else ("high", "low")
    if not anomaly.repaired and found and found.reading and found.expected:
        scale = found.reading / found.expected
        offset = found.reading - found.expected if offset else None
    if offset:
        return f"about {abs(offset):.0f} W {high if offset > 0 else low}"
    if scale is None:
        return "on the wrong scale"
    return f"about {abs(scale - 1):.0%} {high if scale > 1 else low}"


def _figures(anomaly: Anomaly) -> str:
    """For example, ", averaging 88 bpm where about 151 bpm was expected"."""
    if anomaly.evidence is None:
        return ""
    reading, expected = anomaly.evidence.reading, anomaly.evidence.expected
    unit, verb = _UNITS[anomaly.sensor], "is" if anomaly.end is None else "was"
    where = "" if expected is None else f" where about {expected:,.0f} {unit} {verb} expected"
    if reading is None:
        return f", with no readings{where}"
    how = "at" if anomaly.end == anomaly.start else "averaging"
    return f", {how} {reading:,.0f} {unit}{where}"


def _caveat(anomaly: Anomaly) -> str:
    if anomaly.decided_by is Decider.CORRECTION:
        return "; it was accepted as a fault, and repaired"
    if anomaly.decided_by is Decider.POLICY:
        done = (
            "always to repair this sensor"
            if anomaly.repaired
            else "never to repair this sensor, so nothing was changed"
        )
        return f"; the rider's policy is {done}"
    if anomaly.repaired:
        real = "; a sudden high pulse may be real, and the original readings are kept"
        return real if _may_be_real(anomaly) else ""
    if _may_be_real(anomaly):
        return "; a sudden high pulse may be real, so nothing was changed"
    if anomaly.cause is Cause.UNKNOWN or (
        anomaly.cause is Cause.SCALE and anomaly.detail not in (Detail.ONE_SIDE, Detail.DOUBLED)
    ):
        return "; this may be the body and not the sensor, so nothing was changed"
    return "; the evidence is too weak for a repair, so nothing was changed"


def _may_be_real(anomaly: Anomaly) -> bool:
    """Whether it is a sudden high pulse that a heart could give."""
    found = anomaly.evidence
    if found is None or (anomaly.sensor, anomaly.cause) != (Sensor.HEART_RATE, Cause.SPIKE):
        return False
    above = found.reading is not None and found.reading > (found.expected or 0)
    return (anomaly.detail is Detail.HIGH or above) and Sign.IMPOSSIBLE not in found.signs
