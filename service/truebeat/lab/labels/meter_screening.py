"""The meters' screen: rules that pick the rides worth looking at for a real power fault.

Like the heart rate's, it owes nothing to the engine: each rule reads the recorded channels alone.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from truebeat.compiled import Floats, Mask, runs
from truebeat.core.samples import Samples

METERED = 60  # samples with watts, under which a recording had no meter
PEDALLING = 50.0  # rpm; a slower crank often turns with no load
NO_WATTS = 15  # samples of 0 W or silence while pedalling; a soft-pedalled corner is shorter
BRIEF = 4  # samples of 0 W or silence at most, in the midst of steady work
BRIEF_GAPS = 10  # in a ride, from which they are a pattern
WORKING = 100.0  # W on both sides of such a gap
STEADY = 3.0  # rpm by which a steady cadence moves
DEAD = 300  # samples with no watts while the bike moves and does not descend
MOVING = 3.0  # m/s
DESCENT = -0.01  # the slope down which a bike rolls by itself
HELD = 30  # samples at one value above 0 W
SPIKE = 1800.0  # W; only a track sprinter gives more
FASTEST = 180.0  # rpm
# Some meters give one such cadence, with next to no watts, whenever pedalling stops. That is no
# fault in power, so the cadence must last or come with high watts.
STROKES = 3  # samples
HARD = 300.0  # W
HALVED = (0.4, 0.6)  # the ratio of the watts across a step in torque
STEP_WINDOW = 30  # samples on each side of a step
SAME_SPEED = 0.05  # share by which speed moves across a step in the meter alone
SAME_SLOPE = 0.005  # the same, of the slope
EVEN = 0.15  # the spread of the watts over their mean, on each side of a step
SAME_PULSE = 2.0  # bpm by which the pulse may follow a step, in the window after next


def screen_meter(samples: Samples) -> dict[str, Mask]:
    """The samples of a merged ride that break each rule. It passes if the result is empty."""
    if np.count_nonzero(samples["power"] > 0) < METERED:
        return {}
    power, cadence = samples["power"], samples["cadence"]
    no_watts = ~(power > 0)
    held = (np.diff(power, prepend=np.nan) == 0) & ~no_watts
    fast = cadence > FASTEST
    picked = {
        "no_watts": _lasting(no_watts & (cadence >= PEDALLING), NO_WATTS),
        "brief_gaps": _brief_gaps(samples, no_watts),
        "dead": _dead(samples, no_watts),
        "held": _lasting(held, HELD - 1),
        "spike": power > SPIKE,
        "fast_cadence": _lasting(fast, STROKES) | fast & (power >= HARD),
        "torque_step": _torque_steps(samples),
    }
    return {rule: rows for rule, rows in picked.items() if rows.any()}


def _lasting(rows: Mask, shortest: int) -> Mask:
    lasting = np.zeros(len(rows), bool)
    starts, stops = runs(rows)
    long_enough = stops - starts >= shortest
    for start, stop in zip(starts[long_enough], stops[long_enough], strict=True):
        lasting[start:stop] = True
    return lasting


def _brief_gaps(samples: Samples, no_watts: Mask) -> Mask:
    picked, gaps = np.zeros(len(samples), bool), 0
    for start, stop in zip(*runs(no_watts), strict=True):
        if stop - start <= BRIEF and start > 0 and stop < len(samples):
            around = samples[start - 1 : stop + 1]
            steady = np.ptp(around["cadence"]) <= STEADY and around["cadence"][0] >= PEDALLING
            if steady and around["power"][[0, -1]].min() >= WORKING:
                picked[start:stop], gaps = True, gaps + 1
    return picked & (gaps >= BRIEF_GAPS)


def _dead(samples: Samples, no_watts: Mask) -> Mask:
    """For a meter that takes its cadence along."""
    speed = np.nan_to_num(samples["speed"])
    climb = np.nan_to_num(np.diff(samples["altitude"], prepend=np.nan))
    driven = (speed > MOVING) & (uniform_filter1d(climb - DESCENT * speed, STEP_WINDOW) >= 0)
    picked = np.zeros(len(samples), bool)
    for start, stop in zip(*runs(_lasting(no_watts, DEAD)), strict=True):
        picked[start:stop] = np.count_nonzero(driven[start:stop]) >= DEAD
    return picked


def _torque_steps(samples: Samples) -> Mask:
    """Even watts halve or double, while cadence, speed, slope and then the pulse all stay."""

    def mean(values: Floats, windows_on: int) -> Floats:
        """Over the window that starts so many windows after each sample."""
        centred: Floats = uniform_filter1d(np.nan_to_num(values).astype(np.float64), STEP_WINDOW)
        rows = np.arange(len(values)) + windows_on * STEP_WINDOW + STEP_WINDOW // 2
        return centred.take(rows, mode="clip")

    def change(values: Floats) -> Floats:
        return mean(values, 0) - mean(values, -1)

    power, speed, pulse = samples["power"], samples["speed"], samples["heart_rate"]
    climb = np.diff(samples["altitude"], prepend=np.nan)
    sides = np.array([mean(power, -1), mean(power, 0)])
    squares = np.array([mean(power**2, -1), mean(power**2, 0)])
    low, high = sides.min(axis=0), sides.max(axis=0)
    followed = (mean(pulse, 1) - mean(pulse, -1)) * np.sign(change(power))
    steps: Mask = (
        (high >= WORKING)
        & (HALVED[0] * high <= low)
        & (low <= HALVED[1] * high)
        & (squares <= (1 + EVEN**2) * sides**2).all(axis=0)
        & (np.abs(change(samples["cadence"])) <= STEADY)
        & (np.abs(change(speed)) <= SAME_SPEED * mean(speed, 0))
        & (np.abs(change(climb)) <= SAME_SLOPE * mean(speed, 0))
        & (mean(pulse, 1) > 0)
        & (followed <= SAME_PULSE)
    )
    return steps
