"""What is published about the oxygen uptake of adults on a cycle ergometer."""

import numpy as np

from truebeat.heart.vo2 import Series, Vo2Model, lag
from truebeat.lab.vo2.subjects import Subject

ADULT = Vo2Model(
    # Wasserman and Whipp (1975): 5.8 ml/min a kg + 151 ml/min + 10.1 ml/min a watt, at 60 rpm.
    # The legs' part of the 5.8 makes 100 rpm cost 75 kg 170 ml/min more than 80 rpm does, as
    # Stebbins and others (2014) measured. The remainder is rest.
    rest=4.8,
    legs=1.0,
    pedalling=151.0,
    moderate_gain=10.1,
    # Özyener and others (2001), for the primary and the slow component.
    fast_seconds=33.0,
    slow_seconds=170.0,
    # Keir and others (2016): the highest watts cost 12 ml/min, with a time constant of 98 s.
    # These two sum to that cost, and weigh the two lags to about that time.
    fast_gain=6.3,
    slow_gain=5.7,
    # The lactate threshold is near half of the uptake reserve, and a share of that is the same
    # share of the heart-rate reserve (Swain and Leutholtz, 1997).
    threshold=0.5,
    # One MET at rest and twelve more at the maximum. The fit replaces these with the walkers'.
    floor=3.5,
    span=42.0,
    typical_resting=70.0,
)

# The ways in which data may move ADULT, each by about what studies of adults differ by.
SPREADS = (
    {"rest": 0.7},
    {"pedalling": 70.0},
    {"moderate_gain": 0.5, "fast_gain": 0.5},
    # A graded test shows how late a heavy watt is paid for, but not where its cost would settle.
    {"fast_gain": -2.0, "slow_gain": 2.0},
    # Uptake stays above rest while the heart does. ADULT has none of this, for want of a figure.
    {"recovery": 3.0},
)

_ACSM_BASE = 7.0  # ml/min/kg, half for rest and half for unloaded pedalling
_ACSM_GAIN = 10.8  # ml/min/W
_ACSM_LAG = 30.0  # s; the equation itself is for a steady state


def acsm(subject: Subject) -> Series:
    """The American College of Sports Medicine's equation for leg ergometry, with a lag."""
    power = np.nan_to_num(subject.samples["power"]).astype(float)
    return _ACSM_BASE * subject.mass + _ACSM_GAIN * lag(subject.samples["t"], power, _ACSM_LAG)
