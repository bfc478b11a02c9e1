"""Writes an archive of what one release stores, and of what it answered, from simulated rides.

Run it once, with that release installed: `PYTHONPATH=. python tests/released/write.py OUT`.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from loadtest.processes import Server, until
from truebeat.events import numbers
from truebeat.samples import CHANNELS
from truebeat.simulation import DAY, FIRST_DAY, Fault, Rider, inject

# Nothing in the archive may expire, or finish by itself, for ten years.
PATIENT = [
    word
    for flag in ("--ride-retention", "--event-retention", "--idle-timeout")
    for word in (flag, 3.15e8)
]
RIDER, SECONDS, SENT = Rider.from_seed(1), 1200, 700
PATHS = [
    "/v1/riders/ana",
    *(f"/v1/riders/ana/rides/{ride}" for ride in ("ride-3", "run-3")),
    *(f"/v1/riders/ana/rides/ride-3/samples?view={view}" for view in ("live", "final")),
    "/v1/riders/ana/rides/live/samples?view=live",
]


def run(day):
    return RIDER.run(day, SECONDS, start=FIRST_DAY + day * DAY + 7200)


def live_ride():
    """Its cadence lock is under way when the server stops."""
    return inject(RIDER.ride(5, SECONDS), Fault.CADENCE_LOCK, SENT - 60, 180)


def send(server, ride_id, samples, sport="cycling", **finish):
    path = f"/v1/riders/ana/rides/{ride_id}"
    columns = {name: numbers(samples[name]) for name in ("t", *CHANNELS)}
    server.http.post(f"{path}/samples", json={"samples": columns, "sport": sport})
    if finish:
        server.http.post(f"{path}/finish", json=finish).raise_for_status()
    until(lambda: server.http.get(path).json().get("samples") == len(samples))
    return server.http.get(f"{path}/samples?view=live").json()


def write(archive):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with Server(folder, "--partitions", 2, *PATIENT) as server:
            server.ready().http.put("/v1/riders/ana", json={"mass": 70}).raise_for_status()
            for day in range(4):
                ride = inject(RIDER.ride(day, SECONDS), Fault.CADENCE_LOCK, 600, 200 * (day == 3))
                send(server, f"ride-{day}", ride, learn=True)
                send(server, f"run-{day}", run(day), "running", learn=True)
            next_run = send(server, "next-run", run(4), "running", learn=False)
            send(server, "live", live_ride()[:SENT])
            answers = {path: server.http.get(path).json() for path in PATHS}
            answers["next run"] = next_run["heart_rate_expected"]
        (folder / "answers.json").write_text(json.dumps(answers))
        shutil.copytree(Path(__file__).parents[2] / "model_artifacts", folder / "model")
        with tarfile.open(archive, "w:xz") as tar:
            for name in ("data/redis/appendonlydir", "model", "answers.json"):
                tar.add(folder / name, name)


if __name__ == "__main__":
    write(sys.argv[1])
