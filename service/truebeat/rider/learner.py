"""The prior for a rider's next ride, and its update once that ride is finished.

A doubtful ride is neither believed nor thrown away. It teaches an alternative hypothesis about
the rider, which is dropped at the next good ride and adopted once enough doubtful rides agree:
a first ride can be the bad one. A ride whose meter is blamed goes to `meters` instead.
"""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from truebeat.compiled import Floats, Records
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.riders import Embedding, Profile
from truebeat.core.samples import FEWEST_READINGS
from truebeat.core.sensors import UNNAMED, SensorRecord, Sensors
from truebeat.core.sports import Sport
from truebeat.effort.habits import new_habits
from truebeat.effort.inputs import COLUMN
from truebeat.heart.network import Z
from truebeat.heart.predictor import WITHOUT_POWER, Fitted, Predictor
from truebeat.rider import priors, reliability
from truebeat.rider.belief import Belief
from truebeat.rider.calendar import Calendar
from truebeat.rider.lesson import ENOUGH, Doubt, Evidence, Fit, Lesson, habits_seen
from truebeat.rider.meters import NEW_SD, key_of
from truebeat.rider.opening import Opener, is_implausible, takes_over, usual_power, widened
from truebeat.rider.regression import Regression, regress
from truebeat.rider.reliability import record_of
from truebeat.rider.ride_prior import ride_prior
from truebeat.rider.state import Hypothesis, RiderState, from_arrays
from truebeat.rider.teaching import ESTABLISHED, Day, teach, trial_of

_ADOPTED_AFTER = 3  # doubtful rides in a row that agree
_ALTERNATIVE_SD = 2.0  # units of z added to the spread of a new alternative's scale and level
_SCALE = (Sensor.POWER, Cause.SCALE)
_SAME = 1e-3  # units of z; a ride that was judged this near to it is not predicted again
_SETTLED = 0.5  # units of z's scale; after a longer move the ride is linearised again


class Learner:
    def __init__(self, predictor: Predictor, versions: Mapping[Sport, str]) -> None:
        """`versions` name the models that an embedding of each sport depends on."""
        self._predictor = predictor
        self._versions = versions
        self._opener = Opener(predictor, versions)
        self._sensitivity = priors.sensitivity(predictor.with_power.network, self._opener.threshold)

    def prior(
        self,
        t: float,
        sport: Sport,
        embedding: Embedding,
        profile: Profile,
        sensors: Sensors = UNNAMED,
    ) -> Records:
        rider = self._opener.open(embedding, sport, profile, sensors)
        models = self._predictor.for_sport(sport)
        return ride_prior(
            rider,
            embedding,
            models,
            self._sensitivity,
            t=t,
            sport=sport,
            profile=profile,
            sensors=sensors,
        )

    def study(self, embedding: Embedding, ride: Evidence, sensors: Sensors = UNNAMED) -> Lesson:
        """`embedding` only says where to linearise, so the lesson holds whatever came before."""
        lesson = Lesson(ride.t, ride.sport, ride.profile, sensors, rejected=ride.rejected)
        readings = {sensor: seconds for sensor, seconds in ride.readings.items() if seconds[0]}
        if np.count_nonzero(~np.isnan(ride.heart_rate)) < FEWEST_READINGS:
            # Its heart rate may come late, so it leaves no trace but on a meter that has a name.
            named = sensors.power is not None and len(ride.heart_rate) >= FEWEST_READINGS
            readings = {s: v for s, v in readings.items() if named and s is Sensor.POWER}
            return msgspec.structs.replace(lesson, readings=readings)
        rider = self._opener.open(embedding, ride.sport, ride.profile, sensors)
        as_known = ride.doubt is Doubt.NONE and _SCALE not in ride.rejected
        known = rider.current if as_known else _doubted(rider.current)
        days = self._days(rider.calendar, lesson)
        meters, found = known.meters.candidates(key_of(sensors.power))
        slots = (meters.belief, days[0].on(meters, found[0])), (known.without_power, days[1])
        has_power = (ride.effort.inputs[:, COLUMN.has_power] > 0.5)[ride.effort.sample_rows]
        fits: list[Fit | None] = [None, None]
        habits = None
        # A doubtful ride must be long enough to say whether it agrees with anything.
        if ride.doubt is Doubt.NONE or ride.seconds.sum() >= ENOUGH:
            for slot, model in enumerate(self._predictor.for_sport(ride.sport)):
                seconds = ride.seconds * (has_power | (slot == WITHOUT_POWER))
                if seconds.any():
                    fits[slot], rows = _linearise(model, *slots[slot], ride, seconds, slot)
                    if habits is None and rows.seconds.sum() >= ENOUGH:
                        habits = habits_seen(ride, rows)
        return msgspec.structs.replace(
            lesson,
            model_version=self._versions[ride.sport],
            fits=(fits[0], fits[1]),
            habits=habits or lesson.habits,
            doubt=ride.doubt,
            readings=readings,
        )

    def learn(self, embedding: Embedding, lesson: Lesson) -> Embedding:
        """A lesson of other artifacts still adds to its sensors' records."""
        records = embedding.sensors
        for sensor in Sensor:
            record = before = record_of(records, sensor, lesson.sensors)
            if sensor in lesson.readings:
                record = reliability.after_ride(record, lesson.t, *lesson.readings[sensor])
            if causes := {cause for blamed, cause in lesson.rejected if blamed is sensor}:
                record = reliability.after_rejecting(record, causes)
            records = records if record is before else reliability.with_record(records, record)
        sport, version = lesson.sport, self._versions[lesson.sport]
        if not lesson.seconds or lesson.model_version != version:
            known = from_arrays(embedding.arrays)
            return replace(embedding, sensors=_with_scales(records, known))

        rider = self._opener.open(embedding, sport, lesson.profile, lesson.sensors)
        at_once = is_implausible(embedding, sport) or takes_over(embedding, lesson.sensors)
        rider = self._weigh(rider, lesson, at_once=at_once)
        arrays = replace(rider, calendar=rider.calendar.after(lesson.t, lesson.seconds)).to_arrays()
        watts = usual_power(rider.current.habits)
        pairs = zip(self._predictor.for_sport(sport), rider.current.beliefs, strict=True)
        arrays["landmarks"] = np.array(
            [priors.landmarks(model.network, belief, watts, sport) for model, belief in pairs]
        )
        records = _with_scales(records, rider)
        return Embedding(embedding.rides_learned + 1, version, arrays, records)

    def _weigh(self, rider: RiderState, lesson: Lesson, *, at_once: bool) -> RiderState:
        """With `at_once`, what is known of the rider counts for less than one ride."""
        current, alternative = rider.current, rider.alternative
        days = self._days(rider.calendar, lesson)
        if lesson.doubt is Doubt.METER:
            return _with_trial(rider, days, lesson)
        if lesson.doubt is Doubt.NONE:
            taught, agrees = teach(current, days, lesson)
            if agrees or not current.rides:
                trial = rider.trial and rider.trial.passed_over()
                return RiderState(taught, None, rider.calendar, trial)
            if _SCALE in lesson.rejected:
                return _with_trial(rider, days, lesson, confirmed=True)
        elif lesson.doubt is Doubt.HALVED and current.rides >= ESTABLISHED:
            return rider
        agrees = False
        if alternative is not None:
            alternative, agrees = teach(alternative, days, lesson)
        if alternative is None or not agrees:
            if at_once and lesson.doubt is not Doubt.HALVED:
                # The old hypothesis stays at hand, in case this ride is the odd one.
                fresh, _ = teach(self._opener.newcomer(lesson.sport, lesson.profile), days, lesson)
                return RiderState(fresh, current, rider.calendar)
            alternative, _ = teach(_doubted(current), days, lesson)
        if alternative.rides >= min(_ADOPTED_AFTER, max(current.rides + 1, 2)):
            return RiderState(alternative, None, rider.calendar)
        return replace(rider, alternative=alternative)

    def _days(self, calendar: Calendar, lesson: Lesson) -> tuple[Day, Day]:
        first, second = self._predictor.for_sport(lesson.sport)
        return Day.of(first.population, calendar, lesson.t), Day.of(
            second.population, calendar, lesson.t
        )


