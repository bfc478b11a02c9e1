"""Plain FastAPI, to measure against. `python -m loadtest.baselines PORT` serves it."""

import gc
import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Sample(BaseModel):
    t: float
    heart_rate: float | None = None
    power: float | None = None
    cadence: float | None = None
    speed: float | None = None
    altitude: float | None = None
    grade: float | None = None
    temperature: float | None = None


class Ride(BaseModel):
    rider_id: str
    ride_id: str
    samples: list[Sample]


class Rides(BaseModel):
    rides: list[Ride]


@app.post("/v1/riders/{rider_id}/rides/{ride_id}/samples", status_code=202)
async def bare(rider_id: str, ride_id: str) -> dict[str, int]:
    """Does nothing, not even read the body."""
    return {"accepted": 1}


@app.post("/v1/samples", status_code=202)
async def validate_only(body: Rides) -> dict[str, int]:
    return {"accepted": len(body.rides)}


if __name__ == "__main__":
    gc.freeze()  # or collections would visit all that the imports made, which `serve` avoids too
    uvicorn.run(app, port=int(sys.argv[1]), access_log=False, proxy_headers=False)
