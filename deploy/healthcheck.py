"""The image's health check. It exits with an error unless the process in the container answers."""

import os
from http.client import HTTPConnection

# A worker has no API, only its metrics.
metrics_port = os.environ.get("TRUEBEAT_METRICS_PORT")
port, path = (
    (metrics_port, "/metrics") if metrics_port else (os.environ["TRUEBEAT_PORT"], "/healthz")
)
connection = HTTPConnection("127.0.0.1", int(port), timeout=4)
connection.request("GET", path)
status = connection.getresponse().status
raise SystemExit(0 if status == 200 else f"{path} answered {status}")
