"""The filter over a season: the prior for a rider's next ride, and the update once it is finished.

A ride that is an outlier is neither believed nor thrown away. It updates an alternative hypothesis,
which is dropped at the next good ride and adopted once enough outliers agree: a first ride can be
the bad one. A ride whose meter is blamed goes to `meters` instead.
"""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from truebeat.compiled import Floats, Records
from truebeat.core.anomalies import Cause, Sensor
from truebeat.core.riders import Embedding
from truebeat.core.samples import FEWEST_READINGS
from truebeat.core.season import Fit, Outlier, RideRecord, Statistics
from truebeat.core.sensors import SensorRecord, modes_of
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABIT, HABITS, METER_HABITS, new_habits
from truebeat.effort.inputs import COLUMN
from truebeat.heart.network import Z_SIZE, Network, Z
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER, Predictor
from truebeat.rider import likelihood, priors
from truebeat.rider.calendar import Calendar
from truebeat.rider.hypothesis import ESTABLISHED, Hypothesis, RiderState, from_arrays
from truebeat.rider.kalman import Belief, Step
from truebeat.rider.likelihood import ENOUGH, Likelihood, Measurement, Regression
from truebeat.rider.meters import NEW_SD, Meters, key_of
from truebeat.rider.reliability import after_ride, is_new, takes_over
from truebeat.rider.ride_prior import is_implausible, ride_prior

_ADOPTED_AFTER = 3  # outliers in a row that agree
_ALTERNATIVE_SD = 2.0  # units of z added to the spread of a new alternative's scale and level
_NEW_SENSOR_SD = 1.0  # the same, when a more reliable heart-rate sensor takes over
_SCALES = {(Sensor.POWER, mode) for mode in modes_of(Sensor.POWER, Cause.SCALE)}
_SAME = 1e-3  # units of z; a ride that was judged this near to it is not predicted again
_SETTLED = 0.5  # units of z's scale; after a longer move the ride is linearised again


