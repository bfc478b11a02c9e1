"""Do uploads hold up live rides? Run `python -m loadtest.uploads FILE` with a long ride file.

One live ride posts a sample 20 times a second, on a fixed schedule. Quiet spells alternate with
spells in which the file is uploaded over and over, so both meet the same background noise.
"""

import asyncio
import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import websockets

from loadtest.processes import PATIENCE, Server
from truebeat import formats

_INTERVAL = 0.05  # s between live samples
_SPELL = 200  # samples
_ROUNDS = 3
_UPLOADERS = 2  # as many as the API parses at once
_START = 1_700_000_000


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
