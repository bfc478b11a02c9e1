"""An engine that tells one fixed story, for the tests of all that comes after the engine.

The pulse is under a note throughout. The meter gets a note too, which grows, begins to repair
readings, and says so only later. The engine's own findings are dropped.
"""

from dataclasses import replace

import numpy as np

from tests.riding import T0
from truebeat.core.anomalies import (
    Anomaly,
    Cause,
    Detail,
    Evidence,
    Extent,
    Sensor,
    Sign,
    State,
    Verdict,
    reconcile,
    standing,
)
from truebeat.core.samples import Status, pack

RIDE = pack(T0 + np.arange(400), heart_rate=120 + np.arange(400) % 3, power=np.full(400, 100))
REPAIRED_FROM, TOLD_AT, SD = 200, 240, 12  # s, s and W

PULSE = Anomaly("pulse", State.OPENED, Sensor.HEART_RATE, Extent.RIDE, Cause.UNKNOWN, T0, None, 1)
PULSE = replace(PULSE, repaired=False, evidence=Evidence(121.04, 150), detail=Detail.LOW)
METER = replace(
    PULSE,
    anomaly_id="meter",
    sensor=Sensor.POWER,
    cause=Cause.SCALE,
    scale=0.8,
    evidence=Evidence(100, 125),
    detail=None,
)
HALVED = replace(
    METER,
    scale=0.5,
    repaired=True,
    evidence=Evidence(100, 200, (Sign.HALF,)),
    detail=Detail.ONE_SIDE,
)
_SAID_AT = {
    T0 + 50: PULSE,
    T0 + 100: METER,
    T0 + 179: replace(METER, scale=0.77, evidence=Evidence(100, 130), update=True),
    T0 + TOLD_AT: replace(HALVED, update=True),
}


class Scripted:
    def __init__(self, engine):
        self._engine = engine

    def __getattr__(self, name):
        return getattr(self._engine, name)

    def advance(self, *given):
        judged = self._engine.advance(*given)
        _rewrite(judged.results)
        times = enumerate(judged.results["t"].tolist())
        return judged._replace(changes=[(row, _SAID_AT[t]) for row, t in times if t in _SAID_AT])

    def finish(self, state, samples, said=(), rejected=(), accepted=()):
        review = self._engine.finish(state, samples)
        _rewrite(review.results)
        end, gone = float(review.results["t"][-1]), {each.sensor for each in rejected}
        found = [PULSE, HALVED if end >= T0 + REPAIRED_FROM else METER]
        found = [replace(a, state=State.CLOSED, end=end) for a in found if a.sensor not in gone]
        anomalies, changes = reconcile(standing(said), found)
        return replace(
            review,
            anomalies=anomalies,
            changes=changes,
            verdict=Verdict.POWER if any(each.repaired for each in found) else Verdict.OK,
            noted=next((each.sensor for each in found if not each.repaired), None),
        )


def _rewrite(results):
    repaired = results["t"] >= T0 + REPAIRED_FROM
    results["heart_rate_clean"], results["heart_rate_status"] = results["heart_rate"], Status.OK
    results["power_clean"] = results["power"] * np.where(repaired, 2, 1)
    results["power_status"] = np.where(repaired, Status.ANOMALOUS, Status.OK)
    results["power_sd"] = SD * repaired