class RiderFilter:
    def __init__(self, predictor: Predictor, versions: Mapping[Sport, str]) -> None:
        """`versions` name the models that an embedding of each sport depends on."""
        self.versions, self._models = versions, predictor.for_sport
        self._threshold = priors.threshold_power(predictor.with_power.network)
        self._sensitivity = priors.sensitivity(predictor.with_power.network, self._threshold)

    def prior(self, embedding: Embedding, ride: RideRecord) -> Records:
        rider = self._state(embedding, ride)
        return ride_prior(rider, embedding, self._models(ride.sport), self._sensitivity, ride)

    def learn(self, embedding: Embedding, measured: Measurement) -> Embedding:
        return self.update(embedding, measured.ride, self.statistics(embedding, measured))

    def statistics(self, embedding: Embedding, measured: Measurement) -> Statistics | None:
        """`embedding` only says where to linearise, so they hold whatever came before."""
        ride, is_outlier = measured.ride, measured.outlier is not Outlier.NONE
        # An outlier must be long enough to say whether it agrees with anything.
        too_short = not measured.seconds.any() or (is_outlier and measured.seconds.sum() < ENOUGH)
        if too_short or np.count_nonzero(~np.isnan(measured.heart_rate)) < FEWEST_READINGS:
            return None
        rider = self._state(embedding, ride)
        known = _alternative(rider.current) if is_outlier or _vouches(ride) else rider.current
        steps = self._steps(rider.calendar, ride)
        meters, found = known.meters.candidates(key_of(ride.sensors.power))
        slots = (meters.belief, meters.step_on(found[0], steps[0])), (known.without_power, steps[1])
        has_power = (measured.effort.inputs[:, COLUMN.has_power] > 0.5)[measured.effort.sample_rows]
        fits: list[Fit | None] = [None, None]
        habits = None
        for slot, model in enumerate(self._models(ride.sport)):
            if (seconds := measured.seconds * (has_power | (slot == WITHOUT_POWER))).any():
                fits[slot], rows = _linearise(model.network, *slots[slot], measured, seconds, slot)
                if habits is None and rows.seconds.sum() >= ENOUGH:
                    habits = likelihood.habits_seen(measured, rows)
        habits = habits or (np.nan,) * HABITS
        return Statistics(self.versions[ride.sport], (fits[0], fits[1]), habits, measured.outlier)

    def update(
        self, embedding: Embedding, ride: RideRecord, seen: Statistics | None, counts: bool = True
    ) -> Embedding:
        """Without statistics, the ride adds only to its sensors' records."""
        records = after_ride(embedding.sensors, ride, counts=counts)
        if seen is None:
            return with_records(embedding, records)
        rider = self._weigh(self._state(embedding, ride), embedding, ride, seen)
        seconds = max(fit.seconds for fit in seen.fits if fit)
        arrays = replace(rider, calendar=rider.calendar.after(ride.start, seconds)).to_arrays()
        watts = priors.usual_power(rider.current.habits)
        pairs = zip(self._models(ride.sport), rider.current.beliefs, strict=True)
        arrays["landmarks"] = np.array(
            [priors.landmarks(model.network, belief, watts, ride.sport) for model, belief in pairs]
        )
        learned = Embedding(embedding.rides_learned + 1, self.versions[ride.sport], arrays)
        return with_records(learned, records)

    def is_current(self, embedding: Embedding, sport: Sport) -> bool:
        return not embedding.arrays or embedding.model_version == self.versions[sport]

    def offsets(self, embedding: Embedding, other: Embedding, sport: Sport) -> list[Floats]:
        """For each model, from the z of `other` to that of `embedding`, once it is carried over."""
        wanted = self._state(embedding, RideRecord(sport, 0.0)).current.beliefs
        given = other.arrays.get("vector", np.zeros(2 * Z_SIZE)).reshape(2, Z_SIZE)
        return [belief.mean[:Z_SIZE] - z for belief, z in zip(wanted, given, strict=True)]

    def _weigh(
        self, rider: RiderState, embedding: Embedding, ride: RideRecord, seen: Statistics
    ) -> RiderState:
        """Which hypothesis the ride updates, and which is then believed."""
        current, alternative, sport = rider.current, rider.alternative, ride.sport
        given = steps, _, meter = (
            self._steps(rider.calendar, ride),
            seen,
            key_of(ride.sensors.power),
        )
        if seen.outlier is Outlier.METER:
            return _suspect_scale(rider, steps[WITH_POWER], seen, meter)
        if seen.outlier is Outlier.NONE:
            posterior, agrees = current.updated(*given)
            if agrees or not current.rides:
                suspected = rider.suspected and rider.suspected.passed_over()
                return RiderState(posterior, None, rider.calendar, suspected)
            if _vouches(ride):
                return _suspect_scale(rider, steps[WITH_POWER], seen, meter, confirmed=True)
        elif seen.outlier is Outlier.HALVED and current.rides >= ESTABLISHED:
            return rider
        is_weak = takes_over(embedding.sensors, ride.sensors) or is_implausible(embedding, sport)
        agrees = False
        if alternative is not None:
            alternative, agrees = alternative.updated(*given)
        if alternative is None or not agrees:
            if is_weak and seen.outlier is not Outlier.HALVED:
                # What is known counts for less than this ride. It stays at hand all the same.
                return RiderState(self._newcomer(ride).updated(*given)[0], current, rider.calendar)
            alternative, _ = _alternative(current).updated(*given)
        if alternative.rides >= min(_ADOPTED_AFTER, max(current.rides + 1, 2)):
            return RiderState(alternative, None, rider.calendar)
        return replace(rider, alternative=alternative)

    def _steps(self, calendar: Calendar, ride: RideRecord) -> tuple[Step, Step]:
        first, second = (model.population for model in self._models(ride.sport))
        return Step.of(first, calendar, ride.start), Step.of(second, calendar, ride.start)

    def _state(self, embedding: Embedding, ride: RideRecord) -> RiderState:
        """The rider as a ride finds them: new, as stored, or carried over from other artifacts."""
        if (rider := from_arrays(embedding.arrays)) is None:
            return RiderState(self._newcomer(ride), None, Calendar())
        if not self.is_current(embedding, ride.sport):
            current = self._carried_over(rider.current, embedding, ride.sport)
            rider = replace(rider, current=current, alternative=None)
        if is_implausible(embedding, ride.sport) and is_new(embedding.sensors, ride.sensors):
            return RiderState(self._newcomer(ride), rider.current, rider.calendar)
        if takes_over(embedding.sensors, ride.sensors):
            return replace(rider, current=rider.current.widened(_NEW_SENSOR_SD))
        return rider

    def _newcomer(self, ride: RideRecord) -> Hypothesis:
        sport, profile = ride.sport, ride.profile
        first, second = (priors.for_sport(m.population, sport) for m in self._models(sport))
        if sport is not Sport.CYCLING:
            profile = replace(profile, ftp=None, mass=None)
        meters = Meters((), priors.with_profile(first, profile, self._threshold))
        return Hypothesis(meters, priors.with_profile(second, profile, None), new_habits(), 0)

    def _carried_over(self, known: Hypothesis, embedding: Embedding, sport: Sport) -> Hypothesis:
        habits, marks = known.habits, embedding.arrays["landmarks"]
        watts = priors.usual_power(habits)
        olds: tuple[Belief | None, ...] = known.beliefs
        if sport is Sport.RUNNING and habits[0, HABIT.power]:
            # Models of format 1 took a run with speed for a ride with power, and learned it there.
            habits, marks, watts = habits.copy(), marks[[WITH_POWER] * 2], watts / priors.ROAD_SHARE
            habits[:, METER_HABITS], olds = 0, (None, None)
        first, second = (
            priors.carried_over(model, old, its, watts, sport)
            for model, old, its in zip(self._models(sport), olds, marks, strict=True)
        )
        return Hypothesis(known.meters.under(first), second, habits, known.rides)


