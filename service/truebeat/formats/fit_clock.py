"""FIT's times as Unix seconds. A device that does not know the date counts from power-on."""

from collections.abc import Mapping

import numpy as np

from truebeat.formats.recording import Column

EPOCH = 631_065_600  # Unix seconds at FIT's time zero, the last day of 1989
_FIRST_DATE = 0x1000_0000  # the profile takes any smaller time as seconds since power-on
_FEWEST = 5  # records on the system's clock before dated ones; fewer are damage


class Clock:
    """The clock of a file's records. `correlations` gives the date of some system times."""

    def __init__(
        self, timestamps: Column, correlations: Mapping[float, float] | None = None
    ) -> None:
        pairs = (correlations or {}).items()
        self._dates = sorted(pair for pair in pairs if pair[0] < _FIRST_DATE <= pair[1])
        known = timestamps[np.isfinite(timestamps)]
        system = known < _FIRST_DATE
        self._offset = float(EPOCH)  # from a system time to ours, where nothing dates it
        if len(known) and np.mean(system) > 0.9 and system[-1]:
            self._offset = -float(known[system].min())  # undated, so it starts at 0
        elif len(known) and (found := int(np.argmin(system))) >= _FEWEST:
            # The device found the date on the way, and its records went on without a break.
            step = max(float(np.median(np.diff(known[:found]))), 1.0)
            self._offset += float(known[found] - step - known[found - 1])

    def seconds(self, times: Column) -> Column:
        offset: Column | float = self._offset
        if self._dates:  # the last one made before each time, or else the first
            system, date = np.transpose(self._dates)
            last = np.maximum(np.searchsorted(system, times, side="right") - 1, 0)
            offset = EPOCH + (date - system)[last]
        return np.where(times < _FIRST_DATE, times + offset, times + EPOCH)
