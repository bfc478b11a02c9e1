"""What a request's `Accept` and `Prefer` headers ask for."""

import re
from contextlib import suppress

from fastapi import Request, Response

from truebeat.api.prefix import prefix_of
from truebeat.formats.originals import Format

JSON, CSV = "application/json", "text/csv"
COPIES = {
    Format.FIT: "application/vnd.ant.fit",
    Format.TCX: "application/vnd.garmin.tcx+xml",
    Format.GPX: "application/gpx+xml",
}
REPAIRED = "Truebeat-Repaired"  # a header: how many readings a repaired copy has changed
_ASYNC = "respond-async"


def wants(request: Request, media_type: str) -> bool:
    """Whether it is asked for by name, and no less than JSON is."""
    weights = {}
    for entry in ",".join(request.headers.getlist("accept")).lower().split(","):
        name, weight = entry.partition(";")[0].strip(), re.search(r";\s*q=([\d.]+)", entry)
        with suppress(ValueError):
            weights[name] = float(weight[1]) if weight else 1.0
    return weights.get(media_type, 0) >= max(weights.get(JSON, 0), 0.001)


def prefers_async(request: Request) -> bool:
    preferences = ",".join(request.headers.getlist("prefer")).lower().split(",")
    return any(each.partition(";")[0].strip() == _ASYNC for each in preferences)


def queued(request: Request, rider_id: str, ride_id: str, body: str) -> Response:
    location = f"{prefix_of(request)}/v1/riders/{rider_id}/rides/{ride_id}"
    return Response(body, 202, {"Location": location, "Preference-Applied": _ASYNC}, JSON)


def download(content: bytes, media_type: str, name: str) -> Response:
    """`name` is made of an id, which holds no quote."""
    disposition = f'attachment; filename="{name.replace(":", "-")}"'
    return Response(content, headers={"Content-Disposition": disposition}, media_type=media_type)
