"""FIT's `hr` messages: the beats that a strap stored, and handed over after the activity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from truebeat.formats.recording import Column

BEAT_FIELDS = {0, 6, 9, 10, 253}  # the numbers of those that `Beats.add` reads
_TICKS = 1024  # in a second
_HOLD = 5.0  # s for which a beat's rate stands, as in Garmin's SDK


class Beats:
    """A message with a `timestamp` ties the strap's clock to the file's. The others count on."""

    def __init__(self) -> None:
        self._t: list[float] = []
        self._rates: list[float] = []
        self._origin = np.nan  # s on the file's clock, when the strap's read 0
        self._ticks = 0

    def add(self, fields: Mapping[str, Any]) -> list[float]:
        """Gives the time of each of the message's beats, which is NaN before the first tie."""
        rates = _several(fields.get("filtered_bpm"))
        if (packed := fields.get("event_timestamp_12")) is not None:
            bits = int.from_bytes(bytes(byte or 0 for byte in _several(packed)), "little")
            events = []
            for index in range(len(rates)):  # each is the low 12 bits of a count that only rises
                self._ticks += ((bits >> 12 * index) - self._ticks) & 0xFFF
                events.append(self._ticks)
        else:
            events = [ticks or 0 for ticks in _several(fields.get("event_timestamp"))]
            self._ticks = events[-1] if events else self._ticks
        whole, fraction = fields.get("timestamp"), fields.get("fractional_timestamp")
        if isinstance(whole, int | float) and events and packed is None:
            part = fraction / 32768 if isinstance(fraction, int) else 0
            self._origin = whole + part - events[0] / _TICKS
        times = [self._origin + ticks / _TICKS for ticks in events[: len(rates)]]
        if np.isfinite(self._origin):
            self._t += times
            self._rates += [rate or np.nan for rate in rates[: len(times)]]
        return times

    def at(self, t: Column) -> Column:
        """The rate of the last beat before each time; NaN where there was none, or it had none."""
        if not self._t:
            return np.full(len(t), np.nan)
        order = np.argsort(self._t, kind="stable")
        beats, rates = np.array(self._t)[order], np.array(self._rates, np.float64)[order]
        last = np.searchsorted(beats, t, side="right") - 1
        return np.where((last >= 0) & (t - beats[last] <= _HOLD), rates[last], np.nan)


def repaired_rates(beats: list[list[float]], t: Column, clean: Column) -> list[Column]:
    """New rates for the beats of each message, with NaN for no change, as in `clean`.

    Garmin's SDK gives a record the mean of the beats since the record before it. So each beat
    takes the clean value of the first record at or after it.
    """
    times, rows = np.unique(t, return_index=True)
    times, rows = times[np.isfinite(times)], rows[np.isfinite(times)]
    edges, values = np.r_[times[:1] - 1, times], np.r_[np.nan, clean[rows], np.nan]
    return [values[np.searchsorted(edges, each)] for each in beats]


def _several(value: object) -> Sequence[Any]:
    values = value if isinstance(value, tuple | bytes) else (value,) * (value is not None)
    return [each if isinstance(each, int) else None for each in values]
