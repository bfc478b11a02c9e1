"""A search for the few positive settings that have no gradient."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from truebeat.detection.meter import Credit
from truebeat.detection.tracker import Tuning

_Settings = TypeVar("_Settings", Credit, Tuning)


def descend(
    best: _Settings,
    names: Sequence[str],
    loss: Callable[[_Settings], float],
    *,
    factors: Iterable[float],
) -> _Settings:
    """Coordinate descent: in each round, a setting is multiplied or divided by its factor."""
    lowest = loss(best)
    for factor in factors:
        for name in names:
            for change in (factor, 1 / factor):
                trial = best._replace(**{name: round(float(getattr(best, name) * change), 5)})
                if (found := loss(trial)) < lowest:
                    best, lowest = trial, found
                    break
    return best
