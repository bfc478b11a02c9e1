"""Samples into a running service, as a backend would send them."""

import math

from truebeat.core.samples import CHANNELS


def columns(samples):
    return {
        name: [None if math.isnan(value) else value for value in samples[name].tolist()]
        for name in ("t", *CHANNELS)
    }


def post_ride(server, path, samples, sport="cycling", learn=True):
    """Post a whole ride and finish it. Gives its report."""
    for row in range(0, len(samples), 20_000):
        body = {"samples": columns(samples[row : row + 20_000]), "sport": sport}
        server.http.post(f"{path}/samples", json=body).raise_for_status()
    return server.http.post(f"{path}/finish", json={"learn": learn}).raise_for_status().json()
