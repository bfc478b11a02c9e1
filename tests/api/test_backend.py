"""What a sync backend needs: work that returns at once, pages, files, warnings and a proxy."""

import csv
import gzip
import io
import json
import socket

import pytest

from loadtest.processes import Server, until
from tests.formats import examples, others
from tests.riding import T0, Ride, faulty, open_socket, receive, simulated, steady, without

ASYNC = {"Prefer": "respond-async"}
FIT = "application/vnd.ant.fit"


def pages(server, **query):
    cursor = ""
    while cursor is not None:
        page = server.http.get("/v1/rides", params=query | {"cursor": cursor}).raise_for_status()
        yield page.json()
        cursor = page.json()["next"]


def listed(server, **query):
    return [(r["rider_id"], r["ride_id"]) for page in pages(server, **query) for r in page["rides"]]


def test_accepted_work_survives_a_kill_and_ends_as_if_waited_for(start_redis, start_server, server):
    redis, file = start_redis("--appendfsync", "always"), examples.csv(faulty())
    api = start_server("--redis-url", redis.url, "--workers", 0, ready=False)
    uploaded, streamed = Ride(api, "patient", "a"), Ride(api, "patient", "b").send(faulty(day=1))
    for ride, answer in (
        (uploaded, api.http.put(f"{uploaded.path}/file", content=file, headers=ASYNC)),
        (streamed, api.http.post(f"{streamed.path}/finish", headers=ASYNC)),
    ):
        assert (answer.status_code, answer.headers["Location"]) == (202, ride.path)
        assert answer.headers["Preference-Applied"] == "respond-async"
    api.kill()
    redis.kill()
    redis.start()
    again = start_server("--redis-url", redis.url)
    until(lambda: Ride(again, "patient", "b").report()["status"] == "finished")
    assert Ride(again, "patient").report() == without(
        server.http.put(f"{uploaded.path}/file", content=file).json(), "other_rides"
    )
    assert again.http.get("/v1/riders/patient").json()["rides_learned"] == 2


def test_a_bad_file_is_refused_even_when_not_waited_for(server, rider_id):
    path = f"{Ride(server, rider_id).path}/file"
    assert server.http.put(path, content=b"junk", headers=ASYNC).status_code == 422


def test_pages_hold_every_ride_once_though_many_changed_together(server, rider_id):
    done = Ride(server, rider_id, "done").send(steady(0))
    done.finish()
    [first] = next(pages(server, rider_id=rider_id))["rides"]
    names = [(f"{rider_id}-{n % 7}", f"r{n}") for n in range(300)]
    body = [{"rider_id": a, "ride_id": b, "samples": steady(0)} for a, b in names]
    server.http.post("/v1/samples", json={"rides": body}).raise_for_status()
    for name in names[-7:]:
        Ride(server, *name).report()

    def ours(**query):
        return [name for name in listed(server, **query) if name[0].startswith(rider_id)]

    assert sorted(ours(status="live", limit=40)) == sorted(names)
    assert ours(status="finished", limit=40) == [(rider_id, "done")]
    assert ours(limit=97)[-1] == ours(since=first["updated"], limit=41)[0] == (rider_id, "done")
    assert sorted(ours(since=first["updated"] + 0.001, limit=13)) == sorted(names)
    assert sorted(ours(rider_id=names[0][0], limit=5)) == sorted(names[::7])
    for name in range(7):
        server.http.delete(f"/v1/riders/{rider_id}-{name}")


def test_a_ride_that_changes_between_pages_comes_again_at_the_end(server, rider_id):
    for name in "abc":
        report = Ride(server, rider_id, name).send(faulty(day=ord(name))).finish()
        if name == "a":
            rejected = report["anomalies"][0]["anomaly_id"]
    found = []
    for page in pages(server, rider_id=rider_id, since=0, limit=1):
        found += [ride["ride_id"] for ride in page["rides"]]
        server.http.post(f"{Ride(server, rider_id).path}/anomalies/{rejected}/reject")
    assert found == list("abca")


@pytest.mark.parametrize("query", [{"cursor": "x"}, {"since": "nan"}, {"status": "done"}])
def test_a_malformed_filter_is_named(server, query):
    assert server.http.get("/v1/rides", params=query).json()["errors"][0]["field"] in query


def test_the_csv_is_the_view(server, rider_id):
    ride = Ride(server, rider_id).send(faulty())
    ride.finish()
    answer = server.http.get(f"{ride.path}/samples", headers={"Accept": "text/csv"})
    rows, final = list(csv.DictReader(io.StringIO(answer.text))), ride.view("final")
    assert [row["heart_rate_status"] for row in rows] == final["heart_rate_status"]
    for name in ("t", "heart_rate", "heart_rate_clean"):
        assert [float(row[name]) for row in rows] == final[name]


