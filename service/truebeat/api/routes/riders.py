"""Routes about a rider: what is known of them, tokens to read it, and erasing it."""

from contextlib import suppress
from dataclasses import asdict

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.access import grant_of
from truebeat.api.context import RIDER, RiderId, Service
from truebeat.api.problems import Problem, problems
from truebeat.api.requests.bodies import read_options, takes
from truebeat.api.requests.payloads import ProfileChanges, TokenOptions
from truebeat.core.anomalies import Sensor
from truebeat.core.policy import Repair
from truebeat.core.riders import Embedding
from truebeat.core.sensors import Kind, SensorRecord
from truebeat.core.sports import Sport
from truebeat.events import Seconds
from truebeat.rider.reliability import HISTORY
from truebeat.store import riders
from truebeat.store.inbox import Erase

router = APIRouter(tags=["riders"], responses=problems(422, 503))


class Learned(BaseModel):
    rides_learned: int
    embedding: list[float] = Field(description="All zeros is the population's typical rider.")


class RecentRide(BaseModel):
    start: Seconds
    faulty_share: float = Field(description="Faulty or missing.")


class KnownSensor(BaseModel):
    """One device, over the rides that taught, in every sport."""

    sensor: Sensor
    id: str | None
    kind: Kind | None
    rides: int
    faulty_share: float = Field(description="Of its rides' time, that was faulty or missing.")
    missing_share: float = Field(description="The part of `faulty_share` that was missing.")
    recent: list[RecentRide] = Field(description="Its last 20 rides, the oldest first.")


class KnownMeter(KnownSensor):
    scale: float = Field(description="How it reads against the first meter, whose scale is 1.")
    scale_sd: float


class Rider(Learned):
    """`rides_learned` and `embedding` are cycling's, or for a non-cyclist, their own sport's."""

    rider_id: str
    mass: float | None
    ftp: float | None
    max_heart_rate: float | None
    resting_heart_rate: float | None
    repair: dict[Sensor, Repair]
    sensitivity: float | None = Field(description="Null for the deployment's.")
    sports: dict[Sport, Learned]
    sensors: list[KnownMeter | KnownSensor] = Field(description="Those with an id.")
    unnamed_sensors: list[KnownSensor] = Field(description="The rides that gave none, together.")
    warnings: list[str] = Field([], description="What was ignored.")


class Token(BaseModel):
    token: str
    rider_id: str
    expires_at: int = Field(description="Unix seconds.")
    warnings: list[str] = Field([], description="What was ignored.")


@router.get(RIDER, responses=problems(404))
async def get_rider(service: Service, rider_id: RiderId) -> Rider:
    """The rider's profile, and what their rides have taught."""
    await service.catch_up(rider_id)
    return await _rider(service, rider_id)


@router.put(RIDER, responses=problems(413, 415), openapi_extra=takes(ProfileChanges))
async def put_rider(request: Request, service: Service, rider_id: RiderId) -> Rider:
    """Set any of the profile and the policy. They apply to rides that begin afterwards."""
    given, warnings = await read_options(request, ProfileChanges)
    changes = given.model_dump(exclude_unset=True, mode="json")
    repair = changes.pop("repair", {})
    for sensor, value in (dict.fromkeys(Sensor) if repair is None else repair).items():
        changes[riders.repair_field(Sensor(sensor))] = value
    profile = asdict((await riders.load(service.store, rider_id)).profile) | changes
    resting, maximum = profile["resting_heart_rate"], profile["max_heart_rate"]
    if resting is not None and maximum is not None and resting >= maximum:
        raise Problem(422, "expected less than max_heart_rate", field="resting_heart_rate")
    await riders.update(service.store, rider_id, changes)
    return (await _rider(service, rider_id)).model_copy(update={"warnings": warnings})


@router.delete(RIDER, status_code=204, response_class=Response)
async def delete_rider(service: Service, rider_id: RiderId) -> None:
    """Erase the rider and their rides, with every sample accepted before this."""
    await service.order(rider_id, Erase(rider_id))


@router.post(
    RIDER + "/tokens",
    responses=problems(413, 415),
    openapi_extra=takes(TokenOptions, required=False),
)
async def create_token(
    request: Request, response: Response, service: Service, rider_id: RiderId
) -> Token:
    """A short-lived credential for a browser or a phone. It reaches this rider alone."""
    options, warnings = await read_options(request, TokenOptions)
    token, expires = service.credentials.issue(
        grant_of(request), rider_id, options.ttl, corrections=options.corrections
    )
    response.headers["Cache-Control"] = "no-store"
    return Token(token=token, rider_id=rider_id, expires_at=expires, warnings=warnings)


async def _rider(service: Service, rider_id: str) -> Rider:
    stored = await riders.load(service.store, rider_id)
    if not stored.exists:
        raise Problem(404, f"there is no rider {rider_id}", field="rider_id")
    embeddings = {}
    for sport in Sport:
        with suppress(ValueError):  # a worker, too, takes one that it cannot read for the prior
            if embedding := stored.embedding(sport):
                embeddings[sport] = embedding
    sports = {sport: _learned(each) for sport, each in embeddings.items() if each.rides_learned}
    devices: dict[object, list[SensorRecord]] = {}
    for record in (record for each in embeddings.values() for record in each.sensors):
        devices.setdefault((record.sensor, record.id or (record.kind,)), []).append(record)
    sensors = [_known(records) for records in devices.values()]
    return Rider(
        rider_id=rider_id,
        repair={sensor: stored.policy.of(sensor) for sensor in Sensor},
        sensitivity=stored.policy.sensitivity,
        sports=sports,
        sensors=[sensor for sensor in sensors if sensor.id is not None],
        unnamed_sensors=[sensor for sensor in sensors if sensor.id is None],
        **dict(next(iter(sports.values()), _learned(Embedding()))),
        **asdict(stored.profile),
    )


def _known(records: list[SensorRecord]) -> KnownSensor:
    """From one device's records in each sport, cycling first."""
    first, missing = records[0], sum(record.missing_seconds for record in records)
    seconds = (missing + sum(record.seconds for record in records)) or 1
    recent = sorted(ride for record in records for ride in record.history)[-HISTORY:]
    known = KnownSensor(
        sensor=first.sensor,
        id=first.id,
        kind=next((record.kind for record in records if record.kind), None),
        rides=sum(record.rides for record in records),
        faulty_share=round((missing + sum(each.faulty_seconds for each in records)) / seconds, 4),
        missing_share=round(missing / seconds, 4),
        recent=[RecentRide(start=t, faulty_share=round(share, 4)) for t, share in recent],
    )
    if first.scale is None or first.scale_sd is None:
        return known
    return KnownMeter(**dict(known), scale=round(first.scale, 3), scale_sd=round(first.scale_sd, 3))


def _learned(embedding: Embedding) -> Learned:
    return Learned(rides_learned=embedding.rides_learned, embedding=embedding.vector)
