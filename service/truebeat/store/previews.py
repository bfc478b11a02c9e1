"""A worker's answer on a ride that is not to be stored. It lasts until it is read, or a minute."""

import msgspec

from truebeat.core.samples import RESULT, Results
from truebeat.events import Report
from truebeat.store import codec, scripts
from truebeat.store.connection import Store
from truebeat.store.keys import rider_of

LIFETIME = 60_000  # ms; longer than a request waits for it


class _Answer(msgspec.Struct, array_like=True, tag="answer.1"):
    report: str  # JSON
    final: bytes


def encode(report: Report, results: Results) -> bytes:
    return msgspec.msgpack.encode(_Answer(report.model_dump_json(), codec.compress(results)))


async def take(store: Store, name: str) -> tuple[Report, Results] | None:
    """Read an answer and delete it. None if the worker gave none."""
    partition = store.partition(rider_of(name))
    key = partition.preview(name)
    commands: list[scripts.Command] = [("HGET", key, "answer"), ("DEL", key)]
    stored, _ = await store.run(scripts.write(partition.key, commands, even_if_full=True))
    if stored is None:
        return None
    answer = msgspec.msgpack.decode(stored, type=_Answer)
    return Report.model_validate_json(answer.report), codec.expand(answer.final, RESULT)
