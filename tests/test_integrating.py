"""Runs the examples of docs/integrating.md, and holds the published schema to real events."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest
from pydantic import TypeAdapter
from websockets.sync.client import connect

from tests.programs import need
from truebeat.client import Client
from truebeat.demo.playback import as_sent
from truebeat.events import Event, GapEvent
from truebeat.simulation import Fault, Rider, inject

DOCS = Path(__file__).parents[1] / "docs"
SCHEMA = json.loads((DOCS / "events.schema.json").read_text())
RIDE = as_sent(inject(Rider.from_seed(1).ride(0, 120), Fault.POWER_SPIKE, 60, 2))
PIPES = {"capture_output": True, "text": True}


@pytest.fixture
def run(keyed_server, tmp_path):
    """Feeds every example in one language to its interpreter, and returns what that printed."""
    rows = [",".join(RIDE[0]), *(",".join(map(str, sample.values())) for sample in RIDE)]
    (tmp_path / "ride.csv").write_text("\n".join(rows))
    environment = os.environ | {
        "TRUEBEAT_URL": keyed_server.url,
        "TRUEBEAT_KEY": keyed_server.key,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }

    def run(language, *command):
        text = (DOCS / "integrating.md").read_text()
        code = "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        for _ in range(2):  # as a reader may
            done = subprocess.run(
                command, input=code, env=environment, cwd=tmp_path, timeout=120, **PIPES
            )
            assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.splitlines()

    return run


def test_the_shell_examples(run):
    need("curl")
    lines = run("sh", "sh", "-eu")
    one, two, report, columns, upload = map(json.loads, lines[:5])
    assert (one["accepted"], two["accepted"], report["samples"]) == (1, 2, 3)
    assert columns["heart_rate_status"] == ["ok", "missing", "ok"]
    assert columns["heart_rate_clean"][1] == pytest.approx(121.5, abs=5)
    assert upload["samples"] == 120
    assert "120 samples" in lines[-1]


def test_the_python_example(run):
    lines = run("python", sys.executable, "-W", "error")
    assert any(re.fullmatch(r"13069 W was replaced by 1\d\d W", line) for line in lines)
    assert any(line.startswith("closed power spiked for 1 s") for line in lines)
    assert lines[-1] == "verdict: ok"


def test_the_javascript_example(run):
    node = need("node")
    flags = ["--input-type=module"]
    if subprocess.run([node, "-e", "WebSocket"], **PIPES).returncode:
        flags.append("--experimental-websocket")
        if subprocess.run([node, flags[-1], "-e", "WebSocket"], **PIPES).returncode:
            pytest.skip("needs node 20.10 or newer, for WebSocket")
    assert run("js", node, *flags) == ["118 ok"]


def test_the_published_schema_is_current():
    current = TypeAdapter(Event).json_schema(mode="serialization")
    assert {key: SCHEMA[key] for key in current} == current, "run scripts/schemas"


def test_events_on_the_wire_fit_the_published_schema(keyed_server, rider_id):
    events = []
    url = f"{keyed_server.ws_url}/v1/riders/{rider_id}/events"
    with (
        Client(keyed_server.url, keyed_server.key) as client,
        connect(url, subprotocols=["bearer", keyed_server.key]) as socket,
    ):
        client.send(rider_id, "a", RIDE)
        client.finish(rider_id, "a")
        while not events or events[-1]["type"] != "report":
            events += json.loads(socket.recv(60))
    events.append(GapEvent(id="0", rider_id=None).model_dump())
    assert {event["type"] for event in events} == {"sample", "anomaly", "report", "gap"}
    validator = jsonschema_rs.validator_for(SCHEMA)
    for event in events:
        validator.validate(event)
    assert not validator.is_valid(events[0] | {"heart_rate_status": "odd"})
