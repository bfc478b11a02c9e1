"""One fault of a usual size, where the demo or a test asks for it."""

from enum import StrEnum

import numpy as np

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.simulation.signals import delayed, held, lagged, linear, wander


class Fault(StrEnum):
    HALF = "half"
    CADENCE_LOCK = "cadence_lock"
    SPIKE = "spike"
    LAG = "lag"
    FROZEN = "frozen"
    DROPOUT = "dropout"
    POWER_SPIKE = "power_spike"
    POWER_DROPOUT = "power_dropout"
    POWER_FROZEN = "power_frozen"
    POWER_HALF = "power_half"


_STUCK_AT = {Fault.DROPOUT: np.nan, Fault.POWER_DROPOUT: 0, Fault.POWER_SPIKE: 13_069}  # bpm or W


def inject(
    samples: Samples,
    fault: Fault,
    start: int = 0,
    seconds: int | None = None,
    *,
    sport: Sport = Sport.CYCLING,
) -> Samples:
    """A copy of a 1 Hz ride with `fault` from row `start`, for `seconds` or to the end."""
    faulty, span = samples.copy(), slice(start, None if seconds is None else start + seconds)
    readings = faulty["power" if Fault(fault).startswith("power") else "heart_rate"][span]
    if not len(readings):
        return faulty
    noise = wander(np.random.default_rng(start), len(readings), 1.0, 4)
    match fault:
        case Fault.HALF | Fault.POWER_HALF:
            readings[:] = np.round(linear(readings, gain=0.5))
        case Fault.SPIKE:
            readings[:] = np.round(linear(readings, offset=55) + 2 * noise).clip(max=240)
        case Fault.CADENCE_LOCK:
            cadence = samples["cadence"].astype(float)
            if not (turning := cadence > 50).any():
                raise ValueError("a cadence lock needs cadence, and this ride has none")
            beats = 2 if sport == Sport.RUNNING else 1  # on foot it counts both steps of a stride
            readings[:] = np.round(beats * lagged(held(cadence, turning)[span], 2) + noise)
        case Fault.LAG:  # the reading runs at a third of the pace until it is a minute behind
            readings[:] = delayed(readings, (np.arange(len(readings)) * 2 // 3).clip(max=60))
        case _:  # a meter freezes on a stroke, and not while coasting
            first = readings[(readings > 0).argmax() if fault == Fault.POWER_FROZEN else 0]
            readings[:] = linear(readings, gain=0, offset=_STUCK_AT.get(fault, first))
    return faulty
