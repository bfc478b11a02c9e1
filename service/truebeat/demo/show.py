"""Streams each rider's rides, breaks their sensors, and prints what the service says."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from rich.console import Console

from truebeat.client import Client, EventStream
from truebeat.demo.cast import BREAKAGES, Part, Ride
from truebeat.demo.playback import as_sent, describe, line, pace
from truebeat.events import SampleEvent
from truebeat.report.explanations import clock
from truebeat.simulation import Fault, inject

_HEAD_START = 240  # s of each ride sent at once, so that the chart never starts empty
_SAMPLE_EVERY = 300  # s of ride time between printed samples
_IMPUTED_EVERY = 60  # s; the same while a reading is being replaced
_RISE = 25  # bpm within a minute; enough for a lag to show


class LiveRide:
    """A ride that is being streamed. Faults go into the part that is still to be sent."""

    def __init__(self, rider_id: str, ride_id: str, ride: Ride, console: Console) -> None:
        self.rider_id = rider_id
        self.ride_id = ride_id
        self._samples = ride.samples
        self._sport = ride.sport
        self._elapsed = ride.samples["t"] - ride.samples["t"][0]
        self._console = console
        self._sent = 0
        self._lock = threading.Lock()

    def break_sensor(self, fault: Fault) -> str:
        """Begin `fault` as soon as it can show, and say so. Raises ValueError if it cannot."""
        breakage = BREAKAGES[fault]
        with self._lock:
            if self._sent == len(self._samples):
                raise ValueError("this ride is over")
            first = self._sent + (self._until_rise() if fault is Fault.LAG else 0)
            begins = float(self._elapsed[first])
            ends = np.searchsorted(self._elapsed, begins + (breakage.seconds or np.inf))
            faulty = inject(self._samples, fault, first, int(ends) - first, sport=self._sport)
            if faulty.tobytes() == self._samples.tobytes():
                raise ValueError("it would change nothing in this part of the ride")
            self._samples = faulty
        length = f"for {clock(breakage.seconds)}" if breakage.seconds else "to the end of the ride"
        words = f"{breakage.label.lower()} {length}"
        self._console.print(line(self.rider_id, begins, "injected", words, "cyan"))
        return f"Injected at {clock(begins)}: {words}."

    def stream(
        self, client: Client, plot: dict[int, Fault], speed: float, stop: threading.Event
    ) -> None:
        cues = {int(np.searchsorted(self._elapsed, at)): fault for at, fault in plot.items()}
        for due in pace(self._samples, speed, stop, _HEAD_START):
            for row in sorted(row for row in cues if due.start <= row < due.stop):
                self._send(client, row)
                try:
                    self.break_sensor(cues[row])
                except ValueError as error:
                    words = f"{BREAKAGES[cues[row]].label.lower()}: {error}"
                    self._console.print(line(self.rider_id, self._elapsed[row], "skipped", words))
            self._send(client, due.stop)

    def _until_rise(self) -> int:
        """Rows until heart rate next climbs. While it is steady, a late reading is still right."""
        elapsed, heart_rate = self._elapsed[self._sent :], self._samples["heart_rate"][self._sent :]
        rises = np.interp(elapsed + 60, elapsed, heart_rate) - heart_rate >= _RISE
        return int(np.argmax(rises))

    def _send(self, client: Client, until: int) -> None:
        with self._lock:
            samples, self._sent = self._samples[self._sent : until], until
        client.send(self.rider_id, self.ride_id, as_sent(samples), self._sport)


class Show:
    def __init__(
        self, parts: list[Part], note: str, speed: float, duration: float | None, console: Console
    ) -> None:
        self.note = note
        self.live: dict[str, LiveRide] = {}  # by rider
        self._parts = parts
        self._speed = speed
        self._duration = duration
        self._console = console
        self._starts: dict[tuple[str | None, str | None], float] = {}
        self._stop = threading.Event()

    async def run(self, url: str) -> None:
        """Play until the duration is over or this is cancelled. Any thread's failure is raised."""
        loop = asyncio.get_running_loop()
        streams: list[EventStream] = []
        pool = ThreadPoolExecutor(2 * len(self._parts))

        def begin(job: Callable[[], None]) -> asyncio.Future[None]:
            return loop.run_in_executor(pool, job)

        jobs: list[asyncio.Future[None]] = []
        with Client(url, patience=10) as client:
            try:
                self._console.print("Learning each rider from their earlier rides...")
                await asyncio.gather(*(begin(partial(self._teach, client, p)) for p in self._parts))
                self._console.print(f"Watch the rides, and break their sensors, at [bold]{url}[/]")
                for part in self._parts:
                    streams.append(await asyncio.to_thread(client.events, part.rider_id))
                    jobs.append(begin(partial(self._print, streams[-1])))
                    jobs.append(begin(partial(self._ride, client, part)))
                done, _ = await asyncio.wait(
                    jobs, timeout=self._duration, return_when=asyncio.FIRST_EXCEPTION
                )
                for job in done:
                    job.result()
            finally:
                self._stop.set()
                for job in jobs:
                    job.cancel()
                # Off the loop, because the server that these wait for runs on it.
                await asyncio.gather(*(asyncio.to_thread(stream.close) for stream in streams))
                await asyncio.to_thread(pool.shutdown)

    def _teach(self, client: Client, part: Part) -> None:
        for number, ride in enumerate(part.earlier, start=1):
            if not self._stop.is_set():
                client.send(part.rider_id, f"earlier-{number}", as_sent(ride.samples), ride.sport)
                client.finish(part.rider_id, f"earlier-{number}")

    def _ride(self, client: Client, part: Part) -> None:
        for number, ride in enumerate(part.upcoming, start=1):
            live = LiveRide(part.rider_id, f"ride-{number}", ride, self._console)
            self._starts[live.rider_id, live.ride_id] = float(ride.samples["t"][0])
            self.live[part.rider_id] = live
            live.stream(client, part.plot, self._speed, self._stop)
            if self._stop.is_set():
                return
            # The same faults come back in every ride, and would soon pass for the rider's nature.
            client.finish(live.rider_id, live.ride_id, learn=False)
        del self.live[part.rider_id]
        self._console.print(f"{part.rider_id} has no more rides. The page stays up.")

    def _print(self, events: EventStream) -> None:
        printed = -np.inf
        for event in events:
            start = self._starts.get((event.rider_id, event.ride_id))
            if start is None:  # someone else's ride, such as a dropped file
                continue
            if isinstance(event, SampleEvent):
                imputed = (event.heart_rate, event.power) != (
                    event.heart_rate_clean,
                    event.power_clean,
                )
                if abs(event.t - printed) < (_IMPUTED_EVERY if imputed else _SAMPLE_EVERY):
                    continue
                printed = event.t
            self._console.print(describe(event, start))
