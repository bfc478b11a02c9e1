"""The final view: a second look at a whole ride, and its verdict."""

from dataclasses import dataclass, replace

import numpy as np

from truebeat.anomalies import Anomaly, Extent, Sensor, State, Verdict
from truebeat.compiled import Floats, Records, runs
from truebeat.detection.causes import CODES, FROZEN, HALF, NONE, SPIKE, UNKNOWN
from truebeat.detection.episodes import EPISODES, PULSE, follow_episodes, to_anomaly
from truebeat.detection.intake import Intake, take_in
from truebeat.detection.judge import Judge
from truebeat.detection.miscaling import clear_edges, wrong_scales
from truebeat.detection.repair import repair
from truebeat.detection.scene import POSSIBLE_HEART_RATE, compose
from truebeat.detection.tracker import TRACE, TRACK, smooth, track
from truebeat.model.effort import SPORTS, Effort
from truebeat.model.learner import Doubt
from truebeat.model.predictor import Predictor, new_dynamics
from truebeat.samples import RESULT, Results, Samples

WHOLE = 0.65  # share of a ride that a sensor must be wrong for, to be its verdict
_SHORTEST_JUDGED = 120.0  # s; a scrap of a ride gets no verdict
_LULL = 30  # samples; a good stretch this short, after a fault this long, is not believed
_MARGIN = 3  # samples beside a fault that do not anchor its repair: faults fade in and out


@dataclass(frozen=True, slots=True)
class Look:
    results: Results
    anomalies: list[Anomaly]
    verdict: Verdict
    effort: Effort
    teaching: Floats  # heart rate that the embedding may learn from, NaN elsewhere
    doubt: Doubt


def look_back(predictor: Predictor, judge: Judge, outlook: Records, samples: Samples) -> Look:
    """`samples` are merged, and there is one at least."""
    sport = SPORTS[outlook["sport"][0]]
    intake = take_in(samples, sport)
    scenes = as_sent = stage(predictor, outlook, intake)
    marks = judge.mark_final(outlook, scenes)
    spans = (
        wrong_scales(predictor, judge, outlook, intake, scenes, marks)
        if outlook["knows_meter"][0]
        else []
    )
    scale, odds = np.ones(len(samples)), np.zeros(len(samples))
    for span, finding in spans:
        scale[span], odds[span] = finding.scale, finding.odds - judge.verdict_odds + 1
    if spans:
        # Judged again against the corrected power, so that a bad meter gets no strap blamed.
        scenes = stage(predictor, outlook, take_in(samples, sport, scale))
        marks = judge.mark_final(outlook, scenes)
        clear_edges(marks, scale)
    marks["scaled"], marks["scale"], marks["scale_odds"] = scale != 1, scale, odds
    marks["lead"] = marks["scale_lead"] = 0
    _flag_whole_holds(marks, scenes)
    _settle_anchors(marks)
    _flag_from_first_suspicion(intake.screened)

    counts = np.array([len(samples)])
    traces, results = np.empty(len(samples), TRACE), np.zeros(len(samples), RESULT)
    track(np.zeros(1, TRACK), outlook, scenes, marks, counts, judge.tuning, traces)
    smooth(traces)
    repair(samples, as_sent, intake.screened, marks, traces, judge.tuning, results)

    verdict = _verdict(samples, marks, intake.effort.seconds)
    changes = follow_episodes(
        np.zeros(1, EPISODES), outlook, samples, scenes, intake.screened, marks, counts, ending=True
    )
    anomalies = _anomalies(changes, judge, verdict)
    return Look(results, anomalies, verdict, intake.effort, *_teaching(samples, marks, verdict))


def stage(predictor: Predictor, outlook: Records, intake: Intake) -> Records:
    """A whole ride's scenes."""
    return compose(
        intake.samples, intake.dt, predictor.advance(new_dynamics(), outlook, intake.effort)
    )


def _flag_whole_holds(marks: Records, scenes: Records) -> None:
    """A reading that proved frozen was frozen from its first repeat."""
    frozen = marks["cause"] == FROZEN
    if frozen.any():
        repeats = np.diff(scenes["heart_rate"], prepend=np.nan) == 0
        hold = np.cumsum(~repeats)
        whole = repeats & np.isin(hold, hold[frozen & repeats])
        marks["cause"][whole], marks["trusted"][whole] = FROZEN, False


