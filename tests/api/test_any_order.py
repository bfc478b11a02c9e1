"""However a rider's recent rides came about, the rider is what the surviving ones would give."""

import secrets
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.api.test_corrections import rider
from tests.formats import examples
from tests.riding import Ride, faulty, simulated
from truebeat.simulation import Fault, inject

SECONDS, BEGUN_WITH, RECENT = 600, 11, 10
SENSORS = ("", "&heart_rate_sensor=chest&power_sensor=pedals", "&power_sensor=trainer")


@cache
def recording(number):
    """Sound, with a lock and a spike, another person's, with a pulse far too low, or half watts."""
    day, kind = divmod(number, 5)
    samples = (faulty if kind == 1 else simulated)(9 if kind == 2 else 1, SECONDS, day)
    samples["heart_rate"] = np.round(samples["heart_rate"] * (0.75 if kind == 3 else 1))
    return examples.csv(inject(samples, Fault.POWER_HALF) if kind == 4 else samples)


@dataclass
class Survivor:
    recording: int
    sensors: str
    learn: bool = True
    corrections: list = field(default_factory=list)


def upload(ride, survivor, query):
    path = f"{ride.path}/file?learn={survivor.learn}{query}"
    return ride.http.put(path, content=recording(survivor.recording)).raise_for_status().json()


def correct(ride, anomaly_id, action):
    method = "DELETE" if action == "correction" else "POST"
    path = f"{ride.path}/anomalies/{anomaly_id}/{action}"
    return ride.http.request(method, path).raise_for_status().json()["corrections"]


def is_about(correction, episode):
    shared = min(correction["end"], episode["end"]) - max(correction["start"], episode["start"]) + 1
    same = correction["sensor"] == episode["sensor"]
    return same and 2 * shared >= episode["end"] - episode["start"] + 1


RECORDINGS = st.integers(5 * (BEGUN_WITH - 2), 5 * (BEGUN_WITH + 4) - 1)  # few, so some are copies
PLACES = st.integers(1, RECENT)  # from the end
LEARN = st.sampled_from([True, True, True, False])
STEPS = st.one_of(
    st.tuples(st.just("upload"), RECORDINGS, st.sampled_from(SENSORS), LEARN),
    st.tuples(st.just("delete"), PLACES),
    st.tuples(st.just("replace"), PLACES, RECORDINGS, LEARN),
    st.tuples(st.sampled_from(["accept", "reject", "correction"]), PLACES, st.integers(0, 1)),
)


@settings(max_examples=12, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(STEPS, min_size=4, max_size=10))
@example([("upload", 60, "", True)] + [("delete", RECENT)] * 3 + [("reject", 3, 1)])
@example(
    [("upload", 56, "", True), ("upload", 56, SENSORS[1], True), ("reject", 1, 1), ("delete", 2)]
)
@example(
    [("upload", 58, "", True), ("upload", 60, "", True), ("accept", 2, 0), ("replace", 6, 60, True)]
)
def test_any_sequence_leaves_the_rider_that_the_survivors_would(server, steps):
    ours, theirs = (f"rider-{secrets.token_hex(4)}" for _ in range(2))
    first = [("upload", 5 * day + day % 2, SENSORS[1], True) for day in range(BEGUN_WITH)]
    survivors = {}
    for number, (step, *given_) in enumerate(first + steps):
        if step == "upload":
            survivors[number] = Survivor(*given_)
            upload(Ride(server, ours, number), survivors[number], survivors[number].sensors)
            continue
        place, *rest = given_
        name = list(survivors)[-min(place, len(survivors))]
        ride, old = Ride(server, ours, name), survivors[name]
        if step == "delete":
            server.http.delete(ride.path).raise_for_status()
            del survivors[name]
        elif step == "replace":
            kept = old.corrections if rest[0] == old.recording else []
            survivors[name] = Survivor(rest[0], old.sensors, rest[1], kept)
            upload(ride, survivors[name], "&replace=true")
        elif episodes := old.corrections + ride.report()["anomalies"]:
            old.corrections = correct(ride, episodes[rest[0] % len(episodes)]["anomaly_id"], step)

    for name, survivor in survivors.items():
        ride = Ride(server, theirs, name)
        for episode in upload(ride, survivor, survivor.sensors)["anomalies"]:
            for correction in survivor.corrections:
                if is_about(correction, episode):
                    correct(ride, episode["anomaly_id"], correction["action"])
    assert rider(server, ours) == rider(server, theirs)
