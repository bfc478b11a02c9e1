"""An episode as it grows, and what its seconds add up to."""

import numpy as np

from truebeat.compiled import Record, compiled, record
from truebeat.core.anomalies import Sensor, Sign
from truebeat.detection.meter import modes as meter
from truebeat.detection.pulse import modes as pulse
from truebeat.detection.pulse.flags import STUCK

# A ride has at most one open episode of each kind.
WRONG_PULSE, NO_PULSE, ODD_PULSE, WRONG_POWER, NO_POWER, WRONG_SCALE = KINDS = (0, 1, 2, 3, 4, 5)
SENSORS = (*[Sensor.HEART_RATE] * 3, *[Sensor.POWER] * 3)
OPENED, CLOSED, UPDATED = range(3)

POINT = 4.0  # s flagged; anything longer is a subsequence
POINT_QUIET = 5.0  # s of good readings that end a point
MOST_RELAPSES = 2  # each of which lengthens the wait for an episode's end
_MOSTLY_HELD = 0.4  # share of an episode that one value must last, for it to be called frozen

# The bits of an episode's `signs`. The others follow from its sums.
BITS = {sign: 1 << at for at, sign in enumerate(Sign)}
STEP, IMPOSSIBLE, PEDALLING, FAR = (
    BITS[sign] for sign in (Sign.STEP, Sign.IMPOSSIBLE, Sign.PEDALLING, Sign.FAR)
)

# What a client last heard of an episode.
_TOLD = record(t="f8", scale="f4", zero="f4", mode="u1", repaired="?")
EPISODE = record(
    start="f8",
    end="f8",
    last_told=_TOLD,
    flagged="f4",  # s
    quiet="f4",  # s of good readings since the last flag
    odds="f4",  # the highest log-odds so far
    in_mode=("f4", max(pulse.MODES, meter.MODES)),  # s
    longest_hold="f4",  # s
    on_cadence="f4",  # s
    measured="f4",  # s that the next three are sums over
    read="f4",  # those of them with a reading
    reading="f4",
    expected="f4",
    scale="f4",  # reading / truth of the meter, as last estimated
    zero="f4",  # W
    signs="u2",
    relapses="u1",
    repaired="?",
    active="?",
    unsure="?",  # the cause is not yet clear
    told="?",
    whole="?",  # it has lasted from the start of the ride
)
CHANGE = record(episode=EPISODE, row="i8", state="u1", kind="u1", mode="u1")


@compiled
def extend(
    episode: Record, t: float, start: float, dt: float, mode: int, odds: float, repaired: bool
) -> None:
    """By `dt` flagged seconds that end at `t`. An episode that is not active begins at `start`."""
    if not episode.active:
        # Never dated back into the episode before, whose id it might then share.
        episode.start = t if start <= episode.end < t and episode.told else start
        episode.active, episode.told, episode.odds = True, False, odds
        episode.flagged = episode.quiet = episode.relapses = episode.signs = 0
        episode.longest_hold = episode.on_cadence = 0.0
        episode.repaired = False
        for each in range(len(episode.in_mode)):
            episode.in_mode[each] = 0
        _forget_evidence(episode)
    if repaired and not episode.repaired:  # a note's seconds are no evidence of the repair
        episode.repaired = True
        _forget_evidence(episode)
    if episode.quiet > POINT_QUIET:
        episode.relapses = min(episode.relapses + 1, MOST_RELAPSES)
    episode.end, episode.quiet = max(t, episode.start), 0.0
    episode.flagged += dt
    episode.in_mode[mode] += dt
    episode.odds = max(episode.odds, odds)


@compiled
def _forget_evidence(episode: Record) -> None:
    episode.measured = episode.read = episode.reading = episode.expected = 0.0


@compiled
def measure(episode: Record, dt: float, reading: float, expected: float) -> None:
    """Add to the evidence. `reading` is NaN from a silent sensor."""
    episode.measured += dt
    episode.expected += dt * expected
    if not np.isnan(reading):
        episode.read += dt
        episode.reading += dt * min(max(reading, -1e6), 1e6)  # so that the sum stays finite


@compiled
def mode_of(episode: Record, kind: int) -> int:
    """That of most of its seconds. A pulse is only called frozen if one value really lasted."""
    if kind == WRONG_PULSE and episode.longest_hold >= max(STUCK, _MOSTLY_HELD * episode.flagged):
        return pulse.FROZEN
    return int(np.argmax(episode.in_mode))
