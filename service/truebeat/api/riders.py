"""Routes about a rider: what is known of them, tokens to read it, and erasing it."""

from contextlib import suppress
from dataclasses import asdict

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from truebeat.api.access import grant_of
from truebeat.api.bodies import read_options, takes
from truebeat.api.context import RIDER, RiderId, Service
from truebeat.api.payloads import ProfileChanges, TokenOptions
from truebeat.api.problems import Problem, problems
from truebeat.riders import Embedding
from truebeat.samples import Sport
from truebeat.store import riders

router = APIRouter(tags=["riders"], responses=problems(422, 503))


class Learned(BaseModel):
    rides_learned: int
    embedding: list[float] = Field(description="All zeros is the population's typical rider.")


class Rider(Learned):
    """`rides_learned` and `embedding` are cycling's, or for a non-cyclist, their own sport's."""

    rider_id: str
    mass: float | None
    ftp: float | None
    max_heart_rate: float | None
    resting_heart_rate: float | None
    sports: dict[Sport, Learned]


class Token(BaseModel):
    token: str
    rider_id: str
    expires_at: int = Field(description="Unix seconds.")


@router.get(RIDER, responses=problems(404))
async def get_rider(service: Service, rider_id: RiderId) -> Rider:
    """The rider's profile, and what their rides have taught."""
    await service.catch_up(rider_id)
    return await _rider(service, rider_id)


@router.put(RIDER, responses=problems(413), openapi_extra=takes(ProfileChanges))
async def put_rider(request: Request, service: Service, rider_id: RiderId) -> Rider:
    """Set any of the profile's fields. They apply to rides that begin afterwards."""
    changes = (await read_options(request, ProfileChanges)).model_dump(exclude_unset=True)
    profile = asdict((await riders.load(service.store, rider_id)).profile) | changes
    resting, maximum = profile["resting_heart_rate"], profile["max_heart_rate"]
    if resting is not None and maximum is not None and resting >= maximum:
        raise Problem(422, "expected less than max_heart_rate", field="resting_heart_rate")
    await riders.update_profile(service.store, rider_id, changes)
    return await _rider(service, rider_id)


@router.delete(RIDER, status_code=204, response_class=Response)
async def delete_rider(service: Service, rider_id: RiderId) -> None:
    """Erase the rider and their rides, with every sample accepted before this."""
    await service.erase(rider_id)


@router.post(
    RIDER + "/tokens", responses=problems(413), openapi_extra=takes(TokenOptions, required=False)
)
async def create_token(
    request: Request, response: Response, service: Service, rider_id: RiderId
) -> Token:
    """A short-lived credential for a browser or a phone. It reads this rider and nothing else."""
    options = await read_options(request, TokenOptions)
    token, expires = service.credentials.issue(grant_of(request), rider_id, options.ttl)
    response.headers["Cache-Control"] = "no-store"
    return Token(token=token, rider_id=rider_id, expires_at=expires)


async def _rider(service: Service, rider_id: str) -> Rider:
    stored = await riders.load(service.store, rider_id)
    if not stored.exists:
        raise Problem(404, f"there is no rider {rider_id}", field="rider_id")
    sports = {}
    for sport in Sport:
        with suppress(ValueError):  # a worker, too, takes one that it cannot read for the prior
            if embedding := stored.embedding(sport):
                sports[sport] = _learned(embedding)
    main = next(iter(sports.values()), _learned(Embedding()))
    return Rider(rider_id=rider_id, sports=sports, **dict(main), **asdict(stored.profile))


def _learned(embedding: Embedding) -> Learned:
    return Learned(rides_learned=embedding.rides_learned, embedding=embedding.vector)
