"""Episodes: flagged seconds gathered into anomalies, so that one fault is told once."""

import numpy as np

from truebeat.anomalies import Anomaly, Extent, Sensor, State, episode_id
from truebeat.compiled import Counts, Record, Records, compiled, record
from truebeat.detection.causes import (
    CADENCE_LOCK,
    CAUSES,
    CODES,
    DROPOUT,
    FROZEN,
    NONE,
    SCALE,
    SPIKE,
)
from truebeat.detection.decision import Thresholds
from truebeat.model.effort import CYCLING, DAILY, PAUSE
from truebeat.samples import Samples

# Each thread follows one kind of trouble, and has at most one open episode.
PULSE, PULSE_GAP, METER, METER_SCALE = THREADS = (0, 1, 2, 3)
_SENSORS = (Sensor.HEART_RATE, Sensor.HEART_RATE, Sensor.POWER, Sensor.POWER)
_SUFFIXES = ("", "-gap", "", "-scale")

POINT = 4.0  # s flagged; anything longer is a subsequence
_STILL = 10.0  # s of one flagged value that make it a freeze
_POINT_QUIET = 5.0  # s of good readings that end a point
QUIET = 25.0  # s that end a subsequence: a faulty reading crosses the truth now and then
_GAP = 10.0  # s without a reading that make a dropout
_WAKING = 120.0  # s after a start or a pause in which a silent sensor is only waking up
_LONGEST_LEAD = 120.0  # s that a heart-rate episode is dated back by, at most
_FROM_THE_START = 420.0  # s; a wrong scale suspected by then has been wrong all along
_SPIKE_ODDS, _RULE_ODDS = 5.0, 2.0  # log-odds assumed of the power screen's flags; it has no score
_CERTAIN = 12.0  # log-odds
_OPENED, _CLOSED = 0, 1

_THREAD = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        *((name, "f4") for name in ("flagged", "quiet", "odds", "scale")),
        ("votes", "f4", CODES),
        *((name, "u1") for name in ("active", "told", "whole", "still")),
    ],
    align=True,
)
EPISODES = np.dtype(
    [
        ("threads", _THREAD, len(THREADS)),
        *((name, "f8") for name in ("began", "last_reading", "last_power", "held_since")),
        *((name, "f4") for name in ("awake", "no_reading", "no_power", "reading", "suspect_for")),
        *((name, "u1") for name in ("started", "strap_on", "meter_on")),
    ],
    align=True,
)
CHANGE = record(f8="start end", i8="row", f4="flagged odds scale", u1="state thread cause whole")


def follow_episodes(
    states: Records,
    outlooks: Records,
    samples: Samples,
    scenes: Records,
    screened: Records,
    marks: Records,
    counts: Counts,
    *,
    ending: bool = False,
) -> Records:
    """The changes that these seconds bring. `ending` closes what is still open after them."""
    # A thread opens and closes at most once in a second. Untouched pages of this cost nothing.
    changes = np.empty(2 * len(THREADS) * (len(samples) + len(counts)), CHANGE)
    return changes[
        : _follow(states, outlooks, samples, scenes, screened, marks, counts, ending, changes)
    ]


def to_anomaly(change: Record, thresholds: Thresholds) -> Anomaly:
    thread, start = int(change["thread"]), float(change["start"])
    odds = float(change["odds"])
    closed = change["state"] == _CLOSED
    if thread == PULSE and closed:
        odds = thresholds.confidence_slope * odds + thresholds.confidence_intercept
    elif thread == PULSE:
        odds = thresholds.opening_slope * odds + thresholds.opening_intercept
    brief = change["flagged"] <= POINT and thread in (PULSE, METER) and change["cause"] != DROPOUT
    return Anomaly(
        anomaly_id=episode_id(_SENSORS[thread], start) + _SUFFIXES[thread],
        state=State.CLOSED if closed else State.OPENED,
        sensor=_SENSORS[thread],
        extent=Extent.RIDE if change["whole"] else Extent.POINT if brief else Extent.SUBSEQUENCE,
        cause=CAUSES[int(change["cause"])],
        start=start,
        end=float(change["end"]) if closed else None,
        confidence=round(float(1 / (1 + np.exp(-np.clip(odds, -_CERTAIN, _CERTAIN)))), 3),
        scale=round(float(change["scale"]), 2) if thread == METER_SCALE else None,
    )


@compiled
def _follow(
    states: Records,
    outlooks: Records,
    samples: Samples,
    scenes: Records,
    screened: Records,
    marks: Records,
    counts: Counts,
    ending: bool,
    changes: Records,
) -> int:
    row = made = 0
    for ride in range(len(counts)):
        state, sport = states[ride], outlooks[ride].sport
        for _ in range(counts[ride]):
            t, dt = samples[row].t, scenes[row].dt
            if not state.started or t < state.began:
                state.started, state.began = True, t
            state.awake = 0.0 if dt > 3 * PAUSE else min(state.awake + dt, _WAKING)
            if state.awake == 0:
                state.strap_on = state.meter_on = False
            dt = dt if dt <= PAUSE else 1.0
            _watch_pulse(state, t, dt, scenes[row], marks[row], sport != DAILY)
            _watch_meter(state, samples[row], dt, screened[row], marks[row], sport == CYCLING)
            for index in THREADS:
                if state.threads[index].active:
                    made = _tell(state.threads[index], index, row, False, changes, made)
            row += 1
        for index in THREADS:
            if ending and state.threads[index].active:
                made = _tell(state.threads[index], index, row - 1, True, changes, made)
    return made


