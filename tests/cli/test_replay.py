import json

import pytest
from typer.testing import CliRunner

from truebeat.cli.main import app
from truebeat.demo import playback

START = 1734652800


@pytest.fixture
def replay(tmp_path, keyed_server, rider_id):
    file = tmp_path / "Morning ride.csv"
    file.write_text("t,heart_rate,power\n" + "".join(f"{START + s},110,150\n" for s in range(20)))
    usual = ["replay", str(file), "--url", keyed_server.url, "--rider", rider_id, "--speed", "100"]
    environment = {"TRUEBEAT_KEY": keyed_server.key}
    return lambda *flags: CliRunner().invoke(app, [*usual, *flags], env=environment)


def test_every_second_comes_back_once_and_then_the_report(replay, keyed_server, rider_id):
    result = replay("--json")
    assert result.exit_code == 0, result.output
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert [e["t"] for e in events if e["type"] == "sample"] == list(range(START, START + 20))
    assert events[-1]["type"] == "report"
    assert events[-1]["ride_id"].startswith("Morning-ride-")
    assert not keyed_server.http.get(f"/v1/riders/{rider_id}").json().get("rides_learned")


def test_replaying_a_ride_again_ends_with_its_report(replay, monkeypatch):
    monkeypatch.setattr(playback, "_LAST_EVENTS", 0.2)
    for _ in range(2):
        assert "a: 20 samples" in replay("--ride", "a").stdout


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--key", "wrong"], 1, "401"),
        (["--ride", "a b"], 1, "ride_id"),
        (["--url", "nowhere"], 2, "expected a URL"),
    ],
)
def test_a_refusal_names_its_cause(replay, flags, status, words):
    result = replay(*flags)
    assert result.exit_code == status
    assert words in result.output
