"""All that a rider's rides have taught, and its stored form, the embedding."""

from dataclasses import astuple, dataclass

import numpy as np

from truebeat.compiled import Floats
from truebeat.model.belief import Belief
from truebeat.model.calendar import Calendar
from truebeat.model.network import Z_SIZE


@dataclass(frozen=True, slots=True)
class Account:
    """One account of a rider: a belief for each model, their habits, and the rides behind it."""

    beliefs: tuple[Belief, ...]
    habits: Floats
    rides: int


@dataclass(frozen=True, slots=True)
class Knowledge:
    """The account in use, and a rival made of the doubtful rides since the last good one."""

    account: Account
    rival: Account | None
    calendar: Calendar

    def to_arrays(self) -> dict[str, Floats]:
        arrays: dict[str, Floats] = {
            "vector": np.concatenate([belief.mean[:Z_SIZE] for belief in self.account.beliefs]),
            "calendar": np.array(astuple(self.calendar)),
        }
        for prefix, account in (("", self.account), ("rival_", self.rival)):
            if account is not None:
                beliefs = account.beliefs
                arrays[f"{prefix}mean"] = np.array([b.mean for b in beliefs])
                arrays[f"{prefix}covariance"] = np.array(
                    [b.covariance for b in beliefs], np.float32
                )
                arrays[f"{prefix}habits"] = account.habits
                arrays[f"{prefix}rides"] = np.array([float(account.rides)])
        return arrays


def from_arrays(arrays: dict[str, Floats]) -> Knowledge:
    def account(prefix: str) -> Account:
        covariances = arrays[f"{prefix}covariance"].astype(np.float64)
        beliefs = tuple(map(Belief, arrays[f"{prefix}mean"], covariances))
        return Account(beliefs, arrays[f"{prefix}habits"], int(arrays[f"{prefix}rides"][0]))

    rival = account("rival_") if "rival_mean" in arrays else None
    return Knowledge(account(""), rival, Calendar(*arrays["calendar"].tolist()))
