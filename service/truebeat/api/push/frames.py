"""From a stream's entries to the JSON of single events.

`events.SampleEvent` is the schema, but a model for each second would cost more than judging it.
"""

import itertools
import operator
from collections.abc import Container, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from truebeat.core.samples import RESULT, Results, Status
from truebeat.events import whole
from truebeat.report.columns import RESULT_FIELDS, numbers
from truebeat.store.feed import EventBatch, Notice

_STATUSES = [f'"{status.name.lower()}"' for status in Status]
_IN_EVENT_ORDER = operator.itemgetter(*((RESULT.names or ()).index(n) for n in RESULT_FIELDS))
_FIELDS = ",".join(f'"{name}":%s' for name in RESULT_FIELDS) + "}"
_ROWS_AT_ONCE = 512


class Part(NamedTuple):
    """What one entry has to say of one ride."""

    name: str
    rows: bytes  # results; a copy, so that a slow client does not hold on to the whole entry
    notices: list[Notice]
    updates: Container[Notice]  # those that only tell an open episode again

    @property
    def events(self) -> int:
        return len(self.rows) // RESULT.itemsize + len(self.notices)


def parts_by_rider(
    batch: EventBatch, riders: Container[str | None] | None
) -> dict[str, list[Part]]:
    """The parts of the wanted riders, or of all."""
    wanted = [
        (index, rider_id)
        for index, name in enumerate(batch.rides)
        if (rider_id := name.partition("/")[0]) and (riders is None or rider_id in riders)
    ]
    if not wanted:
        return {}
    rows, size = batch.plain_rows(), RESULT.itemsize
    starts = [0, *itertools.accumulate(batch.counts)]
    notices: dict[int, list[Notice]] = {}
    for notice in batch.notices:
        notices.setdefault(notice.ride, []).append(notice)
    updates = {batch.notices[index] for index in batch.updates}
    parts: dict[str, list[Part]] = {}
    for index, rider_id in wanted:
        its_rows = rows[starts[index] * size : starts[index + 1] * size]
        part = Part(batch.rides[index], its_rows, notices.get(index, []), updates)
        if part.events:
            parts.setdefault(rider_id, []).append(part)
    return parts


def render(part: Part, *, updates: bool) -> Iterator[str]:
    """Each event as JSON that lacks its opening brace, so that the id can go in front.

    An unwanted update is empty. It keeps its place, so that a cursor means the same on any socket.
    """
    results, done = np.frombuffer(part.rows, RESULT), 0
    for notice in part.notices:
        yield from _samples(part.name, results[done : notice.after])
        yield notice.json[1:] if updates or notice not in part.updates else ""
        done = notice.after
    yield from _samples(part.name, results[done:])


def _samples(name: str, results: Results) -> Iterator[str]:
    rider_id, ride_id = name.split("/")  # an id holds nothing that JSON or % would need escaped
    template = f'"type":"sample","rider_id":"{rider_id}","ride_id":"{ride_id}",{_FIELDS}'
    for at in range(0, len(results), _ROWS_AT_ONCE):
        for row in results[at : at + _ROWS_AT_ONCE].tolist():
            t, *values, power_sd = _IN_EVENT_ORDER(row)
            texts = [_text(v) if v == v else "null" for v in values]
            yield template % (whole(t), *texts, power_sd or "null")


@lru_cache(maxsize=2**15, typed=True)
def _text(value: float) -> str:
    if isinstance(value, int):
        return _STATUSES[value]
    (number,) = numbers(np.array([value], np.float32))
    return "null" if number is None else repr(number)
