"""A ride's report, put together from its results and its anomalies."""

from collections.abc import Iterable
from dataclasses import asdict

from truebeat.core.anomalies import Anomaly, Cause, Detail, Sensor, Verdict
from truebeat.core.corrections import UNCORRECTED, Corrections
from truebeat.core.riders import Profile
from truebeat.core.samples import Results, is_in_future
from truebeat.core.sensors import UNNAMED, SensorRecord, Sensors
from truebeat.core.sports import Sport
from truebeat.events import Correction, Episode, Evidence, NamedSensors, Report, RideStatus
from truebeat.report.explanations import explain
from truebeat.report.findings import findings
from truebeat.report.quality import assess
from truebeat.report.summary import summarise

SET_ASIDE = "The detector failed on this ride. Its readings are kept, but not all were judged."
REPEATED = "the same recording has come before; it is learned from once"
IN_FUTURE = "the ride is dated in the future, so its date is not used; check the device's clock"
NOTHING_TO_RESTORE = (
    "a rejected gap has no readings to restore, so it is still missing; it gets no imputed watts, "
    "and no longer counts in its sensor's record"
)


def episode(anomaly: Anomaly) -> Episode:
    fields = asdict(anomaly)
    del fields["update"]
    if found := anomaly.evidence:
        reading, expected = (
            None if mean is None else round(mean, 1) for mean in (found.reading, found.expected)
        )
        fields["evidence"] = Evidence(reading=reading, expected=expected, signs=list(found.signs))
    return Episode(**fields, calibrated=anomaly.calibrated, description=explain(anomaly))


def build_report(
    rider_id: str,
    ride_id: str,
    status: RideStatus,
    results: Results,
    anomalies: Iterable[Anomaly],
    verdict: Verdict,
    profile: Profile | None = None,
    *,
    sport: Sport = Sport.CYCLING,
    warnings: Iterable[str] = (),
    sensors: Sensors = UNNAMED,
    records: Iterable[SensorRecord] = (),
    noted: Sensor | None = None,
    model: str | None = None,
    corrections: Corrections = UNCORRECTED,
) -> Report:
    """The report of a ride whose `results` are in order of `t`.

    `records` are those of the rider's sensors before this ride.
    """
    judged, anomalies = len(results) > 0, list(anomalies)
    warnings = list(warnings)
    if judged and is_in_future(results["t"][len(results) // 2]):
        warnings.append(IN_FUTURE)
    if any(map(_is_gap, corrections.rejected)):
        warnings.append(NOTHING_TO_RESTORE)
    return Report(
        rider_id=rider_id,
        ride_id=ride_id,
        status=status,
        samples=len(results),
        verdict=verdict,
        anomalies=[episode(anomaly) for anomaly in anomalies],
        sport=sport,
        start=float(results["t"][0]) if judged else None,
        end=float(results["t"][-1]) if judged else None,
        summary=summarise(results, profile) if judged else None,
        warnings=warnings,
        quality=assess(results, anomalies, verdict, sensors, list(records)),
        findings=findings(results, anomalies),
        sensors=NamedSensors.of(sensors),
        noted=noted,
        model=model,
        corrections=[
            Correction(**dict(episode(each)), action=action)
            for action, each in corrections.in_order()
        ],
    )


def _is_gap(anomaly: Anomaly) -> bool:
    return anomaly.cause is Cause.DROPOUT and anomaly.detail is not Detail.ZEROS
