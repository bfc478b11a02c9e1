"""The log's level and format, in every process."""

import asyncio
import json
import logging
import socket

import pytest

from tests.riding import Ride, open_socket, steady
from truebeat.api import refusals
from truebeat.api.problems import Problem
from truebeat.runtime import logs
from truebeat.runtime.settings import LogFormat, LogSettings

FORGED = 'a "ride" %s\n2030-01-01 00:00:00,000 ERROR forged\r\x1b[2J\u2028'


def send_nonsense(server):
    """uvicorn warns of it."""
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(b"nonsense\r\n\r\n")
        connection.recv(1)


def test_the_api_uvicorn_and_the_workers_all_log_json(start_server):
    server = start_server("--log-format", "json", key="k3y", env={"TRUEBEAT_LOG_LEVEL": "DEBUG"})
    send_nonsense(server)
    with open_socket(server, "anna", after="k3y"):
        assert server.http.get("/v1/riders/nobody").status_code == 404
    assert server.stop() == 0
    records = [json.loads(line) for line in server.log.splitlines()]
    assert {(record["logger"], record["level"]) for record in records} >= {
        ("truebeat.server", "info"),
        ("truebeat.worker.loop", "info"),
        ("truebeat.api.refusals", "debug"),
        ("uvicorn.error", "warning"),
    }
    assert "k3y" not in server.log


def test_refusals_for_load_are_logged_once_and_the_level_is_obeyed(start_server):
    flags = ("--workers", 0, "--max-backlog", 1, "--log-level", "warning")
    server = start_server(*flags, ready=False)
    ride = Ride(server, "anna").send(steady(0))
    assert {ride.post(steady(1)).status_code for _ in range(20)} == {429}
    first, *sums = server.log.splitlines()
    assert first.endswith("refused a request with 429: the workers are too far behind")
    assert all(" more with 429" in line for line in sums)


def test_later_refusals_are_summed_up(monkeypatch, caplog):
    monkeypatch.setattr(refusals, "_QUIET", 0)

    async def flood():
        log = refusals.RefusalLog()
        for _ in range(2):
            for cause in ("full", "down", "down", "full", "down"):
                log.note(Problem(503, cause))
            for _ in range(10):
                await asyncio.sleep(0)

    asyncio.run(flood())
    lines = ["refused a request with 503: full", "refused 4 more with 503: down (3); full (1)"]
    assert caplog.messages == lines * 2


@pytest.mark.parametrize("form", LogFormat)
def test_quoted_text_cannot_pass_for_a_record(monkeypatch, capsys, form):
    for logger in (logging.root, logging.getLogger("truebeat")):
        monkeypatch.setattr(logger, "level", logger.level)
    with monkeypatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        logs.configure(LogSettings(format=form))
        logging.captureWarnings(False)
        logging.getLogger("truebeat").error("got %s", FORGED, exc_info=ValueError("why"))
    first, *later = capsys.readouterr().err.splitlines()
    if form is LogFormat.JSON:
        record = json.loads(first)
        assert (record["message"], record["exception"]) == (f"got {FORGED}", "ValueError: why")
        assert not later
    else:
        assert first.endswith('got a "ride" %s')
        assert later == [
            r"    2030-01-01 00:00:00,000 ERROR forged\r\x1b[2J\u2028",
            "    ValueError: why",
        ]
