"""How reliable a heart-rate sensor has been: a Beta posterior on its chance of failing in a ride.

It belongs to the sensor and needs no model, so it outlives a change of artifacts.
"""

from dataclasses import dataclass
from typing import Self

_PRIOR_RATE = 0.1  # about the share of real recordings that hold an evident fault
_PRIOR_RIDES = 2.0  # that the prior is worth: most sensors fail nearly always, or nearly never
_KEPT = 0.9  # of the past, at each ride, since sensors are replaced
_LASTING = 120.0  # s of faulty readings that make a ride count in full as a faulty one
_WHOLE_RIDE = 600.0  # s of readings from which a sound ride counts in full


@dataclass(frozen=True, slots=True)
class Reliability:
    rides: float = 0.0  # recent rides with readings, the older ones counting for less
    faulty: float = 0.0  # those of them with a lasting fault

    @property
    def fault_rate(self) -> float:
        return (self.faulty + _PRIOR_RATE * _PRIOR_RIDES) / (self.rides + _PRIOR_RIDES)

    def after(self, seconds: float, faulty_seconds: float) -> Self:
        faulty = min(faulty_seconds / _LASTING, 1.0)
        weight = max(min(seconds / _WHOLE_RIDE, 1.0), faulty)
        kept = _KEPT**weight
        return type(self)(kept * self.rides + weight, kept * self.faulty + faulty)
