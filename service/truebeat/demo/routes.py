"""The two routes behind the page's fault buttons. Only the demo's server has them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI
from pydantic import BaseModel

from truebeat.api.problems import Problem
from truebeat.demo.cast import BREAKAGES
from truebeat.demo.show import Show
from truebeat.simulation import Fault


class Injection(BaseModel):
    rider_id: str
    fault: Fault


@asynccontextmanager
async def _show_buttons(app: FastAPI) -> AsyncIterator[None]:
    app.state.demo = True
    yield


def router(show: Show) -> APIRouter:
    routes = APIRouter(prefix="/v1/demo", include_in_schema=False, lifespan=_show_buttons)

    @routes.get("")
    def state() -> dict[str, object]:
        rides = list(show.live.values())
        return {
            "note": show.note,
            "faults": [{"name": name, "label": each.label} for name, each in BREAKAGES.items()],
            "rides": [{"rider_id": ride.rider_id, "ride_id": ride.ride_id} for ride in rides],
        }

    @routes.post("/faults")
    def inject(injection: Injection) -> dict[str, str]:
        ride = show.live.get(injection.rider_id)
        if ride is None:
            raise Problem(404, "The demo is streaming no ride of this rider.", field="rider_id")
        try:
            return {"message": ride.break_sensor(injection.fault)}
        except ValueError as error:
            raise Problem(409, f"Not injected: {error}.", field="fault") from error

    return routes