def with_records(embedding: Embedding, records: tuple[SensorRecord, ...]) -> Embedding:
    """Each named meter gets its scale. One that has not been ridden with a pulse has its prior."""
    named = [each for each in records if each.sensor is Sensor.POWER and each.id is not None]
    rider = from_arrays(embedding.arrays) if named else None
    meters = rider and rider.current.meters
    index_of = {meter.key: index for index, meter in enumerate(meters.known if meters else ())}
    found = {each.id: index_of[key] for each in named if (key := key_of(each.id)) in index_of}

    def scaled(record: SensorRecord) -> SensorRecord:
        scale, sd = 1.0, NEW_SD * (len(named) > 1)
        if meters and record.id in found:
            index, first = found[record.id], next(iter(found.values()))
            scale = float(np.exp(meters.log_scale(index) - meters.log_scale(first)))
            sd = scale * meters.variance(index, first) ** 0.5
        return msgspec.structs.replace(record, scale=scale, scale_sd=sd)

    return replace(embedding, sensors=tuple(scaled(r) if r in named else r for r in records))


def _linearise(
    model: Network, belief: Belief, step: Step, measured: Measurement, seconds: Floats, slot: int
) -> tuple[Fit, Regression]:
    """About the z that the ride leads to, as in an iterated extended Kalman filter."""
    belief = step.predict(belief)
    z: Floats = step.to_day @ belief.mean
    judged, expected = measured.predictions[slot], None
    if judged is not None and np.abs(judged[0] - z).max() < _SAME:
        z, expected = judged
    for _ in range(3):
        rows = likelihood.regress(model, measured.effort, measured.heart_rate, seconds, z, expected)
        fit, expected = likelihood.fit_of(rows), None
        z = step.to_day @ step.update(belief, Likelihood.of(fit)).mean
        if abs((z - rows.about)[Z.scale]) < _SETTLED:
            break
    return fit, rows


def _suspect_scale(
    rider: RiderState, step: Step, seen: Statistics, meter: float, *, confirmed: bool = False
) -> RiderState:
    known, fit = rider.current, seen.fits[WITH_POWER]
    if fit is None:
        return rider
    scale = known.meters.suspect(meter, step, Likelihood.of(fit))
    scale = rider.suspected.joined_by(scale) if rider.suspected else scale
    meters, found = known.meters.candidates(meter)
    if not confirmed and not scale.is_established(meters.log_scale(found[0])):
        return replace(rider, suspected=scale)
    return RiderState(replace(known, meters=known.meters.establish(scale)), None, rider.calendar)


def _vouches(ride: RideRecord) -> bool:
    """Whether someone has said that the ride's meter read right, however odd its scale."""
    return not _SCALES.isdisjoint(ride.rejected_modes)


def _alternative(known: Hypothesis) -> Hypothesis:
    """An alternative's start: the same rider, but for their scale, level and habits."""
    return replace(known.widened(_ALTERNATIVE_SD), habits=new_habits(), rides=0)
