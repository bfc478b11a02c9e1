"""How fast FIT files are uploaded, and whether uploads hold up live rides.

The first is `python -m loadtest uploads`. The second is `python -m loadtest.uploads FILE`, with a
long ride file. There one live ride posts a sample 20 times a second, on a fixed schedule. Quiet
spells alternate with spells in which the file is uploaded over and over, so both meet the same
background noise.
"""

import asyncio
import itertools
import json
import struct
import sys
import tempfile
import time
from pathlib import Path

import fitdecode
import httpx
import numpy as np
import websockets

from loadtest.bench import Bench, Figure, Meter
from loadtest.processes import PATIENCE, Server, cpu_seconds
from loadtest.traffic import HOUR
from truebeat import formats
from truebeat.formats.fit_clock import EPOCH
from truebeat.formats.fit_frames import checksum

_INTERVAL = 0.05  # s between live samples
_SPELL = 200  # samples
_ROUNDS = 3
_UPLOADERS = 2  # as many as the API parses at once
_START = 1_700_000_000
_FILES = 20
_DAY = 86400  # s
# What a bike computer writes each second: the field's number, base type, scale and offset.
_RECORD = {
    "t": (253, 0x86, 1, 0),
    "latitude": (0, 0x85, 2**31 / 180, 0),
    "longitude": (1, 0x85, 2**31 / 180, 0),
    "distance": (5, 0x86, 100, 0),
    "altitude": (2, 0x84, 5, 500),
    "speed": (6, 0x84, 1000, 0),
    "power": (7, 0x84, 1, 0),
    "heart_rate": (3, 0x02, 1, 0),
    "cadence": (4, 0x02, 1, 0),
    "temperature": (13, 0x01, 1, 0),
}
_TYPES = {0x01: "i1", 0x02: "u1", 0x84: "<u2", 0x85: "<i4", 0x86: "<u4"}


def _fit_file(bench: Bench, number: int) -> bytes:
    """An hour of one of the script's rides, on a day of its own and heading north."""
    given = json.loads(bench.script.span(number, 0, HOUR))
    ride = {name: np.array(column, np.float64) for name, column in given.items()}
    ride["t"] += number * _DAY - EPOCH
    ride["distance"] = np.nancumsum(ride.get("speed", np.zeros(HOUR)))
    ride["latitude"], ride["longitude"] = 50 + ride["distance"] / 111_195, np.full(HOUR, 6.0)
    layout = [(name, _TYPES[base]) for name, (_, base, _, _) in _RECORD.items()]
    records = np.zeros(HOUR, [("header", "u1"), *layout])
    body = struct.pack("<BxBHB", 0x40, 0, 20, len(_RECORD))
    for name, (field, base, scale, offset) in _RECORD.items():
        body += bytes((field, records[name].itemsize, base))
        limits = np.iinfo(records[name].dtype)  # the highest means missing
        values = np.round((ride.get(name, np.nan) + offset) * scale)
        records[name] = np.clip(np.nan_to_num(values, nan=limits.max), limits.min, limits.max)
    body += records.tobytes()
    data = struct.pack("<BBHI4s", 12, 0x20, 2100, len(body), b".FIT") + body
    return data + checksum(data)


def _reading_seconds(server: Server) -> float:
    """The processor time of the file readers, which any of the API's threads may have started."""
    lists = Path(f"/proc/{server.pid}/task").glob("*/children")
    children = [pid for listed in lists for pid in listed.read_text().split()]
    readers = (p for p in children if "isolated" in Path(f"/proc/{p}/cmdline").read_text())
    return sum(cpu_seconds(int(pid)) for pid in readers)


