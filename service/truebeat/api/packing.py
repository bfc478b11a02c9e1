"""From a request's JSON to packed samples, at a fraction of what pydantic would cost.

msgspec reads the usual body. Anything that it refuses goes to the models in `payloads`, which
either take it (a NaN, say) or name the field that is wrong.
"""

import itertools
import math
import operator
import re
import struct
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import msgspec

from truebeat.api import payloads
from truebeat.api.bodies import validate
from truebeat.api.problems import Problem
from truebeat.samples import CHANNELS, SAMPLE, Sport, merge
from truebeat.settings import MAX_REQUEST_SAMPLES, MAX_TIME
from truebeat.store.inbox import unpack

Piece: TypeAlias = tuple[str, str, Sport, bytes]  # rider id, ride id, sport, SAMPLE records

_Id = Annotated[str, msgspec.Meta(min_length=1, max_length=payloads.LONGEST_ID)]
_ID_CHARACTERS = re.compile(f"{payloads.ID_CHARACTER}*")
_Time = Annotated[float, msgspec.Meta(gt=-MAX_TIME, lt=MAX_TIME)] | str
_FIELDS = operator.attrgetter("t", *CHANNELS)
_RECORD = struct.Struct("<d" + "f" * len(CHANNELS)).pack
_LARGEST = 3.4e38  # float32
# More objects or values than any body within the limit has, even with fields that we ignore.
_MOST_OBJECTS = 4 * MAX_REQUEST_SAMPLES
_MOST_VALUES = 32 * MAX_REQUEST_SAMPLES

_Sample: Any = msgspec.defstruct(
    "_Sample", [("t", _Time), *((name, float | None, math.nan) for name in CHANNELS)], gc=False
)
_Columns: Any = msgspec.defstruct(
    "_Columns",
    [("t", list[_Time]), *((name, list[float | None] | None, None) for name in CHANNELS)],
    namespace={"__post_init__": payloads.check_lengths},
    gc=False,
)


class _Ride(msgspec.Struct, kw_only=True, gc=False):
    samples: list[_Sample] | _Columns
    sport: Sport | None = None


class _NamedRide(_Ride, kw_only=True, gc=False):
    rider_id: _Id
    ride_id: _Id


class _Rides(msgspec.Struct):
    rides: list[_NamedRide]


_decode_ride = msgspec.json.Decoder(_Ride).decode
_decode_rides = msgspec.json.Decoder(_Rides).decode
_REFUSED = (ValueError, msgspec.DecodeError, RecursionError)


def one_ride(body: bytes, rider_id: str, ride_id: str) -> tuple[list[Piece], int]:
    """The pieces to store, and how many samples were sent."""
    _check_size(body)
    try:
        ride: Any = _decode_ride(body)
        records = _pack(ride.samples)
    except _REFUSED:
        ride = validate(payloads.RideSamples, body)
        records = _pack(ride.samples)
    return _tidy([(rider_id, ride_id, ride.sport or Sport.CYCLING, records)])


def many_rides(body: bytes) -> tuple[list[Piece], int]:
    _check_size(body)
    try:
        rides = _decode_rides(body).rides
        # One match for the whole body: one for each id would take longer than the JSON does.
        if not _ID_CHARACTERS.fullmatch("".join([r.rider_id + r.ride_id for r in rides])):
            raise ValueError
        pieces = _pack_rides(rides)
    except _REFUSED:
        pieces = _pack_rides(validate(payloads.ManyRides, body).rides)
    if len({piece[0] for piece in pieces}) < len(pieces):
        pieces = _join_repeats(pieces)
    return _tidy(pieces)


def _check_size(body: bytes) -> None:
    if len(body) > _MOST_OBJECTS and (
        body.count(b"{") > _MOST_OBJECTS or body.count(b",") > _MOST_VALUES
    ):
        raise _too_many()


def _too_many() -> Problem:
    return Problem(413, f"expected at most {MAX_REQUEST_SAMPLES:,} in a request", field="samples")


def _pack_rides(rides: Iterable[Any]) -> list[Piece]:
    cycling = Sport.CYCLING
    return [(r.rider_id, r.ride_id, r.sport or cycling, _pack(r.samples)) for r in rides]


def _pack(samples: Any) -> bytes:
    rows: Iterable[tuple[Any, ...]]
    if type(samples) is list:
        rows = map(_FIELDS, samples)
    else:
        if len(samples.t) > MAX_REQUEST_SAMPLES:
            raise _too_many()
        missing = itertools.repeat(math.nan)
        rows = zip(samples.t, *(c or missing for c in _FIELDS(samples)[1:]), strict=False)
    records = []
    for row in rows:
        try:
            records.append(_RECORD(*row))
        except (struct.error, OverflowError):  # an ISO time, a null, or a vast reading
            records.append(_RECORD(payloads.parse_time(row[0]), *map(_reading, row[1:])))
    return b"".join(records)


def _reading(value: float | None) -> float:
    if value is None:
        return math.nan
    return math.copysign(math.inf, value) if abs(value) > _LARGEST else value


def _join_repeats(pieces: list[Piece]) -> list[Piece]:
    """Make one piece of a ride that a body names several times, so its partial samples merge."""
    groups: dict[tuple[str, str], list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(piece[:2], []).append(piece)
    return [(*group[0][:3], b"".join(piece[3] for piece in group)) for group in groups.values()]


def _tidy(pieces: list[Piece]) -> tuple[list[Piece], int]:
    size = SAMPLE.itemsize
    sent = sum([len(piece[3]) for piece in pieces]) // size
    if sent > MAX_REQUEST_SAMPLES:
        raise _too_many()
    return [p if len(p[3]) == size else (*p[:3], _in_order(p[3])) for p in pieces if p[3]], sent


def _in_order(records: bytes) -> bytes:
    times = [t for (t,) in struct.iter_unpack(f"<d{SAMPLE.itemsize - 8}x", records)]
    if all(map(operator.lt, times, times[1:])):
        return records
    return merge(unpack(records)).tobytes()