def _linearise(
    model: Fitted, belief: Belief, day: Day, ride: Evidence, seconds: Floats, slot: int
) -> tuple[Fit, Regression]:
    """About the z that the ride leads to, as in an iterated Kalman update."""
    belief = day.age(belief)
    z: Floats = day.to_day @ belief.mean
    known, expected = ride.predictions[slot], None
    if known is not None and np.abs(known.z - z).max() < _SAME:
        z, expected = known
    for _ in range(3):
        rows = regress(model.network, ride.effort, ride.heart_rate, seconds, z, expected)
        fit, expected = Fit.of(rows), None
        z = day.to_day @ day.update(belief, fit).mean
        if abs((z - rows.about)[Z.scale]) < _SETTLED:
            break
    return fit, rows


def _with_trial(
    rider: RiderState, days: tuple[Day, Day], lesson: Lesson, *, confirmed: bool = False
) -> RiderState:
    known = rider.current
    if (trial := trial_of(known, days, lesson)) is None:
        return rider
    trial = rider.trial.joined_by(trial) if rider.trial else trial
    meters, found = known.meters.candidates(trial.key)
    if not confirmed and not trial.is_established(meters.log_scale(found[0])):
        return replace(rider, trial=trial)
    return RiderState(replace(known, meters=known.meters.establish(trial)), None, rider.calendar)


def _with_scales(
    records: tuple[SensorRecord, ...], rider: RiderState | None
) -> tuple[SensorRecord, ...]:
    """A meter that has not been ridden with heart rate has only its prior."""
    meters = rider and rider.current.meters
    index_of = {meter.key: index for index, meter in enumerate(meters.known if meters else ())}
    named = [each for each in records if each.sensor is Sensor.POWER and each.id is not None]
    found = {each.id: index_of[key] for each in named if (key := key_of(each.id)) in index_of}

    def scaled(record: SensorRecord) -> SensorRecord:
        scale, sd = 1.0, NEW_SD * (len(named) > 1)
        if meters and record.id in found:
            index, first = found[record.id], next(iter(found.values()))
            scale = float(np.exp(meters.log_scale(index) - meters.log_scale(first)))
            sd = scale * meters.variance(index, first) ** 0.5
        return msgspec.structs.replace(record, scale=scale, scale_sd=sd)

    return tuple(scaled(record) if record in named else record for record in records)


def _doubted(known: Hypothesis) -> Hypothesis:
    """An alternative's start: the same rider, but for their scale, level and habits."""
    return replace(widened(known, _ALTERNATIVE_SD), habits=new_habits(), rides=0)
