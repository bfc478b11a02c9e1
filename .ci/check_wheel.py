"""Run with an installed truebeat: `serve` must judge a sample and serve its page."""

import re
import socket
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

import truebeat
from truebeat.client import Client

assert Path(truebeat.__file__).is_relative_to(sys.prefix), "this is the checkout, not the wheel"

with socket.create_server(("127.0.0.1", 0)) as probe:
    port = probe.getsockname()[1]
url = f"http://127.0.0.1:{port}"
command = Path(sys.executable).with_name("truebeat")

with TemporaryDirectory() as data_dir:
    server = subprocess.Popen([command, "serve", "--port", str(port), "--data-dir", data_dir])
    try:
        with Client(url, patience=120) as client, client.events("ana", timeout=300) as events:
            client.send("ana", "a", [{"t": 1734652800, "heart_rate": 104, "power": 150}])
            event = next(events)
            assert event.type == "sample"
            assert event.heart_rate_clean == 104
            assert 50 < event.heart_rate_expected < 180
            report = client.upload("ana", "b", b"t,heart_rate\n1734652800,99\n1734652801,100\n")
            assert report.samples == 2
        files = re.findall(r'"(static/[^"]+)"', httpx.get(url).text)
        assert files
        for name in [*files, "static/uplot/LICENSE"]:
            httpx.get(f"{url}/{name}").raise_for_status()
    finally:
        server.terminate()
        status = server.wait(60)
assert status == 0, f"serve ended with {status}"
print(f"The installed package expected {event.heart_rate_expected} bpm, and served its page.")
