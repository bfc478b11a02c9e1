"""The files of a rider's export, zipped a piece at a time."""

import io
import time
import zipfile
from typing import TYPE_CHECKING

import msgspec

from truebeat.api.reports import last_report, live_report
from truebeat.core import export
from truebeat.core.export import ExportedRide, Index, Label
from truebeat.core.rider_file import write_rider
from truebeat.core.samples import CHANNELS, merge
from truebeat.core.sports import Sport
from truebeat.report.columns import as_csv, columns, numbers
from truebeat.store.riders import embedding_field
from truebeat.store.rides import StoredRide
from truebeat.store.seasons import StoredSeasons

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _Pipe(io.RawIOBase):
    """It cannot seek, so `zipfile` writes each byte once."""

    def __init__(self) -> None:
        self._waiting = bytearray()

    def write(self, data: "ReadableBuffer") -> int:
        self._waiting += data
        return memoryview(data).nbytes

    def take(self) -> bytes:
        taken, self._waiting = bytes(self._waiting), bytearray()
        return taken


class Archive:
    """Each method returns the next bytes of the zip."""

    def __init__(self, known: StoredSeasons) -> None:
        self._known, self._pipe = known, _Pipe()
        self._zip = zipfile.ZipFile(self._pipe, "w")
        self._rides: list[ExportedRide] = []
        self._corrections = {(r.ride_id, r.sport): r.corrections for r in known.records}

    def add_ride(self, ride_id: str, stored: StoredRide) -> bytes:
        known, facts, history = self._known, stored.facts, stored.history()
        folder = f"rides/{len(self._rides) + 1:04}-{ride_id.replace(':', '-').rstrip('.')}"
        self._rides.append(ExportedRide(ride_id, facts.sport, facts.finished, folder))
        self._corrections[ride_id, facts.sport] = facts.corrections
        if facts.finished:
            report = last_report(stored)
            self._add(f"{folder}/final.csv", as_csv(columns(*stored.final_view())))
        else:
            report = live_report(known.rider_id, ride_id, stored, known.rider.profile)
        samples = merge(history.samples)
        readings = {name: numbers(samples[name]) for name in ("t", *CHANNELS)}
        self._add(f"{folder}/report.json", report.model_dump_json(indent=2).encode())
        self._add(f"{folder}/{export.SAMPLES}", as_csv(readings))
        self._add(f"{folder}/live.csv", as_csv(columns(history.live_view())))
        self._add(f"{folder}/ride.json", _json({"facts": facts, "anomaly_changes": stored.said}))
        return self._pipe.take()

    def close(self) -> bytes:
        known, rider = self._known, self._known.rider
        fields = {sport: embedding_field(sport).encode() for sport in Sport}
        embeddings = {sport: rider.stored[f] for sport, f in fields.items() if f in rider.stored}
        learned = embeddings, known.records, known.histories, known.unrecorded
        labels = [
            Label(ride_id, sport, action, episode)
            for (ride_id, sport), corrections in self._corrections.items()
            for action, episode in corrections.in_order()
        ]
        self._add(export.RIDER, write_rider(rider.profile, rider.policy, *learned))
        self._add(export.CORRECTIONS, _json(labels))
        self._add(
            export.INDEX, _json(Index(export.KIND, export.FORMAT, known.rider_id, self._rides))
        )
        self._zip.close()
        return self._pipe.take()

    def _add(self, name: str, content: bytes) -> None:
        self._zip.writestr(zipfile.ZipInfo(name, time.gmtime()[:6]), content, zipfile.ZIP_DEFLATED)


def _json(document: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(document)) + b"\n"
