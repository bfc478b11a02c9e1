"""Writes the archives of one release: what it stored and answered, and its client.

Run it once, with that release installed: `PYTHONPATH=. python tests/released/write.py COMMIT`.
It imports only names that the release had. The archive of 50df8a4 has no rider `ben` and no rider
file, since that release had no named sensors, corrections or library.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from archives import HERE, PATHS, PATIENT, SENSORS, SENT, rides
from truebeat.samples import CHANNELS

import truebeat
from loadtest.processes import Server, until
from truebeat.engine.artifacts import packaged_dir
from truebeat.events import numbers
from truebeat.simulation import DAY, FIRST_DAY, Fault, Rider, inject

RIDER, SECONDS = Rider.from_seed(1), 1200
BEN = "/v1/riders/ben"
CLIENT_FILES = """
import sys, truebeat.client
print(*(module.__file__ for name, module in sys.modules.items() if name.startswith("truebeat")))
"""


def ride(day, *, locked=False):
    return inject(RIDER.ride(day, SECONDS), Fault.CADENCE_LOCK, 600, 200 * locked)


def columns(samples):
    return {name: numbers(samples[name]) for name in ("t", *CHANNELS)}


def send(server, path, samples, *, learn=None, **more):
    """The ride is finished unless `learn` is None."""
    body = {"samples": columns(samples), **more}
    server.http.post(f"{path}/samples", json=body).raise_for_status()
    if learn is not None:
        server.http.post(f"{path}/finish", json={"learn": learn}).raise_for_status()
    until(lambda: server.http.get(path).json().get("end") == samples["t"][-1])
    return server.http.get(f"{path}/samples?view=live").json()


def write_ana(server):
    """A cyclist and runner, in the middle of a ride and of a fault."""
    server.http.put("/v1/riders/ana", json={"mass": 70}).raise_for_status()
    path, live = "/v1/riders/ana/rides", rides()["live"]
    for day in range(4):
        run = RIDER.run(day, SECONDS, start=FIRST_DAY + day * DAY + 7200)
        send(server, f"{path}/ride-{day}", ride(day, locked=day == 3), learn=True)
        send(server, f"{path}/run-{day}", run, sport="running", learn=True)
    next_run = send(server, f"{path}/next-run", rides()["run"], sport="running", learn=False)
    # The last samples come singly, so that they are stored as plain rows and not compressed.
    for piece in np.split(live[:SENT], range(SENT - 10, SENT)):
        send(server, f"{path}/live", piece)
    answers = {path: server.http.get(path).json() for path in PATHS}
    return answers | {"next run": next_run["heart_rate_expected"]}


def write_ben(server):
    """A rider with named sensors, three lessons, and a rejection in the second."""
    for day in range(3):
        path = f"{BEN}/rides/ride-{day}"
        send(server, path, ride(day, locked=day == 1), sensors=SENSORS, learn=True)
        if day == 1:
            (episode,) = server.http.get(path).json()["anomalies"]
            server.http.post(f"{path}/anomalies/{episode['anomaly_id']}/reject").raise_for_status()
    return {path: server.http.get(path).json() for path in (BEN, f"{BEN}/rides/ride-1")}


def write_rider_file(path):
    rider = truebeat.Rider(mass=70)
    for day in range(4):
        truebeat.clean(columns(ride(day)), rider)
    rider.save(path)
    result = truebeat.clean(columns(rides()["live"][:SENT]), rider, learn=False)
    return {"from the rider file": result.samples["heart_rate_expected"].tolist()}


def anonymous(entry):
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    return entry


def write_data(archive):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with Server(folder, "--partitions", 2, *PATIENT) as server:
            answers = write_ana(server.ready()) | write_ben(server)
        answers |= write_rider_file(folder / "rider.json")
        (folder / "answers.json").write_text(json.dumps(answers))
        with tarfile.open(archive, "w:xz") as tar:
            tar.add(packaged_dir(), "model", filter=anonymous)
            for name in ("data/redis/appendonlydir", "rider.json", "answers.json"):
                tar.add(folder / name, name, filter=anonymous)


def write_client(archive):
    files = subprocess.check_output([sys.executable, "-c", CLIENT_FILES], text=True).split()
    with tarfile.open(archive, "w:xz") as tar:
        for file in sorted(map(Path, files)):
            tar.add(file, file.relative_to(Path(truebeat.__file__).parents[1]), filter=anonymous)


if __name__ == "__main__":
    write_data(HERE / f"{sys.argv[1]}.tar.xz")
    write_client(HERE / f"{sys.argv[1]}-client.tar.xz")
