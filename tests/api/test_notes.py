"""Notes, updates and the band of power, from a scripted engine to everything that a user sees."""

import asyncio
import csv
import subprocess
import sys
from itertools import pairwise, takewhile

import pytest
from playwright.sync_api import expect

from loadtest.processes import PATIENCE, Redis, Server, until
from tests.browser import chromium, tab
from tests.receiver import Receiver
from tests.released.archives import RELEASES, unpack
from tests.riding import Ride, open_socket, receive
from tests.scripted import REPAIRED_FROM, RIDE, SD, TOLD_AT, Scripted
from tests.working import worker
from truebeat.client import AsyncClient, Client
from truebeat.demo.playback import describe
from truebeat.engine import Engine

ALL = [
    ("pulse", "opened", False),
    ("meter", "opened", False),
    ("meter", "opened", False),
    ("meter", "opened", True),
    ("pulse", "closed", False),
    ("meter", "closed", True),
]
WITHOUT_UPDATES = ALL[:2] + ALL[4:]


@pytest.fixture(scope="module")
def engine():
    return Scripted(Engine.load())


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as listening:
        yield listening


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, engine, receiver):
    folder = tmp_path_factory.mktemp("scripted")
    with Redis(folder / "redis") as redis:
        flags = ("--redis-url", redis.url, "--workers", 0, "--partitions", 1)
        with Server(folder, *flags, env=receiver.env) as api:
            api.alive()
            with worker(redis.url, engine) as metrics:
                yield api.ready(), metrics
    assert metrics.deaths == []


@pytest.fixture
def server(deployment):
    return deployment[0]


def told(events):
    return [(e["anomaly_id"], e["state"], e["repaired"]) for e in events if e["type"] == "anomaly"]


@pytest.mark.parametrize("own", [True, False], ids=["rider", "all"])
def test_updates_go_only_where_asked_for_and_any_cursor_serves_either_way(
    server, receiver, rider_id, own
):
    whose = rider_id if own else None
    with open_socket(server, whose) as plain, open_socket(server, whose, updates=True) as asking:
        Ride(server, rider_id).send(RIDE[:180]).judged(180).send(RIDE[180:]).finish()
        some, every = receive(plain), receive(asking)
    assert (told(some), told(every)) == (WITHOUT_UPDATES, ALL)
    assert not any("update" in event for event in every)
    receiver.report(rider_id)
    assert told(receiver.of(rider_id)) == WITHOUT_UPDATES

    for at, (event, following) in enumerate(pairwise(every)):
        if "anomaly" in (event["type"], following["type"]):
            for updates in (True, False):
                with open_socket(server, whose, event["id"], updates=updates) as socket:
                    assert receive(socket) == [e for e in every[at + 1 :] if updates or e in some]


def test_the_live_report_keeps_up_with_the_samples(server, engine, rider_id):
    ride = Ride(server, rider_id)
    report = ride.send(RIDE[:REPAIRED_FROM]).judged(REPAIRED_FROM).report()
    pulse, meter = report["anomalies"]
    assert (report["verdict"], report["noted"], report["model"]) == ("ok", "power", engine.version)
    assert pulse["evidence"] == {"reading": 121, "expected": 150, "signs": []}
    assert (pulse["detail"], meter["scale"], meter["repaired"]) == ("low", 0.77, False)
    untouched = {"status": "good", "faulty_share": 0, "missing_share": 0, "advice": None}
    assert report["quality"]["power"] == untouched | {"noted_share": 1}

    report = ride.send(RIDE[REPAIRED_FROM:TOLD_AT]).judged(TOLD_AT).report()
    assert [episode["repaired"] for episode in report["anomalies"]] == [False, True]
    assert (report["verdict"], report["noted"]) == ("power", "heart_rate")

    report = ride.send(RIDE[TOLD_AT:]).judged(len(RIDE)).report()
    assert report["anomalies"][1]["evidence"]["signs"] == ["half"]
    assert "both sides" in report["quality"]["power"]["advice"]
    assert ride.finish()["model"] == engine.version


def test_an_episode_is_counted_once_as_a_note_and_once_as_a_repair(deployment, rider_id):
    server, metrics = deployment

    def counted():
        labels = {"sensor": "power", "cause": "scale"}
        names = ("truebeat_anomalies_total", "truebeat_notes_total")
        return [metrics.registry.get_sample_value(name, labels) for name in names]

    def listed():
        (entry,) = server.http.get("/v1/rides", params={"rider_id": rider_id}).json()["rides"]
        return entry["anomalies"], entry["notes"]

    repairs, notes = counted()
    ride = Ride(server, rider_id).send(RIDE[:REPAIRED_FROM]).judged(REPAIRED_FROM)
    assert listed() == (0, 2)
    until(lambda: counted() == [repairs, notes + 1])
    ride.send(RIDE[REPAIRED_FROM:]).judged(len(RIDE))
    assert listed() == (1, 1)
    ride.finish()
    assert listed() == (1, 1)
    assert counted() == [repairs + 1, notes + 1]

    # Here it is the finish that makes the note a repair.
    Ride(server, rider_id, "b").send(RIDE[:TOLD_AT]).finish()
    until(lambda: counted() == [repairs + 2, notes + 2])