def _settle_anchors(marks: Records) -> None:
    """Keep doubtful seconds from anchoring a repair: the edges of a fault, and its lulls."""
    for start, end in zip(*runs(marks["cause"] != NONE), strict=True):
        if end - start > 4 * _MARGIN:
            marks["trusted"][max(start - _MARGIN, 0) : end + _MARGIN] = False
            marks["doubled"][start:end] &= np.mean(marks["cause"][start:end] == HALF) > 0.5
    rows = np.flatnonzero(marks["cause"] != NONE)
    for before in np.flatnonzero((np.diff(rows) > 1) & (np.diff(rows) <= _LULL)):
        if before >= _LULL and rows[before] - rows[before - _LULL] == _LULL:
            marks["trusted"][rows[before] : rows[before + 1]] = False


def _flag_from_first_suspicion(screened: Records) -> None:
    for start, end in zip(*runs(screened["suspect"] != NONE), strict=True):
        run = screened[start:end]
        sure = np.isin(run["suspect"], run["flagged"])
        run["flagged"][sure] = run["suspect"][sure]


def _verdict(samples: Samples, marks: Records, seconds: Floats) -> Verdict:
    for verdict, wrong in (
        (Verdict.HEART_RATE, marks["cause"] != NONE),
        (Verdict.POWER, marks["scaled"]),
    ):
        read = seconds[~np.isnan(samples[verdict.value])].sum()
        if read >= _SHORTEST_JUDGED and seconds @ wrong > WHOLE * read:
            return verdict
    return Verdict.OK


def _anomalies(changes: Records, judge: Judge, verdict: Verdict) -> list[Anomaly]:
    """Closed episodes by start. The faults behind a verdict on heart rate are told as one."""
    closed = [
        (change["thread"], anomaly)
        for change in changes
        if (anomaly := to_anomaly(change, judge.final_thresholds)).state is State.CLOSED
    ]
    anomalies = [
        anomaly
        for thread, anomaly in closed
        if thread != PULSE or verdict is not Verdict.HEART_RATE
    ]
    if verdict is Verdict.HEART_RATE:
        pulse = [anomaly for thread, anomaly in closed if thread == PULSE]
        longest = max(pulse, key=_duration)
        whole = replace(
            longest, anomaly_id=pulse[0].anomaly_id, start=pulse[0].start, end=pulse[-1].end
        )
        anomalies.append(replace(whole, extent=Extent.RIDE))
    if verdict is Verdict.POWER:
        anomalies = [
            replace(anomaly, extent=Extent.RIDE)
            if anomaly.sensor is Sensor.POWER and anomaly.scale
            else anomaly
            for anomaly in anomalies
        ]
    return sorted(anomalies, key=lambda anomaly: anomaly.start)


def _duration(anomaly: Anomaly) -> float:
    return (anomaly.end or anomaly.start) - anomaly.start


def _teaching(samples: Samples, marks: Records, verdict: Verdict) -> tuple[Floats, Doubt]:
    heart_rate = samples["heart_rate"]
    if verdict is not Verdict.HEART_RATE:
        # A wrong scale for the whole ride may be a new meter, so that ride is kept, in doubt.
        kept = (marks["trusted"] != 0) & ((marks["scaled"] == 0) | (verdict is Verdict.POWER))
        return np.where(
            kept, heart_rate, np.nan
        ), Doubt.METER if verdict is Verdict.POWER else Doubt.NONE
    cause = 1 + int(np.bincount(marks["cause"], minlength=CODES)[1:].argmax())
    # A reading that followed cadence or stood still is never the rider's new normal.
    kept = np.isin(marks["cause"], (NONE, cause)) & (cause in (HALF, SPIKE, UNKNOWN))
    kept &= heart_rate == heart_rate.clip(*POSSIBLE_HEART_RATE)
    return np.where(kept, heart_rate, np.nan), Doubt.HALVED if cause == HALF else Doubt.PULSE
