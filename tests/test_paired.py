"""Real wrist faults from end to end: each second to a real server, against a reference sensor."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import uvloop

from loadtest.generator import saturate
from tests.riding import Ride, as_columns
from truebeat.core.samples import merge
from truebeat.lab.dataset import read_recording, ride_files, ride_name
from truebeat.lab.evaluation.paired import dated, totals

PAIRED = Path(__file__).parents[2] / "shared/data/paired"

pytestmark = pytest.mark.skipif(not PAIRED.is_dir(), reason="needs the ride data")


def sent_second_by_second(server, rider_id, path, number):
    recording, ride = read_recording(path), Ride(server, rider_id, ride_name(path))
    beside = dated(recording.samples, number)
    samples = merge(beside.copy())
    beside["heart_rate"] = recording.extras["heart_rate_reference"]
    columns, sport = as_columns(samples), "running" if path.name.startswith("run") else "cycling"
    seconds = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    bodies = (json.dumps({"samples": [each], "sport": sport}).encode() for each in seconds)
    uvloop.run(saturate(server.port, [((f"{ride.path}/samples", body) for body in bodies)]))
    ride.finish()
    reference = merge(beside)["heart_rate"]
    both = ~np.isnan(reference + samples["heart_rate"])
    clean = {view: ride.view(view)["heart_rate_clean"] for view in ("live", "final")}
    return {"sensor": "heart_rate"} | {
        name: np.abs(np.array(values) - reference)[both].mean()
        for name, values in (clean | {"before": samples["heart_rate"]}).items()
    }


@pytest.fixture(scope="module")
def found(server):
    def in_turn(wearer):
        rider_id = f"paired-{wearer}"
        return {
            f"{wearer}/{ride_name(path)}": sent_second_by_second(server, rider_id, path, number)
            for number, path in enumerate(ride_files(PAIRED / wearer))
        }

    with ThreadPoolExecutor() as threads:
        first, second = threads.map(in_turn, ("wrist_a", "wrist_b"))
    return totals(first | second)


def test_fourteen_recordings_are_faulty(found):
    assert (found["faulty"], round(found["before"], 1)) == (14, 15.8)


@pytest.mark.xfail(strict=True, reason="a fault from a wearer's first minutes is found late")
def test_real_wrist_faults_are_repaired_live(found):
    assert found["live"]["error"] <= 11.0


def test_real_wrist_faults_are_repaired_in_the_final_view(found):
    assert found["final"]["error"] <= 7.9


@pytest.mark.xfail(strict=True, reason="ride-0207 and run-0205: see docs/accuracy.md")
def test_no_recording_is_made_worse_live(found):
    assert found["live"]["harm"] <= 0.5


def test_no_recording_is_made_worse_in_the_final_view(found):
    assert found["final"]["harm"] <= 0.5