def test_a_note_can_be_rejected(server, rider_id):
    ride = Ride(server, rider_id).send(RIDE)
    assert ride.finish()["noted"] == "heart_rate"
    with open_socket(server, rider_id) as socket:
        report = server.http.post(f"{ride.path}/anomalies/pulse/reject").raise_for_status().json()
        assert told(receive(socket)) == [("pulse", "retracted", False)]
    assert (report["noted"], report["quality"]["heart_rate"]["noted_share"]) == (None, 0)
    assert [episode["anomaly_id"] for episode in report["anomalies"]] == ["meter"]


def test_the_band_of_power_is_in_events_and_views_and_is_the_last_column(server, rider_id):
    wanted = [None] * REPAIRED_FROM + [SD] * (len(RIDE) - REPAIRED_FROM)
    server.http.put(f"/v1/riders/{rider_id}", json={"mass": 70}).raise_for_status()
    with open_socket(server, rider_id) as socket:
        ride = Ride(server, rider_id).send(RIDE[:-5]).judged(len(RIDE) - 5).send(RIDE[-5:])
        assert ride.judged(len(RIDE)).view("live")["power_sd"] == wanted
        ride.finish()
        assert [e["power_sd"] for e in receive(socket) if e["type"] == "sample"] == wanted
    assert ride.view("live")["power_sd"] == ride.view("final")["power_sd"] == wanted
    text = server.http.get(f"{ride.path}/samples", headers={"Accept": "text/csv"}).text
    heading, first, *_, last = csv.reader(text.splitlines())
    assert (heading[9:], first[-1], last[-1]) == (["power_status", "vo2", "power_sd"], "", "12")


def test_both_clients_ask_for_updates_and_a_replay_names_the_notes(server, rider_id):
    async def follow(cursor):
        async with AsyncClient(server.url) as client:
            options = {"after": cursor, "timeout": PATIENCE, "updates": True}
            async with client.events(**options) as events:
                return [await anext(events) for _ in range(len(ALL) + 1)]

    with Client(server.url) as client, client.events(timeout=PATIENCE, updates=True) as events:
        cursor = events.cursor
        Ride(server, rider_id).send(RIDE).finish()
        episodes = list(takewhile(lambda event: event.type != "report", events))
    *again, report = asyncio.run(follow(cursor))
    assert again == episodes
    assert told(event.model_dump() for event in episodes) == ALL
    lines = [describe(event, report.start).plain for event in episodes]
    assert ["note: " not in line for line in lines] == [repaired for *_, repaired in ALL]
    assert "1 anomaly, 1 note; heart rate good" in describe(report, report.start).plain


RELEASED_PROGRAM = """
import sys
from truebeat.client import Client

url, rider, cursor = sys.argv[1:]
with Client(url) as client, client.events(rider, after=cursor, timeout=60) as events:
    for event in events:
        if event.type == "anomaly":
            print(event.anomaly_id, event.state, hasattr(event, "repaired"))
        elif event.type == "report":
            break
"""


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_client_reads_notes_and_gets_no_updates(server, rider_id, tmp_path, release):
    with open_socket(server, rider_id) as socket:
        cursor = socket.response.headers["Truebeat-Cursor"]
    Ride(server, rider_id).send(RIDE).finish()
    command = [sys.executable, "-c", RELEASED_PROGRAM, server.url, rider_id, cursor]
    folder = unpack(f"{release}-client", tmp_path)
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
    wanted = [f"{name} {state} False" for name, state, _ in WITHOUT_UPDATES]
    assert (done.returncode, done.stdout.splitlines()) == (0, wanted), done.stderr


# Whether each chart has an area of the faint red or amber of a repair.
SHADED = """() => [...document.querySelectorAll("#chart canvas")].map((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 == 0 && red > 200 && data[at + 2] < 80
        && data[at + 3] < 40).length > 10000;
})"""


def test_the_page_does_not_call_a_note_a_repair(server, rider_id):
    ride = Ride(server, rider_id).send(RIDE[:REPAIRED_FROM]).judged(REPAIRED_FROM)
    with chromium() as browser, tab(browser) as page:
        page.goto(f"{server.url}/#rider={rider_id}&ride=a")
        expect(page.locator("#tiles")).to_contain_text("Anomalies0none open; 2 notes besides")
        expect(page.locator("#tiles")).to_contain_text("Repaired0")
        expect(page.locator("#quality")).to_contain_text("Power good: 100% noted. A note")
        expect(page.locator("#anomalies .note")).to_have_count(2)
        expect(page.locator("#rides a", has_text=rider_id)).to_contain_text("no anomalies, 2 notes")
        assert page.evaluate(SHADED) == [False, False]

        ride.send(RIDE[REPAIRED_FROM:])
        expect(page.locator("#anomalies .power")).to_contain_text("Power is reading about 50% too")
        until(lambda: page.evaluate(SHADED) == [False, True], "the repair's shading")

        ride.finish()
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#question")).to_contain_text("Dismiss the note that heart rate")
        page.locator("#confirmed").click()
        expect(page.locator("#anomalies .note")).to_have_count(0)
