"""`GET RIDER/export`: all that is held on a rider, as a zip that is sent while it is made."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from truebeat.api.context import RIDER, RiderId, Service
from truebeat.api.exporting import Archive
from truebeat.api.problems import Problem, problems
from truebeat.store import listing, rides, seasons
from truebeat.store.connection import Store
from truebeat.store.seasons import StoredSeasons

router = APIRouter(tags=["riders"], responses=problems(404, 422, 503))

_ZIP = "application/zip"


@router.get(
    RIDER + "/export",
    response_class=StreamingResponse,
    responses={200: {"content": {_ZIP: {"schema": {"type": "string", "format": "binary"}}}}},
)
async def export_rider(service: Service, rider_id: RiderId) -> StreamingResponse:
    """The profile, the policy, the embeddings, the season, the corrections and each stored ride."""
    await service.catch_up(rider_id)
    known = await seasons.load(service.store, rider_id)
    if not known.rider.exists:
        raise Problem(404, f"there is no rider {rider_id}", field="rider_id")
    names = await listing.names_of(service.store, rider_id)
    headers = {
        "Content-Disposition": f'attachment; filename="{rider_id.replace(":", "-")}.zip"',
        "Cache-Control": "no-store",
    }
    return StreamingResponse(_pieces(service.store, known, names), headers=headers, media_type=_ZIP)


async def _pieces(store: Store, known: StoredSeasons, names: list[str]) -> AsyncIterator[bytes]:
    """One ride is in memory at a time. If Redis fails meanwhile, the answer breaks off."""
    archive = Archive(known)
    for name in names:
        if stored := await rides.load(store, store.partition(known.rider_id), name):
            yield await asyncio.to_thread(archive.add_ride, name.split("/")[1], stored)
    yield await asyncio.to_thread(archive.close)
