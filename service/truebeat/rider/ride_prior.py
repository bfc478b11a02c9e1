"""What is believed when a ride starts, from its rider and its sensors."""

import statistics
from dataclasses import astuple

import numpy as np

from truebeat.compiled import Records
from truebeat.core.anomalies import Sensor
from truebeat.core.riders import Embedding
from truebeat.core.season import RideRecord
from truebeat.core.sensors import FAULT_MODES
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, METER_HABITS, knows_meter, new_habits, usual
from truebeat.effort.inputs import POWER_UNIT, SPORTS
from truebeat.heart.network import Z, in_units
from truebeat.heart.predictor import PRIOR, REJECTED, WITH_POWER, WITHOUT_POWER, Fitted
from truebeat.rider import priors
from truebeat.rider.hypothesis import RiderState
from truebeat.rider.kalman import design, on_meter, predict
from truebeat.rider.meters import key_of
from truebeat.rider.reliability import Reliability, record_of

_IMPLAUSIBLE = 110.0  # bpm on the reference ride; under it, a failing sensor is the likelier cause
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
    ride: RideRecord,
) -> Records:
    """`sensitivity` is the bpm that a unit of power adds for the typical rider."""
    t, sport, profile, sensors = ride.start, ride.sport, ride.profile, ride.sensors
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
    slots = (
        (meters.belief, on_meter(shared, meter, len(meters.known))),
        (known.without_power, shared),
    )
    for slot, model in enumerate(models):
        population, (belief, to_day) = model.population, slots[slot]
        belief, typical = predict(belief, rider.calendar.days_to(t), population), population.typical
        variance = typical @ (to_day @ belief.covariance @ to_day.T + population.day) @ typical
        variance += (slot == WITH_POWER) * mixed * in_units(Z.scale, typical[Z.scale]) ** 2
        prior["z"][0, slot] = to_day @ belief.mean
        prior["spread"][0, slot] = np.sqrt(variance * max(habit[HABIT.surprise], 0.6))
    if is_implausible(embedding, sport):
        habit[HABIT.peak] = usual(new_habits())[0][HABIT.peak]
        habit[HABIT.noise] = max(habit[HABIT.noise], 0.0)
        prior["spread"] = np.maximum(prior["spread"], _IMPLAUSIBLE_SD)

    records = [record_of(embedding.sensors, sensor, sensors) for sensor in Sensor]
    for record, rejected in zip(records, prior["rejected"][0], strict=True):
        for mode, rides in record.rejections().items():
            rejected[FAULT_MODES[record.sensor][mode][0]] = min(round(rides / REJECTED), 255)
    prior["fault_rate"] = Reliability.of(records[0]).fault_rate
    prior["sensitivity"] = sensitivity * priors.strain(prior["z"][0, WITH_POWER])
    marks = embedding.arrays.get("landmarks")
    prior["usual_pulse"] = _TYPICAL_PULSE if marks is None else marks[WITH_POWER, priors.STEADY]
    prior["usual"], prior["varies"] = habit, varies
    prior["profile"] = [np.nan if value is None else value for value in astuple(profile)]
    prior["sport"] = SPORTS.index(sport)
    return prior


def is_implausible(embedding: Embedding, sport: Sport) -> bool:
    """A sensor that fails from a rider's first ride has nothing to be caught against."""
    if sport is Sport.DAILY or "landmarks" not in embedding.arrays:
        return False
    metered = embedding.arrays["habits"][0, HABIT.power] > 0
    marks = embedding.arrays["landmarks"][WITH_POWER if metered else WITHOUT_POWER]
    return bool(statistics.median(marks.tolist()) < _IMPLAUSIBLE)


def on_other_meter(prior: Records, log_ratio: float) -> Records:
    """The prior of a ride that names no meter, had it been known to be on another."""
    moved = prior.copy()
    moved["z"][0, WITH_POWER, Z.scale] -= in_units(Z.scale, log_ratio)
    moved["usual"][0, METER_HABITS] += log_ratio
    # Another meter is mostly on another bike, which is ridden otherwise and rolls otherwise.
    moved["varies"][0, METER_HABITS] += abs(log_ratio)
    moved["sensitivity"] /= np.exp(log_ratio)
    return moved
