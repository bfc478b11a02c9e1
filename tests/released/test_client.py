"""Each release's Python client against today's server. An archive holds its modules."""

import subprocess
import sys

import pytest

from tests.formats import examples
from tests.released.archives import RELEASES, unpack
from tests.riding import Ride, faulty, open_socket

PROGRAM = """
import sys
from pathlib import Path
import truebeat.client as released

assert Path(released.__file__).resolve().is_relative_to(Path.cwd())
url, rider, cursor = sys.argv[1:]
with released.Client(url) as client, client.events(rider, after=cursor, timeout=60) as events:
    client.set_profile(rider, mass=70)
    client.send(rider, "bare", [{"t": 5}])
    reports = [client.finish(rider, "bare"), client.report(rider, "a")]
    reports.append(client.upload(rider, "undated", b"t,watts\\n0,100\\n1,101\\n"))
    reports.append(client.upload(rider, "file", Path("ride.fit").read_bytes()))
    assert client.results(rider, "a", "final")["heart_rate_clean"] and client.token(rider)
    seen = set()
    for event in events:
        seen.add(getattr(event, "state", event.type))
        if event.type == "report" and event.ride_id == "file":
            break
    client.erase(rider)
print(*(report.verdict for report in reports), *sorted(seen))
"""


@pytest.mark.parametrize("release", RELEASES)
def test_it_reads_everything_that_is_new(server, rider_id, tmp_path, release):
    unpack(f"{release}-client", tmp_path)
    (tmp_path / "ride.fit").write_bytes(examples.fit())
    with open_socket(server, rider_id) as socket:
        cursor = socket.response.headers["Truebeat-Cursor"]
    ride = Ride(server, rider_id).send(faulty(), sensors={"heart_rate": {"kind": "optical"}})
    episode = ride.finish()["anomalies"][0]["anomaly_id"]
    server.http.post(f"{ride.path}/anomalies/{episode}/reject").raise_for_status()
    command = [sys.executable, "-c", PROGRAM, server.url, rider_id, cursor]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout == "ok ok ok ok closed opened report retracted sample\n", done.stderr
