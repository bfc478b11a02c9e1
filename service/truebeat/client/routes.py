"""The service's routes, as steps that either kind of client runs."""

import os
import sys
import warnings
from collections.abc import Awaitable, Callable, Iterable, Mapping
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, Literal, Required, TypeAlias, TypedDict
from urllib.parse import quote, urlencode

import httpx
import msgspec

from truebeat.client.connection import Retries, ServiceError, ServiceWarning
from truebeat.client.effects import Call, Request, Steps
from truebeat.core.sports import Sport
from truebeat.events import ListedRide, Report

REQUEST_SAMPLES = 10_000  # half of what every service takes in one request
TIMEOUT = httpx.Timeout(120.0, connect=5.0)  # s; finishing waits for the whole ride's judgement
_JSON = "application/json"
_COPIES = "application/vnd.ant.fit, application/vnd.garmin.tcx+xml, application/gpx+xml"
_PAGE = 1000  # rides


class Sample(TypedDict, total=False):
    """One moment of a ride. A reading that is absent, None or NaN is missing."""

    t: Required[float | str | datetime]
    heart_rate: float | None
    power: float | None
    cadence: float | None
    speed: float | None
    altitude: float | None
    grade: float | None
    temperature: float | None


Key: TypeAlias = str | Callable[[], str] | Callable[[], Awaitable[str]] | None
File: TypeAlias = bytes | str | os.PathLike[str]
# As a request has them: {"heart_rate": {"id": "...", "kind": "strap"}, "power": {"id": "..."}}
Sensors: TypeAlias = Mapping[str, Mapping[str, str]]


