"""The modes that the sensors can be in. At most one sensor is wrong at a time."""

from truebeat.anomalies import Cause

# In the first three the heart rate is read correctly.
GOOD = 0  # and fits the effort
UNEXPLAINED = 1  # but the effort is not what it seems: a motor, a car, a slow recovery
METER = 2  # and the power meter's scale or zero is wrong
HALF, CADENCE_LOCK, FROZEN, LAG, HIGH, LOW = range(3, 9)
FIRST_FAULT = HALF
MODES = LOW + 1

CAUSES = {
    METER: Cause.SCALE,
    HALF: Cause.HALF,
    CADENCE_LOCK: Cause.CADENCE_LOCK,
    FROZEN: Cause.FROZEN,
    LAG: Cause.LAG,
    HIGH: Cause.SPIKE,
    LOW: Cause.UNKNOWN,
}
