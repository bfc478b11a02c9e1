import json
import socket as sockets

import pytest
from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed, InvalidStatus

from loadtest.processes import PATIENCE, until
from tests.riding import T0, Ride, faulty, open_socket, receive, steady, without
from truebeat.core.anomalies import State
from truebeat.events import Event
from truebeat.report.columns import RESULT_FIELDS

EVENT = TypeAdapter(Event)


@pytest.fixture
def ride(server, rider_id):
    return Ride(server, rider_id)


def test_a_second_is_answered_without_waiting_for_the_next(server, ride, rider_id):
    ride.send(steady(0)).judged(1)
    with open_socket(server, rider_id) as socket:
        ride.send(steady(1))
        text = socket.recv(PATIENCE)
    (event,) = json.loads(text)
    assert f'"t":{T0 + 1},' in text
    assert (event["type"], event["rider_id"], event["ride_id"]) == ("sample", rider_id, "a")


def test_the_events_fit_their_models_and_tell_what_the_routes_tell(server, ride, rider_id):
    samples = faulty()
    samples["heart_rate"][20:25] = samples["power"][30] = float("nan")
    with open_socket(server, rider_id) as socket, open_socket(server) as everyone:
        Ride(server, f"{rider_id}-other").send(steady(0))
        report = ride.send(samples).finish()
        events, notices = receive(socket), receive(everyone, rider_id=rider_id)
    assert [EVENT.validate_python(event).model_dump(mode="json") for event in events] == events
    assert len({event["id"] for event in events}) == len(events)
    seconds = [event for event in events if event["type"] == "sample"]
    assert {name: [e[name] for e in seconds] for name in RESULT_FIELDS} == ride.view("live")
    assert without(events[-1], "id", "type") == report
    others = [without(event, "id") for event in events if event["type"] != "sample"]
    assert [without(event, "id") for event in notices] == others
    latest = {event["anomaly_id"]: event for event in others[:-1]}
    standing = {key for key, event in latest.items() if event["state"] != State.RETRACTED}
    assert standing == {anomaly["anomaly_id"] for anomaly in report["anomalies"]}


@pytest.mark.parametrize("whose", ["one rider", "all riders"])
def test_a_reconnect_from_any_event_gets_the_rest(server, rider_id, whose):
    follows = rider_id if whose == "one rider" else None
    with open_socket(server, follows) as socket:
        for day in range(2):
            samples = faulty(day=day)
            Ride(server, rider_id, day).send(samples[:7]).judged(7).send(samples[7:]).finish()
        events = receive(socket, count=2, rider_id=rider_id)
    for seen in {0, 1, 6, 7, len(events) // 2, len(events) - 2} & {*range(len(events) - 1)}:
        rest = events[seen + 1 :]
        reports = sum(event["type"] == "report" for event in rest)
        with open_socket(server, follows, events[seen]["id"]) as socket:
            again = receive(socket, count=reports, rider_id=rider_id)
        assert [without(e, "id") for e in again] == [without(e, "id") for e in rest]


def test_a_read_and_its_cursor_join_with_no_hole(server, ride, rider_id):
    read = ride.send(steady(0, 1)).judged(2).http.get(f"{ride.path}/samples")
    ride.send(steady(2)).judged(3)
    with open_socket(server, rider_id, read.headers["Truebeat-Cursor"]) as socket:
        ride.send(steady(3))
        streamed = [event["t"] for event in receive(socket, "sample", 2)]
    assert read.json()["t"] + streamed == [T0, T0 + 1, T0 + 2, T0 + 3]


@pytest.mark.parametrize("cursor", ["nonsense", "ffffffffff0.1", "1.ffffff", "1.1_2.2", "%00"])
def test_a_cursor_that_cannot_be_honoured_gets_one_gap(server, ride, rider_id, cursor):
    ride.send(steady(0)).judged(1)
    with open_socket(server, rider_id, cursor) as socket:
        (gap,) = receive(socket, "gap")
        ride.send(steady(1))
        (following,) = receive(socket, "sample")
    assert without(gap, "id") == {"type": "gap", "rider_id": rider_id, "ride_id": None}
    with open_socket(server, rider_id, gap["id"]) as socket:
        assert receive(socket, "sample") == [following]


def test_an_erased_rider_s_events_are_not_served_again(server, ride, rider_id):
    own, everyone = (
        server.http.get("/v1/rides", params=params).headers["Truebeat-Cursor"]
        for params in ({"rider_id": rider_id}, {})
    )
    ride.send(faulty()).finish()
    assert server.http.delete(f"/v1/riders/{rider_id}").status_code == 204
    assert server.http.get(f"/v1/riders/{rider_id}").status_code == 404
    assert server.http.get(ride.path).status_code == 404
    with open_socket(server, rider_id, own) as socket:
        assert [event["type"] for event in receive(socket, "gap")] == ["gap"]
    with open_socket(server, None, everyone) as socket:
        Ride(server, rider_id, "new").send(steady(0)).finish()
        assert {event["ride_id"] for event in receive(socket, rider_id=rider_id)} == {"new"}


def test_a_slow_client_is_closed_holds_up_no_one_and_can_resume(server, rider_id):
    narrow = sockets.create_connection(("127.0.0.1", server.url.rpartition(":")[2]))
    narrow.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 2**16)
    closed_before = server.metric("truebeat_slow_sockets_closed_total")
    with open_socket(server, rider_id, sock=narrow, max_queue=1) as slow:
        for number in range(4):
            Ride(server, rider_id, number).send({"t": list(range(70_000))})
        until(lambda: server.metric("truebeat_backlog_samples") == 0)
        with open_socket(server, rider_id) as prompt:
            Ride(server, rider_id, "more").send(steady(0))
            assert receive(prompt, "sample")[0]["ride_id"] == "more"
        frames = []
        with pytest.raises(ConnectionClosed) as closed:
            frames.extend(iter(lambda: slow.recv(PATIENCE), None))
    assert closed.value.rcvd.code == 4008
    assert server.metric("truebeat_slow_sockets_closed_total") == closed_before + 1
    last = json.loads(frames[-1])[-1]
    with open_socket(server, rider_id, last["id"], close_timeout=0) as again:
        assert receive(again, "sample")[0]["t"] == (last["t"] + 1) % 70_000


def test_sockets_past_the_limit_are_refused_until_one_closes(start_server):
    server = start_server("--workers", 0, "--max-sockets", 2, ready=False)
    with open_socket(server, "r1"):
        with open_socket(server), pytest.raises(InvalidStatus) as refused, open_socket(server):
            pass
        assert refused.value.response.status_code == 503
        assert "Retry-After" in refused.value.response.headers
        until(lambda: server.metric("truebeat_sockets") == 1)
        with open_socket(server):
            assert server.metric("truebeat_sockets") == 2