class Routes:
    def __init__(self, url: str, key: Key, patience: float) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!r} is not a URL: {error}") from error
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError(f"expected a URL such as http://127.0.0.1:8000, got {url!r}")
        self.url, self.patience, self._key = str(address).rstrip("/"), patience, key

    def send(
        self,
        rider_id: str,
        ride_id: str,
        samples: Iterable[Sample] | Mapping[str, Iterable[Any]],
        sport: Sport | None = None,
        *,
        sensors: Sensors | None = None,
    ) -> Steps[int]:
        """Send any number of one ride's samples, as rows or as a mapping of columns.

        Returns how many the service accepted.
        """
        accepted = 0
        for part in _parts(samples):
            accepted += yield from self.post_rides([ride(rider_id, ride_id, part, sport, sensors)])
        return accepted

    def finish(self, rider_id: str, ride_id: str, *, learn: bool = True) -> Steps[Report]:
        """End a ride, and get its final report. With `learn`, it teaches the rider's embedding."""
        path = _path(rider_id, ride_id) + "/finish"
        return Report.model_validate((yield from self._json("POST", path, {"learn": learn})))

    def upload(
        self,
        rider_id: str,
        ride_id: str,
        file: File,
        *,
        learn: bool = True,
        replace: bool = False,
        sport: Sport | None = None,
        start: float | datetime | None = None,
        sensors: Sensors | None = None,
        store: bool = True,
    ) -> Steps[Report]:
        """Judge a ride file, given by its path or its bytes, as one finished ride.

        With `replace`, what the ride held and taught before is taken back first. `start` dates a
        file that has only elapsed times. Without `store`, the ride is judged as this rider's, and
        nothing is kept or taught.
        """
        pulse, meter = ((sensors or {}).get(name, {}) for name in ("heart_rate", "power"))
        query = _query(
            learn=learn,
            replace=replace or None,
            store=None if store else False,
            sport=sport,
            start=start.isoformat() if isinstance(start, datetime) else start,
            heart_rate_sensor=pulse.get("id"),
            heart_rate_kind=pulse.get("kind"),
            power_sensor=meter.get("id"),
        )
        path, content = f"{_path(rider_id, ride_id)}/file{query}", (yield from _content(file))
        return Report.model_validate((yield from self._json("PUT", path, content)))

    def repair(
        self, rider_id: str, ride_id: str, file: File, *, learn: bool = True, store: bool = True
    ) -> Steps[bytes]:
        """As `upload`, for a FIT, TCX or GPX file. Returns its repaired copy."""
        query = _query(learn=learn, store=None if store else False)
        path, content = f"{_path(rider_id, ride_id)}/file{query}", (yield from _content(file))
        return (yield from self._request("PUT", path, content, _COPIES)).content

    def report(
        self, rider_id: str, ride_id: str, view: Literal["live", "final"] | None = None
    ) -> Steps[Report]:
        """With the view `live`, a finished ride's report as it stood before the finish."""
        path = _path(rider_id, ride_id) + (_query(view=view) if view else "")
        return Report.model_validate((yield from self._json("GET", path)))

    def results(
        self, rider_id: str, ride_id: str, view: Literal["live", "final"] = "live"
    ) -> Steps[dict[str, list[Any]]]:
        """A ride's judged samples as equal-length columns, named as in a sample event."""
        return (yield from self._json("GET", f"{_path(rider_id, ride_id)}/samples?view={view}"))

    def rides(
        self,
        rider_id: str | None = None,
        *,
        status: Literal["live", "finished"] | None = None,
        since: float | None = None,
    ) -> Steps[list[ListedRide]]:
        """Every stored ride that fits, each once. `since` is when it last changed."""
        found: dict[tuple[str, str], object] = {}
        cursor = None
        while True:
            query = _query(
                rider_id=rider_id, status=status, since=since, limit=_PAGE, cursor=cursor
            )
            page = yield from self._json("GET", f"/v1/rides{query}")
            found |= {(each["rider_id"], each["ride_id"]): each for each in page["rides"]}
            if not (cursor := page.get("next")):
                return [ListedRide.model_validate(each) for each in found.values()]

    def reject(self, rider_id: str, ride_id: str, anomaly_id: str) -> Steps[Report]:
        """Say that an episode of a finished ride was a false alarm, and get the new report."""
        path = f"{_path(rider_id, ride_id)}/anomalies/{_escape(anomaly_id)}/reject"
        return Report.model_validate((yield from self._json("POST", path)))

    def accept(self, rider_id: str, ride_id: str, anomaly_id: str) -> Steps[Report]:
        """Say that an episode was a fault: a note is repaired, and a rejection is undone."""
        path = f"{_path(rider_id, ride_id)}/anomalies/{_escape(anomaly_id)}/accept"
        return Report.model_validate((yield from self._json("POST", path)))

    def undo(self, rider_id: str, ride_id: str, anomaly_id: str) -> Steps[Report]:
        """Leave an episode as it was before it was accepted or rejected."""
        path = f"{_path(rider_id, ride_id)}/anomalies/{_escape(anomaly_id)}/correction"
        return Report.model_validate((yield from self._json("DELETE", path)))

    def delete(self, rider_id: str, ride_id: str) -> Steps[None]:
        """Erase one ride, and take back what it taught."""
        if not isinstance(ride_id, str):  # the path without one would erase the rider
            raise TypeError(f"expected a ride's id, got {ride_id!r}")
        yield from self._json("DELETE", _path(rider_id, ride_id))

    def rider(self, rider_id: str) -> Steps[dict[str, Any]]:
        """The profile, what has been learned, and each sensor's record."""
        return (yield from self._json("GET", _path(rider_id)))

    def set_profile(
        self,
        rider_id: str,
        *,
        mass: float | None = None,
        ftp: float | None = None,
        max_heart_rate: float | None = None,
        resting_heart_rate: float | None = None,
    ) -> Steps[None]:
        """Tell the service what is known of a rider, in kg, W and bpm."""
        profile = {
            "mass": mass,
            "ftp": ftp,
            "max_heart_rate": max_heart_rate,
            "resting_heart_rate": resting_heart_rate,
        }
        known = {name: value for name, value in profile.items() if value is not None}
        yield from self._json("PUT", _path(rider_id), known)

    def set_policy(
        self,
        rider_id: str,
        *,
        repair: Mapping[Literal["heart_rate", "power"], Literal["auto", "never", "always"]]
        | None = None,
        sensitivity: float | Literal["default"] | None = None,
    ) -> Steps[None]:
        """Say how the rider's next rides are judged. What is not given keeps its value.

        `sensitivity` runs from 0 to 1, and `"default"` goes back to the deployment's.
        """
        changes: dict[str, object] = {} if repair is None else {"repair": repair}
        if sensitivity is not None:
            changes["sensitivity"] = None if sensitivity == "default" else sensitivity
        yield from self._json("PUT", _path(rider_id), changes)

    def export(self, rider_id: str) -> Steps[bytes]:
        """A zip of all that is held on the rider."""
        path = _path(rider_id) + "/export"
        return (yield from self._request("GET", path, None, "application/zip")).content

    def token(self, rider_id: str, ttl: int = 900, *, corrections: bool = False) -> Steps[str]:
        """A token for a browser or phone. It reads this rider only, for `ttl` seconds.

        With `corrections`, it may also accept and reject their episodes.
        """
        options = {"ttl": ttl} | ({"corrections": True} if corrections else {})
        return str((yield from self._json("POST", _path(rider_id) + "/tokens", options))["token"])

    def erase(self, rider_id: str) -> Steps[None]:
        """Delete a rider and all their rides."""
        yield from self._json("DELETE", _path(rider_id))

    def post_rides(self, rides: list[dict[str, object]]) -> Steps[int]:
        answer = yield from self._json("POST", "/v1/samples", {"rides": rides})
        for warning in answer.get("warnings", ()):
            warnings.warn(warning, ServiceWarning, stacklevel=1)
        return int(answer["accepted"])

    def events_url(self, rider_id: str | None) -> str:
        path = "/v1" if rider_id is None else _path(rider_id)
        return f"ws{self.url.removeprefix('http')}{path}/events"

    def headers(self) -> Steps[dict[str, str]]:
        key = (yield Call(self._key)) if callable(self._key) else self._key
        return {"Authorization": f"Bearer {key}"} if key else {}

    def _json(self, method: str, path: str, body: object = None) -> Steps[dict[str, Any]]:
        answer = yield from self._request(method, path, body, _JSON)
        return {} if answer.status_code == httpx.codes.NO_CONTENT else dict(answer.json())

    def _request(self, method: str, path: str, body: object, wanted: str) -> Steps[httpx.Response]:
        if body is None or isinstance(body, bytes):
            content, media_type = body, "application/octet-stream"
        else:
            content, media_type = msgspec.json.encode(body, enc_hook=_plain), _JSON
        retries = Retries(self.patience)
        while True:
            headers = {"Content-Type": media_type, "Accept": wanted, **(yield from self.headers())}
            try:
                answer: httpx.Response = yield Request(method, self.url + path, content, headers)
            except httpx.TransportError as failure:
                error = ServiceError(f"cannot reach {self.url}: {failure}")
            else:
                given = answer.headers.get("Content-Type", "")
                fits = any(each in given for each in wanted.split(", "))
                if answer.status_code == httpx.codes.NO_CONTENT or (answer.is_success and fits):
                    return answer
                error = ServiceError.from_answer(
                    answer.status_code, answer.content, answer.headers.get("Retry-After")
                )
            yield from retries.wait_or_raise(error)


