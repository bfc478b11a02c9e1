"""The modes that a heart-rate sensor can be in."""

from truebeat.core.anomalies import Cause

NAMES = ("good", "unexplained", "half", "cadence_lock", "frozen", "lag", "high", "low")
MODES = len(NAMES)
# In the first two the heart rate is read correctly.
GOOD = 0  # and fits the effort and the day
UNEXPLAINED = 1  # but the effort is not what it seems: a motor, a car, a slow recovery
HALF, CADENCE_LOCK, FROZEN, LAG, HIGH, LOW = range(2, MODES)
FIRST_FAULT = HALF

CAUSES = {
    HALF: Cause.HALF,
    CADENCE_LOCK: Cause.CADENCE_LOCK,
    FROZEN: Cause.FROZEN,
    LAG: Cause.LAG,
    HIGH: Cause.SPIKE,
    LOW: Cause.UNKNOWN,
}
