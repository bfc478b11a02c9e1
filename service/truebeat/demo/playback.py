"""Sending a recorded ride as if it were happening, and telling of its events in a terminal."""

import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import cast

import numpy as np
from rich.text import Text

from truebeat.client.blocking import Client
from truebeat.client.routes import Sample
from truebeat.core.anomalies import State, Verdict
from truebeat.core.samples import CHANNELS, Samples
from truebeat.core.sports import Sport
from truebeat.events import AnomalyEvent, Event, GapEvent, Report, ReportEvent, SampleEvent
from truebeat.report.columns import numbers
from truebeat.report.explanations import SENSOR_NAMES, clock, explain_noted, explain_verdict

_LONGEST_PAUSE = 15.0  # s of ride time; nobody wants to sit through a café stop
_TICK = 0.1  # s between requests at the fastest
_LAST_EVENTS = 5.0  # s to wait for them; a ride that was all sent before raises none
_STATE_STYLES = {State.OPENED: "bold red", State.CLOSED: "yellow", State.RETRACTED: "dim"}


def as_id(name: str) -> str:
    """A file's or folder's name as a valid id, with room left for a suffix."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "unnamed"


def as_sent(samples: Samples) -> list[Sample]:
    """Packed samples as the objects that a client sends."""
    names = ["t", *(name for name in CHANNELS if not np.isnan(samples[name]).all())]
    rows = zip(*(numbers(samples[name]) for name in names), strict=True)
    return [cast(Sample, dict(zip(names, row, strict=True))) for row in rows]


def pace(
    samples: Samples, speed: float, stop: threading.Event, head_start: float = 0.0
) -> Iterator[slice]:
    """Yield rows as they fall due at `speed` times real time, until the end or `stop`.

    The first `head_start` seconds are due at once, as is everything at speed 0. A slow consumer
    gets more rows at a time, so the ride does not fall behind.
    """
    steps = np.diff(samples["t"], prepend=samples["t"][:1]).clip(0, _LONGEST_PAUSE)
    due = (np.cumsum(steps) - head_start) / (speed or np.inf)
    began = time.monotonic()
    sent = 0
    while sent < len(samples) and not stop.is_set():
        ready = int(np.searchsorted(due, time.monotonic() - began, side="right"))
        if ready > sent:
            yield slice(sent, ready)
            sent = ready
        if sent < len(samples):
            stop.wait(max(due[sent] - (time.monotonic() - began), _TICK))


def play(
    client: Client,
    rider_id: str,
    ride_id: str,
    samples: Samples,
    sport: Sport | None,
    speed: float,
    *,
    learn: bool,
) -> Iterator[Event]:
    """Send a ride at `speed` and finish it, yielding its events up to and including the report."""
    stop = threading.Event()

    def send() -> Report | None:
        for due in pace(samples, speed, stop):
            client.send(rider_id, ride_id, as_sent(samples[due]), sport)
        return None if stop.is_set() else client.finish(rider_id, ride_id, learn=learn)

    with client.events(rider_id, timeout=_TICK) as events, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        heard = time.monotonic()
        try:
            while True:
                try:
                    event = next(events)
                except TimeoutError:
                    report = sending.result() if sending.done() else None
                    if report is None:
                        heard = time.monotonic()
                    if report is None or time.monotonic() - heard < _LAST_EVENTS:
                        continue
                    event = ReportEvent(id=events.cursor or "", **dict(report))
                if event.ride_id in (ride_id, None):
                    heard = time.monotonic()
                    yield event
                    if isinstance(event, ReportEvent):
                        return
        finally:
            stop.set()


def line(rider_id: str, seconds: float, kind: str, words: str, style: str = "") -> Text:
    return Text.assemble(
        (f"{rider_id} {clock(seconds):>7}  ", "dim"), (f"{kind:<9} {words}", style)
    )


def describe(event: Event, start: float) -> Text:
    """One line for an event of a ride that began at `start`."""
    if isinstance(event, GapEvent):
        return Text("Some events were missed while the connection was down.", "yellow")
    if isinstance(event, SampleEvent):
        heart_rate = _reading(event.heart_rate, event.heart_rate_clean, "bpm", "heart rate")
        power = _reading(event.power, event.power_clean, "W", "power")
        return line(event.rider_id, event.t - start, "sample", f"{heart_rate}, {power}", "dim")
    if isinstance(event, AnomalyEvent):
        moment = event.start if event.end is None else event.end
        words, style = event.description, _STATE_STYLES[event.state]
        if not event.repaired:
            words, style = f"note: {words}", "dim" if event.state is State.RETRACTED else "blue"
        return line(event.rider_id, moment - start, event.state, words, style)
    return _describe_report(event)


def _describe_report(report: Report) -> Text:
    count = sum(episode.repaired for episode in report.anomalies)
    words = (
        f"{report.ride_id}: {report.samples} samples, {count} anomal{'y' if count == 1 else 'ies'}"
    )
    if notes := len(report.anomalies) - count:
        words += f", {notes} note{'' if notes == 1 else 's'}"
    statuses = report.quality.statuses if report.quality else {}
    words += "".join(f"; {SENSOR_NAMES[sensor]} {status}" for sensor, status in statuses.items())
    if report.verdict is not Verdict.OK:
        words += f"; {explain_verdict(report.verdict)}"
    if report.noted:
        words += f"; {explain_noted(report.noted)}"
    style = "bold red" if "unreliable" in statuses.values() else "yellow" if count else "green"
    return line(report.rider_id, (report.end or 0) - (report.start or 0), "report", words, style)


def _reading(measured: float | None, clean: float | None, unit: str, name: str) -> str:
    text = f"no {name}" if measured is None else f"{measured:.0f} {unit}"
    return text if clean in (None, measured) else f"{text} (imputed {clean:.0f})"
