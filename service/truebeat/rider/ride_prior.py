"""What is believed when a ride starts, from its rider and its sensors."""

from dataclasses import astuple

import numpy as np

from truebeat.compiled import Records
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.riders import Embedding, Profile
from truebeat.core.sensors import Sensors
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, METER_HABITS, knows_meter, new_habits, usual
from truebeat.effort.inputs import POWER_UNIT, SPORTS
from truebeat.heart.network import Z, in_units
from truebeat.heart.predictor import PRIOR, REJECTED, WITH_POWER, Fitted
from truebeat.rider import priors
from truebeat.rider.belief import aged, design
from truebeat.rider.meters import key_of
from truebeat.rider.opening import is_implausible
from truebeat.rider.reliability import Reliability, record_of
from truebeat.rider.state import RiderState

_IMPLAUSIBLE_SD = 35.0  # bpm; the spread of the day's offset then
_MIXED_SD = 0.1  # log of scale; the most that other meters in use widen a ride with no name
_TYPICAL_PULSE = 140.0  # bpm, of a stranger at their usual power
_KNOWN_METER = 2  # rides
_SHARE_OF_FTP = 0.72  # at which most riding is done


def ride_prior(
    rider: RiderState,
    embedding: Embedding,
    models: tuple[Fitted, Fitted],
    sensitivity: float,
    *,
    t: float,
    sport: Sport,
    profile: Profile,
    sensors: Sensors,
) -> Records:
    """`sensitivity` is the bpm that a unit of power adds for the typical rider."""
    known, prior = rider.current, np.zeros(1, PRIOR)
    habit, varies = usual(known.habits)
    if profile.max_heart_rate and not known.rides:
        habit[HABIT.peak] = np.clip(profile.max_heart_rate - 10, 100, 220)
    if profile.ftp and not known.rides:
        habit[HABIT.power] = np.log(np.clip(_SHARE_OF_FTP * profile.ftp / POWER_UNIT, 0.1, 3))

    meters, found = known.meters.candidates(key_of(sensors.power))
    meter, others = found[0], np.array([meters.log_scale(index) for index in found])
    others -= meters.log_scale(meter)
    shares = np.array([meters.known[index].share for index in found]) + 1e-9
    mixed = min(np.average(others**2, weights=shares), _MIXED_SD**2)
    habit[METER_HABITS] += meters.log_scale(meter)
    varies[METER_HABITS] = np.sqrt(varies[METER_HABITS] ** 2 + meters.variance(meter) + mixed)
    is_new = meters.known[meter].rides < _KNOWN_METER and meters.variance(meter) > 0
    is_known = knows_meter(known.habits) or bool(profile.ftp)
    prior["knows_meter"] = sport is Sport.CYCLING and is_known and not is_new
    prior["other_meters"] = others.min(), others.max()

    shared = design(rider.calendar.context(t))
    slots = (meters.belief, meters.design(shared, meter)), (known.without_power, shared)
    for slot, model in enumerate(models):
        population, (belief, to_day) = model.population, slots[slot]
        belief, typical = (
            aged(belief, rider.calendar.days_to(t), population),
            population.typical,
        )
        variance = typical @ (to_day @ belief.covariance @ to_day.T + population.day) @ typical
        variance += (slot == WITH_POWER) * mixed * in_units(Z.scale, typical[Z.scale]) ** 2
        prior["z"][0, slot] = to_day @ belief.mean
        prior["spread"][0, slot] = np.sqrt(variance * max(habit[HABIT.surprise], 0.6))
    if is_implausible(embedding, sport):
        habit[HABIT.peak] = usual(new_habits())[0][HABIT.peak]
        habit[HABIT.noise] = max(habit[HABIT.noise], 0.0)
        prior["spread"] = np.maximum(prior["spread"], _IMPLAUSIBLE_SD)

    records = [record_of(embedding.sensors, sensor, sensors) for sensor in Sensor]
    rejected = [[record.rejected.get(cause, 0) for cause in Cause] for record in records]
    prior["rejected"] = np.minimum(np.rint(np.array(rejected) / REJECTED), 255)
    prior["fault_rate"] = Reliability.of(records[0]).fault_rate
    prior["sensitivity"] = sensitivity * priors.strain(prior["z"][0, WITH_POWER])
    marks = embedding.arrays.get("landmarks")
    prior["usual_pulse"] = _TYPICAL_PULSE if marks is None else marks[WITH_POWER, priors.STEADY]
    prior["usual"], prior["varies"] = habit, varies
    prior["profile"] = [np.nan if value is None else value for value in astuple(profile)]
    prior["sport"] = SPORTS.index(sport)
    return prior


def on_other_meter(prior: Records, log_ratio: float) -> Records:
    """The prior of a ride that names no meter, had it been known to be on another."""
    moved = prior.copy()
    moved["z"][0, WITH_POWER, Z.scale] -= in_units(Z.scale, log_ratio)
    moved["usual"][0, METER_HABITS] += log_ratio
    # Another meter is mostly on another bike, which is ridden otherwise and rolls otherwise.
    moved["varies"][0, METER_HABITS] += abs(log_ratio)
    moved["sensitivity"] /= np.exp(log_ratio)
    return moved
