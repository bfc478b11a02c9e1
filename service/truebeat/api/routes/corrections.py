"""Routes by which a person has the last word on an episode of a finished ride."""

from typing import Annotated

from fastapi import APIRouter, Path

from truebeat.api.context import RIDE, RideId, RiderId, Service
from truebeat.api.problems import Problem, problems
from truebeat.api.reports import last_report
from truebeat.core.anomalies import Action, standing
from truebeat.events import Report
from truebeat.store.inbox import Correct
from truebeat.store.keys import ride_name

router = APIRouter(tags=["rides"], responses=problems(404, 409, 422, 503))

_ANOMALY = RIDE + "/anomalies/{anomaly_id}"
_AnomalyId = Annotated[str, Path(max_length=256)]


@router.post(_ANOMALY + "/reject")
async def reject_anomaly(
    service: Service, rider_id: RiderId, ride_id: RideId, anomaly_id: _AnomalyId
) -> Report:
    """Say that an episode was a false alarm.

    A repair's readings are restored, a note is withdrawn, and the same alarm grows less likely
    for that sensor. A gap has no readings to restore, and the report's warnings then say so.
    """
    return await _correct(service, rider_id, ride_id, anomaly_id, Action.REJECT)


@router.post(_ANOMALY + "/accept")
async def accept_anomaly(
    service: Service, rider_id: RiderId, ride_id: RideId, anomaly_id: _AnomalyId
) -> Report:
    """Say that an episode was a fault. A note is repaired, and a rejection is undone."""
    return await _correct(service, rider_id, ride_id, anomaly_id, Action.ACCEPT)


@router.delete(_ANOMALY + "/correction")
async def undo_correction(
    service: Service, rider_id: RiderId, ride_id: RideId, anomaly_id: _AnomalyId
) -> Report:
    """Leave an episode as it was before it was accepted or rejected."""
    return await _correct(service, rider_id, ride_id, anomaly_id, None)


async def _correct(
    service: Service, rider_id: str, ride_id: str, anomaly_id: str, action: Action | None
) -> Report:
    await service.order(rider_id, Correct(ride_name(rider_id, ride_id), anomaly_id, action))
    stored = await service.stored(rider_id, ride_id)
    facts = stored.facts
    if not facts.finished:
        raise Problem(409, "the ride is live; finish it first", field="ride_id")
    try:
        done = (
            facts.corrections.after(action, anomaly_id, standing(stored.said)) == facts.corrections
        )
    except KeyError:
        done = None
    if facts.set_aside and not done:
        raise Problem(409, "the detector failed on this ride", field="ride_id")
    # An episode that today's model does not find stays away when its correction is undone.
    undone = action is None and any(change.anomaly_id == anomaly_id for change in stored.said)
    if done is None and not undone:
        raise Problem(404, "the ride has no such anomaly", field="anomaly_id")
    return last_report(stored)
