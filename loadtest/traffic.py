"""Request bodies for many riders, made cheaply, to leave the cores to the server."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from truebeat.core.samples import CHANNELS, Samples
from truebeat.report.columns import numbers
from truebeat.simulation import Fault, Rider, inject
from truebeat.worker.shard import tail_room

T0 = 1_734_652_800
HOUR = 3600  # s
BODY = 1000  # rides in one body
LIVE_FROM = 240  # the second at which a staggered fleet's rides all stand
_POOL = 40  # different rides; every rider repeats one of them


def pool_of(data: Path | None) -> list[Samples]:
    """Hour-long rides at 1 Hz: real ones from `data`, or else simulated ones, some with faults."""
    if data is None:
        rides = [Rider.from_seed(seed).ride(0, HOUR) for seed in range(_POOL)]
        for seed, fault in enumerate(Fault):
            rides[seed] = inject(rides[seed], fault, 200 + 300 * seed, 120)
        return rides
    from truebeat.lab.dataset import load_riders

    real = [ride.samples for rides in load_riders(data).values() for ride in rides]
    whole = [
        ride[:HOUR]
        for ride in real
        if len(ride) >= HOUR and all(np.isfinite(ride[name]).mean() > 0.9 for name in CHANNELS[:3])
    ]
    if not whole:
        raise ValueError(f"{data} has no hour-long ride with heart rate, power and cadence")
    return whole[:: max(1, len(whole) // _POOL)][:_POOL]


class Script:
    """What each ride of a pool sends at each second. It starts over after an hour."""

    def __init__(self, pool: Sequence[Samples]) -> None:
        self._columns = [
            {name: numbers(ride[name]) for name in CHANNELS if np.isfinite(ride[name]).any()}
            for ride in pool
        ]
        self._seconds: dict[int, list[bytes]] = {}
        self._spans: dict[tuple[int, int, int], bytes] = {}

    def second(self, second: int) -> list[bytes]:
        """One sample object for each ride."""
        if second not in self._seconds:
            self._seconds[second] = [
                _json({"t": T0 + second} | {n: c[second % HOUR] for n, c in columns.items()})
                for columns in self._columns
            ]
        return self._seconds[second]

    def span(self, number: int, start: int, stop: int) -> bytes:
        """Some seconds of one ride, as columns."""
        key = (number % len(self._columns), start, stop)
        if key not in self._spans:
            seconds = range(start, stop)
            columns = {n: [c[s % HOUR] for s in seconds] for n, c in self._columns[key[0]].items()}
            self._spans[key] = _json({"t": [T0 + s for s in seconds], **columns})
        return self._spans[key]


class Fleet:
    """Riders who are each on one ride, in groups that share a request."""

    def __init__(self, script: Script, name: str, size: int, ride_id: str = "sunday-0001") -> None:
        self._script = script
        self.ride_id = ride_id
        self.riders = [f"{name}-{number:06}" for number in range(size)]
        self._heads = [_head(rider, ride_id) for rider in self.riders]
        self.groups = -(-size // BODY)

    def path(self, number: int) -> str:
        return f"/v1/riders/{self.riders[number]}/rides/{self.ride_id}"

    def set_out(self, number: int, ride_id: str) -> None:
        """That rider's samples in later bodies are of another ride."""
        self._heads[number] = _head(self.riders[number], ride_id)

    def body(self, group: int, second: int) -> bytes:
        """One sample for each ride of a group."""
        heads = self._heads[group * BODY : (group + 1) * BODY]
        tails = [b"[%s]}," % sample for sample in self._script.second(second)]
        pieces = [b""] * (2 * len(heads))
        pieces[::2] = heads
        pieces[1::2] = (tails * (len(heads) // len(tails) + 1))[: len(heads)]
        return b'{"rides":[%s]}' % b"".join(pieces)[:-1]

    def single(self, number: int, second: int) -> bytes:
        samples = self._script.second(second)
        return b'{"samples":[%s]}' % samples[number % len(samples)]

    def bulk(self, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        """Bodies that give each ride its span of seconds at once."""
        rides, size = [], 0
        for number, (head, (start, stop)) in enumerate(zip(self._heads, spans, strict=True)):
            rides.append(b"%s%s}" % (head, self._script.span(number, start, stop)))
            size += stop - start
            if size > 20_000 or number == len(spans) - 1:
                yield b'{"rides":[%s]}' % b",".join(rides)
                rides, size = [], 0

    def staggered(self, until: int = LIVE_FROM) -> list[tuple[int, int]]:
        """Spans that leave the rides evenly spread over the cycle of sealing their tails.

        A short run then pays its fair share of that work, which rides that start together put off.
        """
        rooms = (tail_room(f"{rider}/{self.ride_id}") for rider in self.riders)
        return [(until - 1 - number * 37 % (room - 1), until) for number, room in enumerate(rooms)]


def _head(rider_id: str, ride_id: str) -> bytes:
    return b'{"rider_id":"%s","ride_id":"%s","samples":' % (rider_id.encode(), ride_id.encode())


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
