"""The modes that a power meter can be in."""

from truebeat.core.anomalies import Cause

NAMES = ("good", "dropout", "dead", "one_side", "false_strokes", "stuck", "spike")
MODES = len(NAMES)
GOOD = 0
DROPOUT = 1  # it gives 0 W or nothing, and cadence is still right
DEAD = 2  # the same, and cadence has gone with it or was never there
ONE_SIDE = 3  # half the watts
FALSE_STROKES = 4  # twice the watts and twice the cadence
STUCK = 5  # it repeats its last value
SPIKE = 6

CAUSES = {
    DROPOUT: Cause.DROPOUT,
    DEAD: Cause.DROPOUT,
    ONE_SIDE: Cause.SCALE,
    FALSE_STROKES: Cause.SPIKE,
    STUCK: Cause.FROZEN,
    SPIKE: Cause.SPIKE,
}

IMPOSSIBLE = 2500.0  # W; beyond the best track sprinters
STANDING = 1.0  # m/s