@compiled
def _watch_pulse(
    state: Record, t: float, dt: float, scene: Record, mark: Record, worn_throughout: bool
) -> None:
    pulse, gap = state.threads[PULSE], state.threads[PULSE_GAP]
    if np.isnan(scene.heart_rate):
        if state.no_reading == 0:
            state.last_reading = t
        state.no_reading += dt
        if state.no_reading >= _GAP and state.strap_on and worn_throughout:
            _flag(gap, t, state.last_reading, state.no_reading, DROPOUT, _CERTAIN)
        return
    state.no_reading, state.strap_on = 0.0, True
    gap.quiet += dt
    if scene.heart_rate != state.reading:
        state.reading, state.held_since = scene.heart_rate, t
    if mark.cause == NONE:
        # The very value that was flagged is no sign of recovery.
        if not (pulse.still and state.held_since <= pulse.start and t - pulse.end < 2 * QUIET):
            pulse.quiet += dt
        return
    start = t - min(mark.lead, _LONGEST_LEAD)
    # A leap to one value may be a spike or a freeze. A few seconds tell which.
    on_cadence = (
        min(abs(scene.heart_rate - scene.cadence), abs(scene.heart_rate - 2 * scene.cadence)) <= 1
    )
    locked = mark.cause == CADENCE_LOCK and on_cadence
    pulse.still = not locked and (not pulse.active or state.held_since <= pulse.start)
    if pulse.active and pulse.still and t - state.held_since >= _STILL:
        pulse.votes[FROZEN] += _STILL * max(mark.odds, 1.0) * 2
    if mark.cause == FROZEN:
        start = min(start, state.held_since)
    _flag(
        pulse,
        t,
        max(start, state.began),
        dt if pulse.active else dt + t - start,
        mark.cause,
        mark.odds,
    )


@compiled
def _watch_meter(
    state: Record, sample: Record, dt: float, screened: Record, mark: Record, has_meter: bool
) -> None:
    meter, scale, t = state.threads[METER], state.threads[METER_SCALE], sample.t
    if np.isnan(sample.power):
        if state.no_power == 0:
            state.last_power = t
        # Many meters fall silent when the cranks stop.
        state.no_power += dt if sample.cadence > 0 else 1e-3
        if state.no_power >= _GAP and state.meter_on and has_meter:
            _flag(meter, t, state.last_power, state.no_power, DROPOUT, _CERTAIN)
        return
    state.no_power, state.meter_on = 0.0, True
    if screened.flagged == NONE:
        meter.quiet += dt
    else:
        spike = screened.flagged == SPIKE
        lead, odds = (0.0, _SPIKE_ODDS) if spike else (float(state.suspect_for), _RULE_ODDS)
        _flag(meter, t, t - lead, dt if meter.active else dt + lead, screened.flagged, odds)
    state.suspect_for = 0.0 if screened.suspect == NONE else state.suspect_for + dt
    if not mark.scaled:
        scale.quiet += dt
        return
    start = t - mark.scale_lead
    if not scale.active:
        scale.whole = start - state.began < _FROM_THE_START and mark.scale_lead > 0
    _flag(scale, t, state.began if scale.whole else start, POINT + dt, SCALE, mark.scale_odds)
    scale.scale = mark.scale


@compiled
def _flag(thread: Record, t: float, start: float, seconds: float, cause: int, odds: float) -> None:
    if not thread.active:
        # Never dated back into the episode before, whose id it might then share.
        thread.start = t if start <= thread.end < t and thread.told else start
        thread.active, thread.told, thread.flagged, thread.odds = True, False, 0.0, odds
        for code in range(CODES):
            thread.votes[code] = 0.0
    thread.end, thread.quiet = max(t, thread.start), 0.0
    thread.flagged += seconds
    thread.odds = max(thread.odds, odds)
    thread.votes[cause] += max(odds, 1.0)


@compiled
def _tell(thread: Record, index: int, row: int, ending: bool, changes: Records, made: int) -> int:
    """An episode is opened once it is known for a point or for more, which takes a few seconds."""
    brief = thread.flagged <= POINT
    waiting = thread.still and thread.flagged <= _STILL
    if not thread.told and (ending or not (brief or waiting) or thread.quiet > 0):
        _write(changes[made], thread, index, row, _OPENED)
        thread.told = True
        made += 1
    if ending or thread.quiet >= (_POINT_QUIET if brief else QUIET):
        thread.whole &= ending
        _write(changes[made], thread, index, row, _CLOSED)
        thread.active = False
        made += 1
    return made


@compiled
def _write(change: Record, thread: Record, index: int, row: int, state: int) -> None:
    change.cause = NONE
    for code in range(CODES):
        if thread.votes[code] > thread.votes[change.cause]:
            change.cause = code
    change.row, change.state, change.thread, change.whole = row, state, index, thread.whole
    change.start, change.end, change.flagged = thread.start, thread.end, thread.flagged
    change.odds, change.scale = thread.odds, thread.scale