def ride(
    rider_id: str, ride_id: str, samples: object, sport: Sport | None, sensors: Sensors | None
) -> dict[str, object]:
    optional = {"sport": sport, "sensors": sensors}
    given = {name: value for name, value in optional.items() if value is not None}
    return {"rider_id": rider_id, "ride_id": ride_id, "samples": samples, **given}


def _parts(samples: Iterable[Sample] | Mapping[str, Iterable[Any]]) -> Iterable[object]:
    if not isinstance(samples, Mapping):
        remaining = iter(samples)
        return iter(lambda: list(islice(remaining, REQUEST_SAMPLES)), [])
    columns = {name: list(values) for name, values in samples.items()}
    if len(lengths := set(map(len, columns.values()))) > 1:
        raise ValueError(f"expected columns of one length, got {sorted(lengths)}")
    starts = range(0, max(lengths, default=0), REQUEST_SAMPLES)
    return ({k: v[at : at + REQUEST_SAMPLES] for k, v in columns.items()} for at in starts)


def _content(file: File) -> Steps[bytes]:
    if isinstance(file, str | os.PathLike):
        content: bytes = yield Call(Path(file).read_bytes, blocks=True)
        return content
    return bytes(file)


def _query(**parameters: object) -> str:
    given = {k: str(v).lower() if isinstance(v, bool) else v for k, v in parameters.items()}
    return "?" + urlencode({name: value for name, value in given.items() if value is not None})


def _escape(name: str) -> str:
    # A URL would resolve the ids "." and ".." as it does folders.
    return quote(name, safe="") if name.strip(".") else "%2E" * len(name)


def _path(rider_id: str, ride_id: str | None = None) -> str:
    rider = f"/v1/riders/{_escape(rider_id)}"
    return rider if ride_id is None else f"{rider}/rides/{_escape(ride_id)}"


def _plain(value: object) -> object:
    np = sys.modules.get("numpy")  # only a caller who has imported it can give its values
    if np and isinstance(value, np.datetime64):  # which has no zone, and is UTC by custom
        return float(value.astype("M8[us]").astype(np.int64) / 1e6)
    if np and isinstance(value, np.generic):
        return value.item()
    if isinstance(value, datetime):  # a subclass, such as pandas's
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"expected a number, a string or a datetime, got {type(value).__name__}")
