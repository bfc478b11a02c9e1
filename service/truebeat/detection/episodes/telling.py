"""From an episode's record to the anomaly that clients are told of."""

import math
from typing import NamedTuple

from truebeat.compiled import Record
from truebeat.core.anomalies import (
    Anomaly,
    Cause,
    Detail,
    Evidence,
    Extent,
    Sign,
    State,
    episode_id,
)
from truebeat.detection import rejections
from truebeat.detection.decisions import CERTAIN
from truebeat.detection.episodes.records import (
    BITS,
    CLOSED,
    MOST_RELAPSES,
    NO_POWER,
    NO_PULSE,
    ODD_PULSE,
    POINT,
    SENSORS,
    UPDATED,
    WRONG_POWER,
    WRONG_PULSE,
    WRONG_SCALE,
)
from truebeat.detection.meter import modes as meter
from truebeat.detection.pulse import modes as pulse
from truebeat.detection.pulse.flags import STUCK
from truebeat.effort.inputs import DAILY

_SUFFIXES = ("", "-gap", "-note", "", "-gap", "-scale")  # of the ids, by kind
_NEAR = 0.12  # log of a ratio, within which it is called a half or a double
_SUREST_DAILY = 0.95  # confidence was fitted on rides, so a day's stays under what is calibrated
_LEAST_ODDS = -30.0  # log-odds; a confidence of 0, to three places
_BY_LEVEL = {pulse.HIGH: Detail.HIGH, pulse.LOW: Detail.LOW}


class Confidence(NamedTuple):
    """Fitted: from an episode's peak log-odds to the log-odds that it is a real fault."""

    slope: float = 1.0
    span: float = 0.0  # the intercepts
    point: float = 0.0
    meter: float = 0.0


def to_anomaly(change: Record, confidence: Confidence, prior: Record) -> Anomaly:
    episode, kind, closed = change["episode"], int(change["kind"]), change["state"] == CLOSED
    point = episode["flagged"] <= POINT and kind not in (NO_PULSE, NO_POWER)
    scale, zero, evidence = None, None, _evidence(episode, kind)
    if kind == WRONG_SCALE:
        scale, zero, evidence = _size(episode, evidence, closed=closed)
    cause, detail = _cause(kind, int(change["mode"]), evidence, zero)
    cause = Cause.SPIKE if point and cause is Cause.UNKNOWN and kind == WRONG_PULSE else cause

    odds = min(max(float(episode["odds"]), _LEAST_ODDS), CERTAIN)
    if kind in (WRONG_PULSE, ODD_PULSE):
        odds = confidence.slope * odds + (confidence.point if point else confidence.span)
    elif kind == WRONG_SCALE:
        odds = confidence.slope * odds + confidence.meter
    odds -= rejections.DOUBTED * rejections.of_mode(prior, SENSORS[kind], int(change["mode"]))
    surest = _SUREST_DAILY if prior["sport"] == DAILY else 1.0
    return Anomaly(
        anomaly_id=episode_id(SENSORS[kind], float(episode["start"])) + _SUFFIXES[kind],
        state=State.CLOSED if closed else State.OPENED,
        sensor=SENSORS[kind],
        extent=Extent.RIDE if episode["whole"] else Extent.POINT if point else Extent.SUBSEQUENCE,
        cause=cause,
        start=float(episode["start"]),
        end=float(episode["end"]) if closed else None,
        confidence=round(surest / (1 + math.exp(-odds)), 3),
        scale=scale,
        offset=zero,
        repaired=bool(episode["repaired"]),
        evidence=evidence,
        detail=detail,
        update=bool(change["state"] == UPDATED),
    )


def _evidence(episode: Record, kind: int) -> Evidence:
    read, measured = float(episode["read"]), float(episode["measured"])
    silent = read < measured / 2
    reading = round(float(episode["reading"]) / read, 1) if read and not silent else None
    expected = round(float(episode["expected"]) / measured, 1) if measured else None
    shown = {sign for sign, bit in BITS.items() if episode["signs"] & bit}
    found = {
        Sign.SILENT: silent,
        Sign.HELD: episode["longest_hold"] >= (STUCK if kind == WRONG_PULSE else POINT / 2),
        Sign.ON_CADENCE: episode["on_cadence"] > measured / 2,
        Sign.FLICKER: kind == WRONG_PULSE and episode["relapses"] >= MOST_RELAPSES,
        Sign.HALF: _is_near(reading, expected, 0.5),
        Sign.DOUBLE: _is_near(reading, expected, 2.0),
    }
    return Evidence(reading, expected, tuple(s for s in Sign if s in shown or found.get(s)))


def _is_near(reading: float | None, expected: float | None, ratio: float) -> bool:
    if not (reading and expected and reading > 0 and expected > 0):
        return False
    return abs(math.log(reading / expected / ratio)) < _NEAR


def _size(episode: Record, means: Evidence, *, closed: bool) -> tuple[float, int | None, Evidence]:
    """The scale and the zero. Once closed, the scale is that of the seconds as they were told.
    While open it is the latest estimate, and the evidence follows it."""
    scale, reading, expected = float(episode["scale"]), means.reading, means.expected
    if closed and reading and expected:
        scale = reading / expected
    elif reading:
        expected = round(reading / scale, 1)
    near = {Sign.HALF: _is_near(scale, 1.0, 0.5), Sign.DOUBLE: _is_near(scale, 1.0, 2.0)}
    zero = round(float(episode["zero"])) or None
    signs = tuple(s for s in Sign if (near[s] and not zero if s in near else s in means.signs))
    return round(scale, 2), zero, Evidence(reading, expected, signs)


def _cause(
    kind: int, mode: int, evidence: Evidence, zero: int | None
) -> tuple[Cause, Detail | None]:
    if kind in (NO_PULSE, NO_POWER):
        return Cause.DROPOUT, Detail.SILENT if evidence.reading is None else Detail.ZEROS
    if kind == WRONG_POWER:
        return meter.CAUSES[mode], Detail.FALSE_STROKES if mode == meter.FALSE_STROKES else None
    if kind == WRONG_SCALE:
        if Sign.HALF in evidence.signs or Sign.DOUBLE in evidence.signs:
            return Cause.SCALE, Detail.ONE_SIDE if Sign.HALF in evidence.signs else Detail.DOUBLED
        return Cause.SCALE, Detail.ZERO_OFFSET if zero else None
    if mode in _BY_LEVEL and evidence.reading is not None and evidence.expected is not None:
        mode = pulse.HIGH if evidence.reading > evidence.expected else pulse.LOW
    return pulse.CAUSES[mode] if kind == WRONG_PULSE else Cause.UNKNOWN, _BY_LEVEL.get(mode)
