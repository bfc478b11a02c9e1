"""Causes as small integers, for the compiled loops."""

from truebeat.anomalies import Cause

NONE, HALF, CADENCE_LOCK, SPIKE, LAG, FROZEN, UNKNOWN, DROPOUT, SCALE = range(9)
# The scorer chooses among NONE to UNKNOWN.
SCORED_CAUSES = UNKNOWN + 1
CODES = SCALE + 1

CAUSES = {
    HALF: Cause.HALF,
    CADENCE_LOCK: Cause.CADENCE_LOCK,
    SPIKE: Cause.SPIKE,
    LAG: Cause.LAG,
    FROZEN: Cause.FROZEN,
    UNKNOWN: Cause.UNKNOWN,
    DROPOUT: Cause.DROPOUT,
    SCALE: Cause.SCALE,
}
