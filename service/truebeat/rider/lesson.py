"""The old names of what is now in `likelihood`, until nothing imports them."""

from typing import Any, NamedTuple


class Prediction(NamedTuple):
    z: Any
    expected: Any


def Evidence(t: float, sport: Any, profile: Any, *measured: Any) -> Any:
    from truebeat.core.season import RideRecord
    from truebeat.rider.likelihood import Measurement

    return Measurement(RideRecord(sport, t, profile), *measured)
