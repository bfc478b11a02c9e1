"""All that a rider's rides have taught of them, and its form in a stored embedding."""

from dataclasses import astuple, dataclass

import numpy as np

from truebeat.compiled import Floats
from truebeat.model.belief import Belief
from truebeat.model.calendar import Calendar
from truebeat.model.network import Z_SIZE

_ALTERNATIVE = "rival_"  # the prefix of its arrays, which is part of the stored format


@dataclass(frozen=True, slots=True)
class Hypothesis:
    beliefs: tuple[Belief, ...]  # one for each slot
    habits: Floats
    rides: int  # that it rests on


@dataclass(frozen=True, slots=True)
class RiderState:
    current: Hypothesis
    alternative: Hypothesis | None  # from the doubtful rides since the last good one
    calendar: Calendar

    def to_arrays(self) -> dict[str, Floats]:
        arrays: dict[str, Floats] = {
            "vector": np.concatenate([belief.mean[:Z_SIZE] for belief in self.current.beliefs]),
            "calendar": np.array(astuple(self.calendar)),
        }
        for prefix, hypothesis in (("", self.current), (_ALTERNATIVE, self.alternative)):
            if hypothesis is not None:
                beliefs = hypothesis.beliefs
                arrays[f"{prefix}mean"] = np.array([b.mean for b in beliefs])
                arrays[f"{prefix}covariance"] = np.array(
                    [b.covariance for b in beliefs], np.float32
                )
                arrays[f"{prefix}habits"] = hypothesis.habits
                arrays[f"{prefix}rides"] = np.array([float(hypothesis.rides)])
        return arrays


def from_arrays(arrays: dict[str, Floats]) -> RiderState | None:
    """None for a rider of whom no ride has taught anything yet."""

    def hypothesis(prefix: str) -> Hypothesis | None:
        if f"{prefix}mean" not in arrays:
            return None
        covariances = arrays[f"{prefix}covariance"].astype(np.float64)
        beliefs = tuple(map(Belief, arrays[f"{prefix}mean"], covariances))
        return Hypothesis(beliefs, arrays[f"{prefix}habits"], int(arrays[f"{prefix}rides"][0]))

    if (current := hypothesis("")) is None:
        return None
    return RiderState(current, hypothesis(_ALTERNATIVE), Calendar(*arrays["calendar"].tolist()))
