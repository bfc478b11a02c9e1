"""All that a rider's rides have taught of them, and its form in a stored embedding."""

from dataclasses import dataclass

import numpy as np

from truebeat.compiled import Floats
from truebeat.effort.habits import HABIT
from truebeat.heart.network import Z_SIZE
from truebeat.rider.belief import SIZE, Belief
from truebeat.rider.calendar import Calendar
from truebeat.rider.meters import NO_NAME, Meter, Meters, Trial

_ALTERNATIVE = "rival_"  # the prefix of its arrays, which is part of the stored format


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


@dataclass(frozen=True, slots=True)
class RiderState:
    current: Hypothesis
    alternative: Hypothesis | None  # from the doubtful rides since the last good one
    calendar: Calendar
    trial: Trial | None = None

    def to_arrays(self) -> dict[str, Floats]:
        arrays: dict[str, Floats] = {
            "vector": np.concatenate([belief.mean[:Z_SIZE] for belief in self.current.beliefs]),
            "calendar": np.array(_values(self.calendar)),
        }
        for prefix, hypothesis in (("", self.current), (_ALTERNATIVE, self.alternative)):
            if hypothesis is not None:
                arrays |= {prefix + name: array for name, array in _arrays(hypothesis).items()}
        if self.trial is not None:
            arrays["trial"] = np.array(_values(self.trial))
        return arrays


def _values(numbers: Calendar | Meter | Trial) -> list[float]:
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
    trial = Trial(*arrays["trial"].tolist()) if "trial" in arrays else None
    calendar = Calendar(*arrays["calendar"].tolist())
    return RiderState(current, _hypothesis(arrays, _ALTERNATIVE), calendar, trial)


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
