"""A rider's export, and what reads it."""

import csv
import io
import json
import zipfile

import numpy as np
import pytest

import truebeat
from loadtest.processes import until
from tests.api.test_corrections import NAMED, days, season
from tests.api.test_say import correct, known, today
from tests.cli.test_train import train
from tests.riding import Ride, as_columns, faulty, simulated, steady
from truebeat.client import Client
from truebeat.core.sports import Sport
from truebeat.lab.dataset import Cohort, load_riders
from truebeat.lab.labels import MeterFault


def exported(server, rider_id):
    with Client(server.url) as client:
        return client.export(rider_id)


def opened(server, rider_id):
    archive = zipfile.ZipFile(io.BytesIO(exported(server, rider_id)))
    assert archive.testzip() is None
    index = json.loads(archive.read("export.json"))
    return archive, {ride["ride_id"]: ride["folder"] for ride in index["rides"]}


def test_it_holds_all_that_the_routes_give(server, rider_id, tmp_path):
    server.http.put(f"/v1/riders/{rider_id}", json={"mass": 70, "repair": {"power": "never"}})
    season(server, rider_id, days(0, 1))
    samples, ride, live = (
        faulty(day=2),
        Ride(server, rider_id, "a:b"),
        Ride(server, rider_id, "%2E%2E"),
    )
    lock = ride.send(samples, sensors=NAMED).finish()["anomalies"][1]
    correct(ride, lock, "reject")
    live.send(steady(0, 1, 2))
    archive, folders = opened(server, rider_id)
    assert folders.keys() == {"0", "1", "a:b", ".."}
    assert not [name for name in archive.namelist() if ".." in name or ":" in name]

    for its, folder, views in (
        (ride, folders["a:b"], ("live", "final")),
        (live, folders[".."], ("live",)),
    ):
        assert json.loads(archive.read(f"{folder}/report.json")) == its.report()
        for view in views:
            served = server.http.get(
                f"{its.path}/samples?view={view}", headers={"Accept": "text/csv"}
            )
            assert archive.read(f"{folder}/{view}.csv") == served.content
    rows = list(csv.DictReader(io.StringIO(archive.read(f"{folders['a:b']}/samples.csv").decode())))
    assert {
        name: [float(row[name]) if row[name] else None for row in rows] for name in rows[0]
    } == as_columns(samples)
    (label,) = json.loads(archive.read("corrections.json"))
    assert (label["ride_id"], label["action"], label["episode"]["start"]) == (
        "a:b",
        "reject",
        lock["start"],
    )
    document = json.loads(archive.read("rider.json"))
    assert (document["profile"]["mass"], document["policy"]) == (70, {"power": "never"})
    assert [each["ride_id"] for each in document["season"]] == ["0", "1", "a:b"]

    # Its rider file judges as the service does.
    later, rider = faulty(day=3), truebeat.Rider.load(archive.extract("rider.json", tmp_path))
    next_ride = Ride(server, rider_id, "next")
    next_ride.send(later).finish()
    ours = truebeat.clean(as_columns(later), rider).samples["heart_rate_clean"]
    assert ours.tolist() == next_ride.view("final")["heart_rate_clean"]


def test_a_correction_outlasts_its_ride(start_server, rider_id):
    brief = start_server("--ride-retention", 2)
    assert brief.http.get(f"/v1/riders/{rider_id}/export").status_code == 404
    ride = Ride(brief, rider_id)
    correct(ride, ride.send(faulty()).finish()["anomalies"][0], "reject")
    until(lambda: brief.http.get(ride.path).status_code == 404, "the ride to expire")
    archive, folders = opened(brief, rider_id)
    assert (folders, len(json.loads(archive.read("corrections.json")))) == ({}, 1)


def test_training_reads_corrections_as_labels(server, rider_id, tmp_path):
    known(server, rider_id, repair={"power": "never"})
    Ride(server, rider_id, "run").send(simulated(day=9), sport="running").finish()
    low, spiked, leap = today(heart_rate=0.8), simulated(day=5), simulated(day=6)
    spiked["power"][300:302] = 3000
    leap["heart_rate"][300:360] = 215 + np.arange(60) % 3
    untold = leap.copy()
    untold["t"] += 86400
    for name, samples, action in (
        ("low", low, "accept"),
        ("spiked", spiked, "accept"),
        ("untold", untold, None),
        ("leap", leap, "reject"),
    ):
        ride = Ride(server, rider_id, name)
        (episode,) = ride.send(samples, sensors=NAMED).finish(learn=False)["anomalies"]
        if action:
            correct(ride, episode, action)
    (tmp_path / "ana.zip").write_bytes(exported(server, rider_id))
    zipfile.ZipFile(tmp_path / "ana.zip").extractall(tmp_path / "unpacked")

    cohort = Cohort.load(tmp_path, None, tmp_path)
    assert [ride.name for ride in cohort.runners["ana"]] == ["run"]
    for rides in cohort.riders.values():
        labels = {ride.name: ride.label for ride in rides}
        assert list(labels) == ["0", "1", "2", "3", "low", "spiked", "leap", "untold"]
        ((first, last),) = labels["low"].faults
        assert last - first > 0.65 * len(low)
        assert labels["spiked"].meter_faults == ((*spiked["t"][300:302], MeterFault.SPIKE),)
        assert [labels[name].pulse_sound for name in ("low", "leap", "untold")] == [
            False,
            True,
            False,
        ]
        assert as_columns(rides[4].samples) == as_columns(low)

    with pytest.raises(ValueError, match=r"finished rides of daily in the export .*ana\.zip"):
        load_riders(tmp_path, sport=Sport.DAILY)
    (tmp_path / "ana.zip").write_bytes(exported(server, rider_id)[:-100])
    with pytest.raises(ValueError, match=r"cannot read the exported rider .*ana\.zip"):
        load_riders(tmp_path)


def test_a_model_is_trained_on_exported_riders(server, rider_id, tmp_path):
    (rides := tmp_path / "rides").mkdir()
    for seed in (1, 2):
        name = f"{rider_id}-{seed}"
        server.http.put(f"/v1/riders/{name}", json={"repair": {"heart_rate": "never"}})
        season(server, name, {day: simulated(seed, 960, day) for day in range(5)})
        ride = Ride(server, name)
        correct(ride, ride.send(faulty(seed, 960, 5)).finish()["anomalies"][-1], "accept")
        (rides / f"{name}.zip").write_bytes(exported(server, name))
    result = train(rides, tmp_path / "model")
    assert result.exit_code == 0, result.output
    assert '"labelled_faults": 2' in (tmp_path / "model" / "training.json").read_text()
