"""What the filter knows: one or two hypotheses about a rider, and their stored form."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.compiled import Floats
from truebeat.core.season import Statistics
from truebeat.effort.habits import HABIT, METER_HABITS, practise, usual
from truebeat.heart.network import Z_SIZE, Z
from truebeat.rider.calendar import Calendar
from truebeat.rider.kalman import SIZE, Belief, Step
from truebeat.rider.likelihood import ENOUGH, Likelihood
from truebeat.rider.meters import NO_NAME, Meter, Meters, SuspectedScale

ESTABLISHED = 3  # rides, from which on a hypothesis is more than a first impression
_GATE = 3.5  # spreads between a ride's level and the expected, beyond which it is an outlier
_EARLY_GATE = 2.5  # the same, while the expectation may itself rest on a bad ride
_ALTERNATIVE, _SUSPECTED = "rival_", "trial"  # their names among the stored arrays


@dataclass(frozen=True, slots=True)
class Hypothesis:
    meters: Meters  # with the belief of the model with power
    without_power: Belief
    habits: Floats  # as the first meter would read
    rides: int  # that it rests on

    @property
    def beliefs(self) -> tuple[Belief, Belief]:
        """Of the rider alone, one for each slot."""
        joint = self.meters.belief
        return Belief(joint.mean[:SIZE], joint.covariance[:SIZE, :SIZE]), self.without_power

    def updated(
        self, steps: tuple[Step, Step], ride: Statistics, meter: float
    ) -> tuple[Self, bool]:
        """The posterior after a ride on the meter of that key, and whether it passed the gate."""
        (step, other_step), (fit, other_fit) = steps, ride.fits
        meters = replace(self.meters, belief=step.predict(self.meters.belief))
        without_power, habits = other_step.predict(self.without_power), np.array(ride.habits)
        if other_fit is not None:
            seen = Likelihood.of(other_fit)
            if other_fit.seconds >= ENOUGH:
                habits[HABIT.surprise] = other_step.surprise(without_power, seen)
            without_power = other_step.update(without_power, seen)
        if fit is not None:
            seen, (meters, found) = Likelihood.of(fit), meters.candidates(meter)
            surprises = {i: meters.step_on(i, step).surprise(meters.belief, seen) for i in found}
            index = min(found, key=lambda i: surprises[i] - 2 * np.log(meters.known[i].share + 0.1))
            if fit.seconds >= ENOUGH:
                habits[HABIT.surprise] = surprises[index]
            belief = meters.step_on(index, step).update(meters.belief, seen)
            meters = replace(meters, belief=belief).after_ride_on(index)
            habits[METER_HABITS] -= meters.log_scale(index)
        gate = _GATE**2 * max(usual(self.habits)[0][HABIT.surprise], 1.0)
        gate = gate if self.rides >= ESTABLISHED else _EARLY_GATE**2
        posterior = type(self)(meters, without_power, practise(self.habits, habits), self.rides + 1)
        return posterior, not habits[HABIT.surprise] > gate

    def widened(self, sd: float) -> Self:
        """Less sure of the rider's scale and level, by so many units of z."""

        def widen(belief: Belief) -> Belief:
            covariance = belief.covariance.copy()
            covariance[[Z.scale, Z.level], [Z.scale, Z.level]] += sd**2
            return Belief(belief.mean, covariance)

        meters = replace(self.meters, belief=widen(self.meters.belief))
        return replace(self, meters=meters, without_power=widen(self.without_power))


@dataclass(frozen=True, slots=True)
class RiderState:
    current: Hypothesis
    alternative: Hypothesis | None  # from the outliers since the last good ride
    calendar: Calendar
    suspected: SuspectedScale | None = None

    def to_arrays(self) -> dict[str, Floats]:
        arrays: dict[str, Floats] = {
            "vector": np.concatenate([belief.mean[:Z_SIZE] for belief in self.current.beliefs]),
            "calendar": np.array(_values(self.calendar)),
        }
        for prefix, hypothesis in (("", self.current), (_ALTERNATIVE, self.alternative)):
            if hypothesis is not None:
                arrays |= {prefix + name: array for name, array in _arrays(hypothesis).items()}
        if self.suspected is not None:
            arrays[_SUSPECTED] = np.array(_values(self.suspected))
        return arrays


def _values(numbers: Calendar | Meter | SuspectedScale) -> list[float]:
    """As `astuple`, which copies each of them deeply."""
    return [getattr(numbers, name) for name in numbers.__match_args__]


def _arrays(hypothesis: Hypothesis) -> dict[str, Floats]:
    beliefs, meters = hypothesis.beliefs, hypothesis.meters
    arrays: dict[str, Floats] = {
        "mean": np.array([belief.mean for belief in beliefs]),
        "covariance": np.array([belief.covariance for belief in beliefs], np.float32),
        "habits": hypothesis.habits,
        "rides": np.array([float(hypothesis.rides)]),
    }
    if meters.known:
        arrays["meters"] = np.array([_values(meter) for meter in meters.known])
        arrays["meter_mean"] = meters.belief.mean[SIZE:]
        arrays["meter_covariance"] = meters.belief.covariance[SIZE:].astype(np.float32)
    return arrays


def from_arrays(arrays: dict[str, Floats]) -> RiderState | None:
    """None for a rider of whom no ride has taught anything yet."""
    if (current := _hypothesis(arrays, "")) is None:
        return None
    scale = SuspectedScale(*arrays[_SUSPECTED].tolist()) if _SUSPECTED in arrays else None
    calendar = Calendar(*arrays["calendar"].tolist())
    return RiderState(current, _hypothesis(arrays, _ALTERNATIVE), calendar, scale)


def _hypothesis(arrays: dict[str, Floats], prefix: str) -> Hypothesis | None:
    if f"{prefix}mean" not in arrays:
        return None
    covariances, habits = arrays[f"{prefix}covariance"].astype(float), arrays[f"{prefix}habits"]
    with_power, without_power = map(Belief, arrays[f"{prefix}mean"], covariances)
    meters, rides = Meters((), with_power), int(arrays[f"{prefix}rides"][0])
    if f"{prefix}meters" in arrays:
        known = tuple(Meter(*row) for row in arrays[f"{prefix}meters"].tolist())
        covariance = np.empty((SIZE + len(known),) * 2)
        covariance[:SIZE, :SIZE] = with_power.covariance
        covariance[SIZE:] = arrays[f"{prefix}meter_covariance"]
        covariance[:, SIZE:] = covariance[SIZE:].T
        mean = np.concatenate([with_power.mean, arrays[f"{prefix}meter_mean"]])
        meters = Meters(known, Belief(mean, covariance))
    elif habits[0, HABIT.power]:  # stored before meters had names
        meters = Meters((Meter(NO_NAME, rides, 1.0),), meters.with_new(NO_NAME, 0.0, 0.0).belief)
    return Hypothesis(meters, without_power, habits, rides)
