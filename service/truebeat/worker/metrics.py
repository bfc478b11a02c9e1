"""What a worker counts. Only committed work is counted, and no label names a rider."""

import itertools
from collections.abc import Iterable

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from truebeat.core.anomalies import Anomaly, Cause, Sensor, Verdict
from truebeat.core.samples import Results, Status

_LATENCIES = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)  # s
_BATCH_SIZES = (1, 4, 16, 64, 256, 1024, 4096, 16384, 65536)


class Metrics:
    def __init__(self, model_version: str) -> None:
        self.registry = CollectorRegistry()
        self._samples = self._counter("samples", "Samples judged.")
        self._anomalies = self._counter("anomalies", "Episodes repaired.", "sensor", "cause")
        self._notes = self._counter("notes", "Episodes opened as notes.", "sensor", "cause")
        self._imputed = self._counter("imputed_seconds", "Samples with an imputed value.", "sensor")
        self._residual_seconds = self._counter(
            "residual_seconds", "Samples with a trusted and an expected heart rate."
        )
        self._residual = self._counter(
            "residual_bpm", "How far those were above or below the expected, summed.", "direction"
        )
        self.finished = self._counter("rides_finished", "Rides finished.", "verdict")
        self.rejected = self._counter("anomalies_rejected", "Episodes that someone called false.")
        self.set_aside = self._counter("rides_set_aside", "Rides that the engine failed on.")
        self.latency = Histogram(
            "truebeat_ingest_to_event_seconds",
            "From Redis accepting a delivery of samples to Redis holding their events.",
            buckets=_LATENCIES,
            registry=self.registry,
        )
        self.batch_size = Histogram(
            "truebeat_batch_size",
            "Samples in one step of the engine.",
            buckets=_BATCH_SIZES,
            registry=self.registry,
        )
        Gauge(
            "truebeat_model_info",
            "1 for each version of the model that is judging.",
            ["version"],
            multiprocess_mode="livemax",
            registry=self.registry,
        ).labels(model_version).set(1)
        # A series that starts at zero lets `rate` see its first increase.
        for sensor, cause in itertools.product(Sensor, Cause):
            self._anomalies.labels(sensor.value, cause.value)
            self._notes.labels(sensor.value, cause.value)
        for verdict in Verdict:
            self.finished.labels(verdict.value)
        self._imputed_of = {sensor: self._imputed.labels(sensor.value) for sensor in Sensor}
        self._above, self._below = self._residual.labels("above"), self._residual.labels("below")

    def _counter(self, name: str, description: str, *labels: str) -> Counter:
        return Counter(f"truebeat_{name}", description, labels, registry=self.registry)

    def count_results(self, results: Results) -> None:
        self._samples.inc(len(results))
        for sensor, counter in self._imputed_of.items():
            replaced = results[f"{sensor.value}_status"] != Status.OK.value
            counter.inc(
                int(np.count_nonzero(replaced & ~np.isnan(results[f"{sensor.value}_clean"])))
            )
        residual = results["heart_rate"].astype(np.float64) - results["heart_rate_expected"]
        residual = residual[(results["heart_rate_status"] == Status.OK.value) & ~np.isnan(residual)]
        self._residual_seconds.inc(len(residual))
        self._above.inc(float(residual[residual > 0].sum()))
        self._below.inc(abs(float(residual[residual < 0].sum())))

    def count_episodes(self, new: Iterable[Anomaly]) -> None:
        for episode in new:
            counter = self._anomalies if episode.repaired else self._notes
            counter.labels(episode.sensor.value, episode.cause.value).inc()
