"""Which of a ride's rows are faulty, missing, or under an episode."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.core.anomalies import Anomaly, Sensor
from truebeat.core.samples import Results, Status

_Mask: TypeAlias = NDArray[np.bool_]

_SPARSE = 10.0  # s without a reading that may be only how a device samples


def faulty_and_missing(
    results: Results, seconds: NDArray[np.float64], sensor: Sensor
) -> tuple[_Mask, _Mask]:
    """A reading stands for the time to the next, so it does not matter how gaps are written."""
    status = results[f"{sensor.value}_status"]
    if (status == Status.OK.value).all():
        return np.zeros(len(status), bool), np.zeros(len(status), bool)
    unread: _Mask = status == Status.MISSING.value
    since = np.cumsum(~unread)  # the reading that each row follows, from 1
    gap = np.bincount(since, seconds * unread)[since] > _SPARSE
    faulty = np.r_[False, status[~unread] == Status.ANOMALOUS.value][since] & ~(unread & gap)
    # A meter that sleeps while the cranks stand still has lost nothing.
    return faulty, unread & gap & (results[f"{sensor.value}_clean"] != 0)


def rows_of(episode: Anomaly, t: NDArray[np.float64]) -> slice:
    """An open episode lasts to the newest row."""
    last = len(t) if episode.end is None else np.searchsorted(t, episode.end, "right")
    return slice(int(np.searchsorted(t, episode.start)), int(last))


def under(episodes: Iterable[Anomaly], t: NDArray[np.float64]) -> _Mask:
    covered = np.zeros(len(t), bool)
    for episode in episodes:
        covered[rows_of(episode, t)] = True
    return covered
