"""The report of a stored ride, whether it is live or finished."""

from dataclasses import replace

from truebeat.core.anomalies import Anomaly, Extent, Sensor, State, Verdict, standing
from truebeat.core.riders import Profile
from truebeat.core.samples import Results, Status
from truebeat.events import Report, RideStatus
from truebeat.report.building import SET_ASIDE, build_report
from truebeat.report.coverage import rows_of, under
from truebeat.store.rides import StoredRide

# Rewritten readings that may belong to an episode that is about to open. Only power can have a
# second episode inside a note.
_UNTOLD = {Sensor.HEART_RATE: 0, Sensor.POWER: 5}


def live_report(rider_id: str, ride_id: str, stored: StoredRide, profile: Profile) -> Report:
    results = stored.history().live_view()
    said = _said_live(stored, results) if stored.facts.finished else stored.said
    anomalies = [_up_to_date(each, said, results) for each in standing(said)]
    whole = [each for each in anomalies if each.extent is Extent.RIDE and each.end is None]
    blamed = [Verdict(each.sensor.value) for each in whole if each.repaired]
    noted = [each.sensor for each in whole if not each.repaired]
    report = build_report(
        rider_id,
        ride_id,
        RideStatus.LIVE,
        results,
        anomalies,
        blamed[-1] if blamed else Verdict.OK,
        profile,
        sport=stored.facts.sport,
        warnings=[SET_ASIDE] if stored.facts.set_aside else [],
        sensors=stored.facts.sensors,
        noted=noted[-1] if noted else None,
        model=stored.facts.model,
    )
    return report.model_copy(update={"quality": None}) if stored.facts.set_aside else report


def _said_live(stored: StoredRide, results: Results) -> list[Anomaly]:
    """A finished ride's anomaly changes, less those of its finishes and corrections."""
    said = stored.said.copy()
    for first, end in reversed(stored.facts.hindsight):
        del said[first:end]
    if stored.facts.hindsight:
        return said
    # An earlier release finished it. Each episode that flagged live is given as it first closed.
    live: list[Anomaly] = []
    closed: set[str] = set()
    for change in said:
        if change.state is not State.RETRACTED and change.anomaly_id not in closed:
            live.append(change)
            closed |= {change.anomaly_id} if change.state is State.CLOSED else set()
    flagged = {s: results[f"{s.value}_status"] != Status.OK.value for s in Sensor}
    seen = {
        a.anomaly_id for a in standing(live) if flagged[a.sensor][rows_of(a, results["t"])].any()
    }
    return [change for change in live if change.anomaly_id in seen]


def _up_to_date(episode: Anomaly, said: list[Anomaly], results: Results) -> Anomaly:
    """An open note may have begun to rewrite readings up to a minute before it says so."""
    if episode.repaired or episode.end is not None:
        return episode
    t, sensor = results["t"], episode.sensor
    latest = {change.anomaly_id: change for change in said if change.sensor is sensor}
    repairs = (change for change in latest.values() if change.repaired)
    rewritten = results[f"{sensor.value}_status"] == Status.ANOMALOUS.value
    its_own = rewritten & under([episode], t) & ~under(repairs, t)
    return replace(episode, repaired=True) if its_own.sum() > _UNTOLD[sensor] else episode


def last_report(stored: StoredRide) -> Report:
    """As of the ride's last finish. One of format 1 gains what has been added since."""
    assert stored.report is not None
    report = Report.model_validate_json(stored.report)
    if report.quality is not None or report.summary is None or not stored.facts.finished:
        return report
    given = report.summary.max_heart_rate_source == "profile"
    return build_report(
        report.rider_id,
        report.ride_id,
        report.status,
        stored.final_view()[0],
        standing(stored.said),
        report.verdict,
        Profile(max_heart_rate=report.summary.max_heart_rate if given else None),
        sport=report.sport,
        warnings=report.warnings,
    )
