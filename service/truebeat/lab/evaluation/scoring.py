"""What one view of one ride adds to the figures."""

import numpy as np
from scipy.stats import rankdata

from truebeat.compiled import runs
from truebeat.core.anomalies import Cause, Extent, Sensor, Verdict
from truebeat.core.samples import Results, Status
from truebeat.lab.evaluation.dead_meter import Regression, minute_error
from truebeat.lab.evaluation.shapes import Series
from truebeat.lab.evaluation.tally import CLEAN_COPIES, Tally, Trial
from truebeat.lab.evaluation.views import Episode, View
from truebeat.report.summary import durations, summarise

BAND = 1.645  # standard deviations either side that hold 90% of a normal distribution
CONFIDENCE_EDGES = (0.5, 0.7, 0.8, 0.9, 0.97)  # the bins narrow where most episodes are
IN_TIME = 15 * 60  # s of riding within which a wrong power scale should be flagged


def prediction_error(results: Results, column: str = "heart_rate_expected") -> float:
    return float(np.nanmean(np.abs(results[column] - results["heart_rate"])))


def _spearman(results: Results) -> float:
    present = ~np.isnan(results["heart_rate"])
    ranks = [rankdata(results[name][present]) for name in ("heart_rate", "heart_rate_expected")]
    return float(np.corrcoef(*ranks)[0, 1]) if np.ptp(ranks, axis=1).all() else 0.0


def score_clean(view: View) -> Tally:
    results, alarms = view.results, view.alarms()
    tally = Tally().add(
        rides=1,
        samples=len(results),
        hours=durations(results["t"]).sum() / 3600,
        alarms=len(alarms),
        heart_rate_alarms=sum(alarm.anomaly.sensor is Sensor.HEART_RATE for alarm in alarms),
        power_alarms=sum(alarm.anomaly.sensor is Sensor.POWER for alarm in alarms),
        flagged_runs=len(runs(view.flags(Sensor.HEART_RATE))[0]),
        flagged=np.count_nonzero(view.flags(Sensor.HEART_RATE) | view.flags(Sensor.POWER)),
        notes=len(view.notes()),
        wrong_verdicts=view.verdict is not Verdict.OK,
    )
    tally.note(
        error=prediction_error(results),
        error_no_power=prediction_error(results, "heart_rate_expected_no_power"),
        spearman=_spearman(results),
    )
    return tally


def _named(trial: Trial, view: View) -> Verdict:
    """The verdict, with a note on the whole ride counting as one where that is enough."""
    noted = trial.fault.note_is_enough and view.noted is trial.fault.sensor
    return Verdict(trial.fault.sensor.value) if noted else view.verdict


def score_detection(trial: Trial, view: View, clean: View) -> Tally:
    if trial.fault.extent is Extent.RIDE:
        return trial.count_verdict(_named(trial, view), _named(trial, clean))
    flags = view.flags(trial.fault.sensor)
    if trial.fault.kills_meter:
        flags = flags | view.power_found() & trial.inside
    return trial.count_flags(flags, clean.flags(trial.fault.sensor))


def score_fault(trial: Trial, view: View, clean: View) -> Tally:
    """`clean` is the same view of the ride without the fault."""
    tally = score_detection(trial, view, clean).add(rides=1)
    _score_repair(tally, trial, view)
    _score_episodes(tally, trial, view)
    _score_confidence(tally, trial, view, clean)
    _score_other_sensor(tally, trial, view, clean)
    if trial.fault.sensor is Sensor.POWER:
        shift = view.results["heart_rate_expected"] - clean.results["heart_rate_expected"]
        tally.note(expected_shift=np.abs(shift).max())
    if trial.pulse_wrong.any() and len(trial.to_repair):
        pulse = view.flags(Sensor.HEART_RATE)[trial.pulse_wrong]
        meter = view.results["power_status"][trial.to_repair] != Status.OK.value
        tally.add(pairs=1, both=min(pulse.mean(), meter.mean()) > 0.5)
    return tally


def score_dead_meter(trial: Trial, view: View, name: str, rival: Regression | None) -> Tally:
    """`name` is the view's. The rival needs a pulse, and earlier rides."""
    tally, samples, died = Tally(), trial.injection.samples, trial.injection.spans[-1].start
    watts = {"minute_error": view.results["power_clean"][died:]}
    if rival and not np.isnan(samples["heart_rate"]).all():
        watts["minute_error_regression"] = rival.watts(samples, died, name)
    for key, imputed in watts.items():
        if (error := minute_error(imputed, trial.truth[died:])) is not None:
            tally.note(**{key: error})
    return tally


def true_load(clean: View) -> float | None:
    return summarise(clean.results).before.training_load


