"""From a request's JSON to packed samples, at a fraction of what pydantic would cost.

msgspec reads the usual body. Anything that it refuses goes to the models in `payloads`, which
either take it (a NaN, say) or name the field that is wrong.
"""

import itertools
import math
import operator
import re
import struct
from collections.abc import Callable, Iterable
from types import GenericAlias
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from truebeat.api.problems import Problem
from truebeat.api.requests import payloads, unknown
from truebeat.api.requests.bodies import validate
from truebeat.core.samples import CHANNELS, SAMPLE, merge
from truebeat.core.sensors import LONGEST_SENSOR_ID, UNNAMED, Kind, Sensors, flat
from truebeat.core.sports import Sport
from truebeat.runtime.settings import MAX_REQUEST_SAMPLES, MAX_TIME
from truebeat.store.inbox import unpack
from truebeat.store.keys import ride_name

Piece: TypeAlias = tuple[str, str, Sport, bytes]  # rider id, ride id, sport, SAMPLE records

_Id = Annotated[str, msgspec.Meta(min_length=1, max_length=payloads.LONGEST_ID)]
_ID_CHARACTERS = re.compile(f"{payloads.ID_CHARACTER}*")
_Time = Annotated[float, msgspec.Meta(gt=-MAX_TIME, lt=MAX_TIME)] | str
_FIELDS = operator.attrgetter("t", *CHANNELS)
_RECORD = struct.Struct("<d" + "f" * len(CHANNELS)).pack
_UNPACKABLE = (struct.error, OverflowError)  # an ISO time, a null, or a vast reading
_LARGEST = 3.4e38  # float32
# More objects or values than any body within the limit has, even with fields that we ignore.
_MOST_OBJECTS = 4 * MAX_REQUEST_SAMPLES
_MOST_VALUES = 32 * MAX_REQUEST_SAMPLES

_SensorId = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_SENSOR_ID)] | None
_REFUSED = (ValueError, msgspec.DecodeError, RecursionError)


class Packed(NamedTuple):
    pieces: list[Piece]
    sent: int  # samples, repeats included
    sensors: dict[str, Sensors]  # by ride name, of those that named any
    warnings: list[str]


def _decoders(*, strict: bool) -> tuple[Callable[[bytes], Any], Callable[[bytes], Any]]:
    """Of one ride and of many. The strict ones refuse a field that they do not know."""

    def struct_of(name: str, *fields: Any, **options: Any) -> Any:
        return msgspec.defstruct(
            name, fields, gc=False, kw_only=True, forbid_unknown_fields=strict, **options
        )

    sample = struct_of("Sample", ("t", _Time), *((c, float | None, math.nan) for c in CHANNELS))
    columns = struct_of(
        "Columns",
        ("t", list[_Time]),
        *((name, list[float | None] | None, None) for name in CHANNELS),
        namespace={"__post_init__": payloads.check_lengths},
    )
    meter = struct_of("Meter", ("id", _SensorId, None))
    pulse = struct_of("Pulse", ("id", _SensorId, None), ("kind", Kind | None, None))
    sensors = struct_of(
        "Sensors", ("heart_rate", pulse | None, None), ("power", meter | None, None)
    )
    fields = [
        ("samples", GenericAlias(list, sample) | columns),
        ("sport", Sport | None, None),
        ("sensors", sensors | None, None),
    ]
    named = struct_of("NamedRide", *fields, ("rider_id", _Id), ("ride_id", _Id))
    one, many = struct_of("Ride", *fields), struct_of("Rides", ("rides", GenericAlias(list, named)))
    return msgspec.json.Decoder(one).decode, msgspec.json.Decoder(many).decode


_STRICT, _LENIENT = _decoders(strict=True), _decoders(strict=False)


def one_ride(body: bytes, rider_id: str, ride_id: str) -> Packed:
    def pack(ride: Any) -> tuple[list[Piece], dict[str, Sensors]]:
        sensors = {ride_name(rider_id, ride_id): flat(ride.sensors)} if ride.sensors else {}
        return [(rider_id, ride_id, ride.sport or Sport.CYCLING, _pack(ride.samples))], sensors

    return _read(body, pack, many=False)


def many_rides(body: bytes) -> Packed:
    return _read(body, _pack_rides, many=True)


def _read(
    body: bytes, pack: Callable[[Any], tuple[list[Piece], dict[str, Sensors]]], *, many: bool
) -> Packed:
    _check_size(body)
    try:
        (pieces, sensors), warnings = pack(_STRICT[many](body)), []
    except _REFUSED:
        try:
            pieces, sensors = pack(_LENIENT[many](body))
        except _REFUSED:
            model = payloads.ManyRides if many else payloads.RideSamples
            pieces, sensors = pack(validate(model, body))
        warnings = unknown.in_samples(body, many=many)
    return Packed(*_tidy(pieces), sensors, warnings)


def _check_size(body: bytes) -> None:
    if len(body) > _MOST_OBJECTS and (
        body.count(b"{") > _MOST_OBJECTS or body.count(b",") > _MOST_VALUES
    ):
        raise _too_many()


def _too_many() -> Problem:
    return Problem(413, f"expected at most {MAX_REQUEST_SAMPLES:,} in a request", field="samples")


def _pack_rides(body: Any) -> tuple[list[Piece], dict[str, Sensors]]:
    rides, cycling = body.rides, Sport.CYCLING
    # One match for the whole body: one for each id would take longer than the JSON does.
    if not _ID_CHARACTERS.fullmatch("".join([r.rider_id + r.ride_id for r in rides])):
        raise ValueError
    pieces = [(r.rider_id, r.ride_id, r.sport or cycling, _pack(r.samples)) for r in rides]
    if len({piece[0] for piece in pieces}) < len(pieces):
        pieces = _join_repeats(pieces)
    sensors: dict[str, Sensors] = {}
    for ride in [ride for ride in rides if ride.sensors]:
        name = ride_name(ride.rider_id, ride.ride_id)
        sensors[name] = sensors.get(name, UNNAMED).filled_from(flat(ride.sensors))
    return pieces, sensors


def _pack(samples: Any) -> bytes:
    rows: Iterable[tuple[Any, ...]]
    if type(samples) is list:
        if len(samples) == 1:  # as each ride of a live body has
            try:
                return _RECORD(*_FIELDS(samples[0]))
            except _UNPACKABLE:
                pass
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
        except _UNPACKABLE:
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
    sizes = [len(piece[3]) for piece in pieces]
    if (sent := sum(sizes) // size) > MAX_REQUEST_SAMPLES:
        raise _too_many()
    if sizes.count(size) == len(sizes):
        return pieces, sent
    return [p if len(p[3]) == size else (*p[:3], _in_order(p[3])) for p in pieces if p[3]], sent


def _in_order(records: bytes) -> bytes:
    times = [t for (t,) in struct.iter_unpack(f"<d{SAMPLE.itemsize - 8}x", records)]
    if all(map(operator.lt, times, times[1:])):
        return records
    return merge(unpack(records)).tobytes()
