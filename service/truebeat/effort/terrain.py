"""The road: speed, acceleration and grade, and the power that they imply."""

import numpy as np

from truebeat.compiled import Record, clip, compiled, follow, record

HOLD = 10.0  # s that a missing cadence, speed or altitude is taken to stay as it was
SPEEDS = (0.0, 35.0)  # m/s; outside such a range a reading is taken for missing
CADENCES = (0.0, 200.0)  # rpm
_ALTITUDES = (-500.0, 9000.0)  # m
_GRADES = (-40.0, 40.0)  # %

# A nominal rider on a road bike. The embedding's scale takes up the difference from the real one.
_MASS = 82.0  # kg, with the bike
_GRAVITY = 9.81
_ROLLING = 0.005
_DRAG = 0.19  # kg/m: half of air density times drag area

_SPEED_SECONDS, _CLIMB_SECONDS = 2.0, 5.0  # over which a GPS's and an altimeter's noise is averaged
_FASTEST_CLIMB = 3.0  # m/s, up or down; more is an altimeter being reset
_SLOWEST = 2.0  # m/s; below it, a grade from the rate of climb would be mostly noise
STEEPEST = 0.25
_LEVEL = 0.02  # a smaller grade is no climbing, because an altimeter wanders indoors too

HELD = record(value="f4", age="f4")  # a channel's last plausible reading, and the s since
TERRAIN = record(
    altitude=HELD,
    grade=HELD,
    speed="f4",  # m/s, smoothed
    acceleration="f4",  # m/s²
    climb_rate="f4",  # m/s
    climbed="f4",  # m, up or down
)


@compiled
def hold(
    held: Record, value: float, plausible: tuple[float, float], dt: float, longest: float
) -> float:
    """The reading if it is plausible, else a recent one, else NaN."""
    held.age += dt
    if plausible[0] <= value <= plausible[1]:
        held.value, held.age = value, 0.0
    elif held.age > longest:
        held.value = np.nan
    return float(held.value)


@compiled
def stand_still(terrain: Record) -> None:
    terrain.altitude.value = np.nan
    terrain.speed = terrain.acceleration = terrain.climb_rate = 0.0


@compiled
def follow_terrain(terrain: Record, sample: Record, speed: float, dt: float) -> float:
    """Follow speed and altitude, and return the grade as a fraction."""
    before = terrain.speed
    terrain.speed = follow(before, 0.0 if np.isnan(speed) else speed, dt, _SPEED_SECONDS)
    gained = (terrain.speed - before) / dt
    terrain.acceleration = follow(terrain.acceleration, gained, dt, _SPEED_SECONDS)

    before = terrain.altitude.value
    rise = hold(terrain.altitude, sample.altitude, _ALTITUDES, dt, HOLD) - before
    rise = 0.0 if np.isnan(rise) else clip(rise, -_FASTEST_CLIMB * dt, _FASTEST_CLIMB * dt)
    terrain.climb_rate = follow(terrain.climb_rate, rise / dt, dt, _CLIMB_SECONDS)
    grade = hold(terrain.grade, sample.grade, _GRADES, dt, HOLD) / 100
    if np.isnan(grade):
        grade = terrain.climb_rate / max(terrain.speed, _SLOWEST)
    grade = clip(grade, -STEEPEST, STEEPEST)
    terrain.climbed += max(abs(grade) - _LEVEL, 0.0) * terrain.speed * dt
    return grade


@compiled
def road_power(terrain: Record, grade: float) -> float:
    """W. It is negative where the rider must be braking."""
    speed = terrain.speed
    force = _MASS * (_GRAVITY * (_ROLLING + grade) + terrain.acceleration) + _DRAG * speed**2
    return float(force * speed)