def score_load(tally: Tally, view: View, load: float) -> None:
    summary = summarise(view.results)
    tally.note(
        load_before=abs((summary.before.training_load or 0) / load - 1),
        load_after=abs((summary.after.training_load or 0) / load - 1),
    )


def _score_repair(tally: Tally, trial: Trial, view: View) -> None:
    rows, sensor = trial.to_repair, trial.fault.sensor
    errors: Series = trial.errors(view.results[f"{sensor.value}_clean"][rows])
    before = trial.errors(trial.reading[rows])
    tally.add(to_repair=len(rows), repair=errors.sum(), unrepaired=before.sum())
    sd = view.results[f"{sensor.value}_sd"][rows]
    imputed = view.results[f"{sensor.value}_status"][rows] != Status.OK.value
    if sensor is Sensor.POWER:
        imputed &= sd > 0  # 0 means that no band was given
    covered = errors <= BAND * sd
    tally.add(imputed=imputed.sum(), covered=(covered & imputed).sum(), held=covered.sum())


def _shared(episode: Episode, span: slice) -> int:
    return int(min(episode.rows.stop, span.stop) - max(episode.rows.start, span.start))


def _score_episodes(tally: Tally, trial: Trial, view: View) -> None:
    fault = trial.fault
    matters = np.zeros(len(trial.truth), bool)
    matters[trial.to_repair] = True
    filled = np.isnan(trial.reading) & (view.results[f"{fault.sensor.value}_clean"] > 0)
    noticed = view.flags(fault.sensor) | filled & matters
    candidates = [
        each
        for each in view.episodes
        if each.anomaly.sensor is fault.sensor and (each.repaired or fault.note_is_enough)
    ]
    noted = view.covered(fault.sensor, repaired=False)
    for span in trial.injection.spans:
        if not matters[span].any():
            continue
        onset = int(np.argmax(matters[span]))
        met = [episode for episode in candidates if _shared(episode, span) > 0]
        tally.add(faults=1, found=bool(met), noted=bool(noted[span].any()))
        first_flag = max(int(np.argmax(noticed[span])) - onset, 0) if noticed[span].any() else None
        if first_flag is not None:
            tally.note(first_flag=first_flag)
        if fault.cause is Cause.SCALE:
            # A stray spike is no word about the scale, so only a scale episode stops this clock.
            told = [each.opened - span.start for each in met if each.anomaly.cause is Cause.SCALE]
            tally.add(in_time=bool(told) and min(told) <= IN_TIME)
            if told:
                tally.note(delay=max(min(told), 0))
        elif first_flag is not None:
            tally.note(delay=first_flag)
        if not met:
            continue
        main = max(met, key=lambda episode: _shared(episode, span)).anomaly
        tally.add(episodes=len(met), named=main.cause is fault.cause, **{f"as_{main.cause}": 1})
        if main.scale is not None and trial.injection.scale is not None:
            tally.note(scale_error=abs(main.scale / trial.injection.scale - 1))


def _score_confidence(tally: Tally, trial: Trial, view: View, clean: View) -> None:
    """An alarm is right when it overlaps the fault and names its sensor."""

    def count(alarm: Episode, weight: int, right: bool) -> None:
        bin_ = np.searchsorted(CONFIDENCE_EDGES, alarm.confidence, "right")
        tally.sums[f"alarms_{bin_}"] += weight
        tally.sums[f"stated_{bin_}"] += weight * alarm.confidence
        tally.sums[f"right_{bin_}"] += weight * right
        if alarm.anomaly.calibrated:
            tally.sums["shown"] += weight
            tally.sums[f"shown_over_{bin_}"] += weight * (alarm.confidence - right)

    for alarm in view.alarms():
        overlaps = bool(trial.inside[alarm.rows].any())
        count(alarm, 1, overlaps and alarm.anomaly.sensor is trial.fault.sensor)
    for alarm in clean.alarms():
        count(alarm, CLEAN_COPIES, False)


def _score_other_sensor(tally: Tally, trial: Trial, view: View, clean: View) -> None:
    """Blame that the fault brings on the sound sensor, beyond what the clean copy gets."""
    other = Sensor.POWER if trial.fault.sensor is Sensor.HEART_RATE else Sensor.HEART_RATE
    sound = ~clean.flags(other)
    if trial.injection.pulse_span is not None:
        sound[trial.injection.pulse_span] = False
    blamed = np.count_nonzero(view.flags(other) & sound)
    condemned = view.verdict is Verdict(other.value) and clean.verdict is not view.verdict
    tally.add(
        samples=len(trial.truth),
        blamed_seconds=blamed,
        blamed_rides=bool(blamed),
        blamed_rewritten=view.rewrites(other, sound),
        blamed_verdicts=condemned,
    )
