"""A ride's clock: which samples are new, and how much time each one stands for.

Re-sent and late samples are passed over. A jump forward stays in doubt for a few samples, so
that after one wild timestamp the clock can go back instead of taking the rest of the ride for
late.
"""

import numpy as np

from truebeat.compiled import Counts, Floats, Record, Records, compiled, record

JUMP = 60.0  # s; a wild timestamp nearer than this costs at most a minute of the live view
WILD = 3600.0  # s; a gap this long is believed only once the next sample confirms it
LONGEST = 86400.0  # s; by then every state has come to rest
_SHORTEST = 1e-6  # s; rates are found by dividing by a step
SETTLING = 5  # samples in a row that put a jump beyond doubt
_REMEMBERED = 8  # times in doubt that a re-send must still be recognised by

CLOCK = record(
    now="f8",  # the time of the last sample that was judged
    settled="f8",  # nothing at or before this time is ever judged again
    in_doubt=("f8", _REMEMBERED),  # times judged since then
    owed="f4",  # s of a wild gap that the next sample may confirm
    run="i4",  # samples since the last jump
)


def new_clock() -> Records:
    clock = np.zeros(1, CLOCK)
    clock["now"] = clock["settled"] = clock["in_doubt"] = -np.inf
    return clock


def steps_of(t: Floats) -> Floats:
    """The seconds since the sample before, in one whole merged ride."""
    dt = np.ones(len(t))
    dt[1:] = np.diff(t).clip(_SHORTEST, LONGEST)
    return dt


@compiled
def tick(clocks: Records, t: Floats, counts: Counts, dt: Floats) -> None:
    """Fill in the seconds since the sample before, and leave `dt` alone for one that is not new."""
    row = 0
    for ride in range(len(counts)):
        for _ in range(counts[ride]):
            if _is_new(clocks[ride], t[row]):
                dt[row] = _advance(clocks[ride], t[row])
            row += 1


@compiled
def _is_new(clock: Record, t: float) -> bool:
    if not np.isfinite(t) or t <= clock.settled or clock.now - JUMP <= t <= clock.now:
        return False
    seen = False
    for slot in range(_REMEMBERED):
        seen |= clock.in_doubt[slot] == t
    return not seen


@compiled
def _advance(clock: Record, t: float) -> float:
    gap, dt = t - clock.now, 1.0
    if gap < 0:
        clock.owed = 0
    elif np.isfinite(gap):
        believed = gap if gap < WILD else 1.0
        dt = min(believed + clock.owed, LONGEST)
        clock.owed = min(gap - believed, LONGEST)
    clock.now = t
    clock.run = min(clock.run + 1, SETTLING) if 0 < gap <= JUMP else 0
    if clock.run == SETTLING:
        clock.settled = t
        return dt
    oldest = 0
    for slot in range(_REMEMBERED):
        if clock.in_doubt[slot] < clock.in_doubt[oldest]:
            oldest = slot
    if clock.in_doubt[oldest] < t:
        clock.settled = max(clock.settled, clock.in_doubt[oldest])
    clock.in_doubt[oldest] = t
    return dt
