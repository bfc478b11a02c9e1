"""A rider's power meters, each with a scale of its own.

A meter that reads high acts just as a stronger rider would. So each has an entry after the
rider's own in the belief with power, which is added to z's scale on its rides. The first meter's
is fixed at 0. The entries are correlated with the rider's, and that is how two meters are compared
without ever recording together.

A ride whose meter is blamed updates none of this. Its scale is only suspected, and becomes a
meter's own once enough such rides agree.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truebeat.heart.network import Z, in_units
from truebeat.rider.kalman import SIZE, Belief, Step, on_meter
from truebeat.rider.likelihood import Likelihood

NO_NAME = 0.0
NEW_SD = 0.35  # log of the scale of a meter that has never been seen
_PER_LOG = -in_units(Z.scale, 1.0)  # of an entry, for a log of scale
_MOST = 8
_IN_USE = 40  # rides since its last, for which a ride with no name may still be on a meter
_SHARE_KEPT = 0.8  # at each ride
_SUSPECTED_FOR = 25  # rides after which a suspected scale is forgotten
_ESTABLISHED = 3  # rides that agree
_ESTABLISHED_NEAR_HALF = 5  # a pedal that keeps dying gives that scale too
_NEAR = 0.15  # log of scale
_AGREES = 2.5  # standard deviations


def key_of(name: str | None) -> float:
    """A number that stands for a name in the stored arrays."""
    if name is None:
        return NO_NAME
    return 1.0 + int.from_bytes(hashlib.blake2b(name.encode(), digest_size=6).digest())


@dataclass(frozen=True, slots=True)
class Meter:
    key: float
    rides: float = 0.0
    share: float = 0.0  # of the recent rides
    idle: float = 0.0  # rides since its last


@dataclass(frozen=True, slots=True)
class SuspectedScale:
    """Rides that were blamed on their meter, and agree on how it read."""

    key: float
    log_scale: float
    variance: float
    rides: float = 1.0
    in_a_row: float = 1.0
    idle: float = 0.0

    def joined_by(self, ride: Self) -> Self:
        apart, total = ride.log_scale - self.log_scale, ride.variance + self.variance
        if ride.key != self.key or abs(apart) > max(_AGREES * np.sqrt(total), _NEAR):
            return ride
        gain = self.variance / total
        mean, variance = self.log_scale + gain * apart, gain * ride.variance
        return type(self)(self.key, mean, variance, self.rides + 1, self.in_a_row + 1)

    def passed_over(self) -> Self | None:
        """After a good ride. A named meter has one scale, so for it that ends the suspicion."""
        if self.key != NO_NAME or self.idle >= _SUSPECTED_FOR:
            return None
        return replace(self, in_a_row=0.0, idle=self.idle + 1)

    def is_established(self, usual: float) -> bool:
        halved = abs(self.log_scale - usual - np.log(0.5)) < _NEAR
        needed = _ESTABLISHED_NEAR_HALF if halved else _ESTABLISHED
        return self.in_a_row >= _ESTABLISHED or self.rides >= needed


@dataclass(frozen=True, slots=True)
class Meters:
    """The meters, and the belief that has an entry for each."""

    known: tuple[Meter, ...]
    belief: Belief

    def log_scale(self, index: int) -> float:
        return float(self.belief.mean[SIZE + index] / _PER_LOG)

    def variance(self, index: int, against: int | None = None) -> float:
        """Of the log of the scale."""
        weights = np.zeros(len(self.belief.mean))
        weights[SIZE + index] = 1
        if against is not None:
            weights[SIZE + against] -= 1
        return max(float(weights @ self.belief.covariance @ weights), 0.0) / _PER_LOG**2

    def step_on(self, index: int, step: Step) -> Step:
        return replace(step, to_day=on_meter(step.to_day, index, len(self.known)))

    def candidates(self, key: float) -> tuple[Self, list[int]]:
        """The meters that a ride may be on, the most used first. A new one is added."""
        found = [
            index
            for index, meter in enumerate(self.known)
            if (meter.idle <= _IN_USE if key == NO_NAME else meter.key == key)
        ]
        if found:
            return self, sorted(found, key=lambda index: -self.known[index].share)
        meters = self.with_new(key, 0.0, NEW_SD**2 if self.known else 0.0)
        return meters, [len(meters.known) - 1]

    def with_new(self, key: float, log_scale: float, variance: float) -> Self:
        """At the end. It takes the place of the meter of that name, or of the idlest of many."""
        kept = [i for i, meter in enumerate(self.known) if key == NO_NAME or meter.key != key]
        if len(kept) >= _MOST:
            kept.remove(max(kept[1:], key=lambda index: self.known[index].idle))
        entries = np.r_[:SIZE, SIZE + np.array(kept, np.int64)]
        covariance = np.pad(self.belief.covariance[np.ix_(entries, entries)], (0, 1))
        covariance[-1, -1] = variance * _PER_LOG**2
        belief = Belief(np.r_[self.belief.mean[entries], log_scale * _PER_LOG], covariance)
        return type(self)((*(self.known[index] for index in kept), Meter(key)), belief)

    def after_ride_on(self, index: int) -> Self:
        known = [replace(m, share=_SHARE_KEPT * m.share, idle=m.idle + 1) for m in self.known]
        used = known[index]
        known[index] = Meter(used.key, used.rides + 1, used.share + 1 - _SHARE_KEPT)
        return replace(self, known=tuple(known))

    def suspect(self, key: float, step: Step, seen: Likelihood) -> SuspectedScale:
        """How a ride's meter read, were it one that has never been seen."""
        meters = self.with_new(key, 0.0, (3 * NEW_SD) ** 2)
        index = len(meters.known) - 1
        belief = meters.step_on(index, step).update(step.predict(meters.belief), seen)
        meters = replace(meters, belief=belief)
        return SuspectedScale(key, meters.log_scale(index), meters.variance(index))

    def establish(self, scale: SuspectedScale) -> Self:
        meters = self.with_new(scale.key, scale.log_scale, scale.variance)
        for _ in range(int(scale.in_a_row)):
            meters = meters.after_ride_on(len(meters.known) - 1)
        last = replace(meters.known[-1], rides=max(scale.rides, _ESTABLISHED))
        return replace(meters, known=(*meters.known[:-1], last))

    def under(self, rider: Belief) -> Self:
        """The same meters, beside another belief about the rider."""
        covariance = np.pad(rider.covariance, (0, len(self.known)))
        covariance[SIZE:, SIZE:] = self.belief.covariance[SIZE:, SIZE:]
        return replace(self, belief=Belief(np.r_[rider.mean, self.belief.mean[SIZE:]], covariance))