def test_only_a_fit_file_comes_back_as_one(server, rider_id):
    ride, samples = Ride(server, rider_id), examples.RIDE.copy()
    samples["power"][9] = 13069

    def put(data):
        return server.http.put(f"{ride.path}/file", content=data, headers={"Accept": FIT})

    assert put(examples.csv(samples)).status_code == 406
    assert server.http.get(ride.path).status_code == 404
    answer = put(gzip.compress(examples.fit((examples.CYCLING, samples))))
    assert answer.headers["Content-Type"] == FIT
    repaired = others.shown(answer.content)["power"]
    assert repaired.tolist() == pytest.approx(ride.view("final")["power_clean"], abs=0.5)
    assert repaired[9] < 300


@pytest.mark.parametrize("start", [str(T0), "2024-12-20T01:00:00+01:00"])
def test_start_dates_a_file_of_elapsed_times(server, rider_id, start):
    file = "secs,watts\n" + "".join(f"{t},{100 + t}\n" for t in range(50))
    path = f"{Ride(server, rider_id).path}/file?start={start}"
    assert server.http.put(path, content=file).json()["start"] == T0


def test_an_ignored_field_is_named_with_what_it_may_have_meant(server, rider_id):
    ride = Ride(server, rider_id)
    answer = ride.post([{"t": T0, "hr": 121, "watts": 180, "lat": 51}], sensor={})
    assert answer.status_code == 202
    assert answer.json()["warnings"] == [
        "ignored 'sensor'; did you mean 'sensors'?",
        "ignored 'hr' in the samples; did you mean 'heart_rate'?",
        "ignored 'watts' in the samples; did you mean 'power'?",
        "ignored 'lat' in the samples",
    ]
    report = ride.finish()
    assert {each["status"] for each in report["quality"].values()} == {"absent"}
    assert report["summary"]["after"]["mean_heart_rate"] is None
    rider = server.http.put(f"/v1/riders/{rider_id}", json={"weight": 70}).json()
    assert rider["warnings"] == ["ignored 'weight'; did you mean 'mass'?"]


def test_gzipped_json_is_taken_within_the_same_limit(server, rider_id):
    ride, body = Ride(server, rider_id), json.dumps({"samples": steady(0, 1)}).encode()

    def post(content, encoding="gzip"):
        headers = {"Content-Encoding": encoding, "Content-Type": "application/json"}
        return server.http.post(f"{ride.path}/samples", content=content, headers=headers)

    assert post(gzip.compress(body)).json()["accepted"] == 2
    assert post(gzip.compress(body + b" " * 2**26)).status_code == 413
    assert post(gzip.compress(body)[:-9]).status_code == 422
    assert post(b"\x1b\x03brotli", "br").status_code == 415


def test_stalled_uploads_keep_no_other_out(server, rider_id, cleanup):
    path = f"{Ride(server, rider_id).path}/file"
    for _ in range(8):
        stalled = cleanup.enter_context(socket.create_connection(("127.0.0.1", server.port)))
        head = f"PUT {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {2**27 - 1}\r\n\r\nt"
        stalled.sendall(head.encode())
    assert server.http.put(path, content=examples.csv(simulated())).json()["samples"] == 600


def test_under_a_prefix_every_address_has_it_and_access_is_as_strict(tmp_path):
    with Server(tmp_path, "--root-path", "/beat", key="k" * 32) as server:
        http, ride = server.ready().http, Ride(server, "ana").send(steady(0))
        with open_socket(server, "ana") as events:
            answer = http.post(f"/beat{ride.path}/finish", headers=ASYNC)
            assert receive(events)[-1]["samples"] == 1
        assert answer.headers["Location"] == f"/beat{ride.path}"
        assert http.get("/beat").headers["Location"] == "/beat/"
        assert http.get("/beat/openapi.json").json()["servers"] == [{"url": "."}]
        assert http.get(f"/beat{ride.path}", headers={"Authorization": ""}).status_code == 401


def test_a_proxy_may_name_the_prefix_itself(server, rider_id):
    ride = Ride(server, rider_id).send(steady(0))
    for prefix, used in (("/a/b", "/a/b"), ("//elsewhere", "")):
        answer = ride.http.post(
            f"{ride.path}/finish", headers=ASYNC | {"X-Forwarded-Prefix": prefix}
        )
        assert answer.headers["Location"] == used + ride.path
