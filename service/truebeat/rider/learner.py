"""The old name of `filter`, until nothing imports it."""

from typing import Any

from truebeat.compiled import Records
from truebeat.core.riders import Embedding
from truebeat.core.season import RideRecord
from truebeat.rider.filter import RiderFilter


class Learner:
    def __init__(self, *given: Any) -> None:
        self._filter = RiderFilter(*given)

    def prior(self, t: float, sport: Any, embedding: Embedding, profile: Any) -> Records:
        return self._filter.prior(embedding, RideRecord(sport, t, profile))

    def study(self, embedding: Embedding, measured: Any) -> Any:
        return measured

    def learn(self, embedding: Embedding, measured: Any) -> Embedding:
        return self._filter.learn(embedding, measured)