async def uploads(bench: Bench) -> list[Figure]:
    """One rider's hour-long FIT files, uploaded in turn, against fitdecode merely reading them."""
    files = [_fit_file(bench, number) for number in range(bench.scaled(_FILES))]
    uploading = reading = 0.0
    with bench.server() as server:
        meter, before = Meter(server), _reading_seconds(server)
        for number, data in enumerate(files):  # by turns, so that both meet the same noise
            began = time.perf_counter()
            answer = server.http.put(f"/v1/riders/sync/rides/{number}/file", content=data)
            uploaded = time.perf_counter()
            frames = sum(1 for _ in fitdecode.FitReader(data))
            uploading += uploaded - began
            reading += time.perf_counter() - uploaded
            if not answer.raise_for_status().json()["samples"] == HOUR < frames:
                raise RuntimeError(f"expected {HOUR} samples, got {answer.text}")
        costs = {part: us / 1000 for part, us in meter.microseconds_each(len(files)).items()}
        costs["reader"] = 1000 * (_reading_seconds(server) - before) / len(files)
    return [
        Figure("An upload, judged and learned", 1000 * uploading / len(files), "ms"),
        *(Figure(f"  processor time of the {part}", ms, "ms") for part, ms in costs.items()),
        Figure("fitdecode reading the file", 1000 * reading / len(files), "ms"),
        Figure("Uploading, against fitdecode", uploading / reading, "x", at_most=0.33),
    ]


async def _live(client: httpx.AsyncClient, server: Server, ride: int) -> list[list[float]]:
    """For each sample, the seconds from when it was due to its 202 and to its event."""
    async with websockets.connect(f"{server.ws_url}/v1/riders/live/events", proxy=None) as socket:
        due = time.perf_counter() + _INTERVAL * np.arange(_SPELL)

        async def post() -> list[float]:
            answered = []
            for second, moment in enumerate(due):
                sample = {"t": _START + second, "heart_rate": 130 + second % 3, "power": 200}
                url = f"/v1/riders/live/rides/{ride}/samples"
                await asyncio.sleep(moment - time.perf_counter())
                (await client.post(url, json={"samples": [sample]})).raise_for_status()
                answered.append(time.perf_counter() - moment)
            return answered

        async def listen() -> list[float]:
            heard: list[float] = []
            while len(heard) < _SPELL:
                for event in json.loads(await socket.recv()):
                    if event["type"] == "sample":
                        heard.append(time.perf_counter() - due[len(heard)])
            return heard

        async with asyncio.timeout(PATIENCE):
            return list(await asyncio.gather(post(), listen()))


async def _measure(server: Server, data: bytes) -> None:
    delays: dict[str, list[list[list[float]]]] = {"quiet": [], "uploading": []}
    numbers = itertools.count()
    uploaded = 0
    async with httpx.AsyncClient(base_url=server.url, timeout=PATIENCE, trust_env=False) as client:

        async def upload(live: asyncio.Task[list[list[float]]]) -> None:
            nonlocal uploaded
            while not live.done():
                url = f"/v1/riders/sync/rides/{next(numbers)}/file"
                (await client.put(url, content=data)).raise_for_status()
                uploaded += 1

        for _, spell in itertools.product(range(_ROUNDS), delays):
            live = asyncio.create_task(_live(client, server, next(numbers)))
            await asyncio.gather(*(upload(live) for _ in range(_UPLOADERS * (spell != "quiet"))))
            delays[spell].append(await live)
    print(f"{uploaded} uploads. Delay in ms: median, 99th percentile, longest.")
    for spell, measured in delays.items():
        for what, seconds in zip(("202", "event"), np.hstack(measured), strict=True):
            figures = "".join(f"{ms:8.1f}" for ms in 1000 * np.percentile(seconds, [50, 99, 100]))
            print(f"{spell:>10}, to the {what:<6}{figures}")


def main(path: Path) -> None:
    data = path.read_bytes()
    started = time.process_time()
    samples = sum(len(recording.samples) for recording in formats.read(data))
    print(f"Parsing {samples:,} samples takes {1000 * (time.process_time() - started):.0f} ms.")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        asyncio.run(_measure(server.ready(), data))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
