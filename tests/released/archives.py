"""What the archives of all releases have in common."""

import tarfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
RELEASES = ("50df8a4", "dfd80f5")
# Nothing in an archive may expire, or finish by itself, for ten years.
PATIENT = [
    word
    for flag in ("--ride-retention", "--event-retention", "--idle-timeout")
    for word in (flag, 3.15e8)
]
SENT = 700  # samples of the live ride, when the server stopped
SENSORS = {"heart_rate": {"id": "chest", "kind": "strap"}, "power": {"id": "pedals"}}
LIVE_VIEW = "/v1/riders/ana/rides/live/samples?view=live"
PATHS = [
    "/v1/riders/ana",
    *(f"/v1/riders/ana/rides/{ride}" for ride in ("ride-3", "run-3")),
    *(f"/v1/riders/ana/rides/ride-3/samples?view={view}" for view in ("live", "final")),
    LIVE_VIEW,
]


def rides():
    """The simulated rides that the tests send again, kept in case the simulator changes.

    `live` follows cadence from a minute before `SENT` to two minutes after. `run` is sound.
    """
    with np.load(HERE / "rides.npz") as stored:
        return dict(stored)


def unpack(name, folder):
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder
