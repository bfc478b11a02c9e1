"""Reading rides. Only a commit writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import Anomaly, Sensor, State, Verdict
from truebeat.core.corrections import Corrections
from truebeat.core.policy import DEFAULT_POLICY, Policy
from truebeat.core.riders import NO_PROFILE, Profile
from truebeat.core.samples import RESULT, Results
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.core.sports import Sport
from truebeat.events import QualityStatus
from truebeat.runtime.settings import MAX_RIDE_SAMPLES
from truebeat.store import codec, scripts
from truebeat.store.connection import Position, Store, Unavailable
from truebeat.store.feed import Feed
from truebeat.store.history import History
from truebeat.store.keys import Partition, rider_of

VO2 = np.dtype([("t", "<f8"), ("vo2", "<f4")])


class Facts(msgspec.Struct, tag="ride.1"):
    """The little that is known of a ride without reading its samples."""

    sport: Sport
    start: float  # the `t` of its first sample
    finished: bool = False
    set_aside: bool = False  # the engine failed on it, so its samples are stored but not judged
    learn: bool = True  # what the last finish asked for, and so what an idle finish does
    logged: int = 0  # samples in the log
    anomalies: int = 0  # the standing episodes that are repairs
    verdict: Verdict | None = None
    sensors: Sensors = UNNAMED
    rejected: list[Anomaly] = []  # the episodes that someone called false
    quality: dict[Sensor, QualityStatus] = {}  # once it is finished
    notes: list[str] = []  # the ids of the standing episodes that are notes
    model: str | None = None  # the artifacts that judged it last
    accepted: list[Anomaly] = []  # the notes that someone called faults
    # What it began with. An earlier release kept none of these, which leaves `rides_learned` None.
    rides_learned: int | None = None
    profile: Profile = NO_PROFILE
    policy: Policy = DEFAULT_POLICY
    named: Sensors | None = None  # the part of `sensors` that no file gave; None for all of it
    replaces: bool = False  # it is to take the place of another file in the season
    hindsight: list[tuple[int, int]] = []  # the slices of its anomaly changes that were not live

    @property
    def corrections(self) -> Corrections:
        return Corrections(tuple(self.rejected), tuple(self.accepted))

    @corrections.setter
    def corrections(self, corrections: Corrections) -> None:
        self.rejected, self.accepted = list(corrections.rejected), list(corrections.accepted)

    def note_hindsight(self, first: int, count: int) -> None:
        """So many changes, from that index on, come from a finish or a correction."""
        end, slices = first + count, self.hindsight
        if slices and slices[-1][1] == first:
            first = slices.pop()[0]
        slices.append((first, end))

    def count(self, change: Anomaly) -> bool:
        """Bring `anomalies` and `notes` up to date. True for a new note or a new repair."""
        name = change.anomaly_id
        if change.state is State.RETRACTED:
            self.anomalies -= change.repaired and name not in self.notes
            self.notes = [other for other in self.notes if other != name]
            return False
        if change.repaired and name in self.notes:
            self.notes.remove(name)
        elif change.state is State.CLOSED or change.update:
            return False
        if change.repaired:
            self.anomalies += 1
        else:
            self.notes.append(name)
        return True


encode = msgspec.msgpack.Encoder().encode
decode_facts = msgspec.msgpack.Decoder(Facts).decode
_decode_anomaly = msgspec.msgpack.Decoder(Anomaly).decode


@dataclass(slots=True)
class Checkpoint:
    """Enough to go on with a live ride: its state, and the rows that came after that state."""

    facts: Facts
    state: bytes
    tail: bytes  # without those in the journal, which the owner has
    touched: int  # ms; about when it last had samples


@dataclass(slots=True)
class StoredRide:
    """One consistent look at all of a ride."""

    facts: Facts
    chunks: list[bytes]
    tail: bytes
    said: list[Anomaly]
    report: bytes | None  # JSON, as of the last finish
    final: bytes | None
    vo2: bytes | None
    head: Position  # of the partition's events; all up to here is included, and nothing later

    def log(self) -> History:
        return History.from_chunks(self.chunks)

    def history(self) -> History:
        return History.join([self.log(), History.from_tail(self.tail)])

    def final_view(self) -> tuple[Results, NDArray[np.float32] | None]:
        if self.final is None:
            raise ValueError("the ride has never finished")
        vo2 = codec.expand(self.vo2, VO2)["vo2"] if self.vo2 else None
        return codec.expand(self.final, RESULT), vo2


def pack_final(results: Results, vo2: NDArray[np.float32] | None) -> dict[str, bytes]:
    """The fields of the ride's hash that `StoredRide.final_view` reads."""
    fields = {"final": codec.compress(results)}
    if vo2 is not None:
        table = np.empty(len(vo2), VO2)
        table["t"], table["vo2"] = results["t"], vo2
        fields["vo2"] = codec.compress(table)
    return fields


async def checkpoints(
    store: Store, partition: Partition, names: Sequence[str]
) -> list[Checkpoint | None]:
    commands: list[scripts.Command] = []
    for name in names:
        commands += [
            ("HMGET", partition.ride(name), "facts", "state"),
            ("GET", partition.tail(name)),
            ("ZSCORE", partition.live, name),
        ]
    replies = await store.run(scripts.read(partition.key, commands))
    return [
        Checkpoint(decode_facts(facts), state or b"", tail or b"", int(touched or 0))
        if facts
        else None
        for (facts, state), tail, touched in _in_threes(replies)
    ]


async def tails(
    store: Store, wanted: Sequence[tuple[Partition, Sequence[str]]]
) -> list[list[bytes] | Unavailable]:
    """The tails of some rides in each of some partitions."""
    calls = [scripts.read(p.key, [("GET", p.tail(name)) for name in names]) for p, names in wanted]
    return [
        reply if isinstance(reply, Unavailable) else [tail or b"" for tail in reply]
        for reply in await store.run_each(calls)
    ]


async def load(store: Store, partition: Partition, name: str) -> StoredRide | None:
    commands = [
        ("HMGET", partition.ride(name), "facts", "report", "final", "vo2"),
        ("LRANGE", partition.log(name), 0, -1),
        ("GET", partition.tail(name)),
        ("LRANGE", partition.said(name), 0, -1),
        Feed(partition).head_command,
    ]
    newest, replies = await store.run(scripts.RIDE(partition.key, name, *scripts.flatten(commands)))
    (facts, report, final, vo2), chunks, tail, changes, head = replies
    if facts is None:
        return None
    said = [_decode_anomaly(change) for change in changes]
    tail = (tail or b"") + newest
    return StoredRide(
        decode_facts(facts), chunks, tail, said, report, final, vo2, Position.parse(head)
    )


async def is_full(store: Store, name: str) -> bool:
    partition = store.partition(rider_of(name))
    command = ("HGET", partition.ride(name), "facts")
    (facts,) = await store.run(scripts.read(partition.key, [command]))
    return facts is not None and decode_facts(facts).logged >= MAX_RIDE_SAMPLES


def _in_threes(replies: list[Any]) -> list[tuple[Any, Any, Any]]:
    return list(zip(replies[::3], replies[1::3], replies[2::3], strict=True))
