"""Fit how common faults are taken to be.

The scorers are trained in a world thick with faults, and the rates bring them back to one in which
a ride in five has a fault. Each rate is the one at which the loss of `decisions` is least there.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from truebeat.compiled import Floats, Mask

_SOUND_RIDES = 4.0  # for each faulty one
_HOUR = 3600  # readings
_ALARM = 30  # readings, from which a finished ride counts as rewritten
_SOFT = 0.5  # log-odds over which a decision is blurred, so that no one recording sets the rate
_SHIFTS = np.linspace(-6, 6, 241)
_ROUNDS = 2  # a rate moves the odds by only about as much, so it is sought again from nearer


class Odds(NamedTuple):
    """The log-odds of a fault at each of one recording's readings, less the deciding threshold."""

    live: Floats
    final: Floats
    wrong: Mask  # where they should be over 0


def least_loss(harm: float, sound: Iterable[Odds], faulty: Iterable[Odds]) -> float:
    """By how much to move a rate. A false alarm in an hour live, or a sound ride that is rewritten,
    costs `harm` times what a fault does that is wholly missed."""
    alarms, missed = [], []
    for live, final, _ in sound:
        hours = np.array_split(live, max(len(live) // _HOUR, 1))
        alarms.append(_passes(np.array([hour.max() for hour in hours])))
        alarms.append(_passes(np.sort(final)[-_ALARM:][:1]))
    for live, final, wrong in faulty:
        for odds in (live[wrong], final[wrong]) if wrong.any() else ():
            deciles = np.quantile(odds, np.linspace(0.05, 0.95, 10))
            missed.append(1 - _passes(deciles))
    if not alarms or not missed:
        return 0.0
    loss = harm * _SOUND_RIDES * np.mean(alarms, axis=0) + np.mean(missed, axis=0)
    return float(_SHIFTS[loss.argmin()])


def settle(first: Floats, shifts_at: Callable[[Floats], Floats]) -> Floats:
    """Some rates, from a first guess and the moves that `least_loss` asks for at any guess."""
    rates = first
    for _ in range(_ROUNDS):
        rates = rates + shifts_at(rates)
    return rates.round(2)


def _passes(odds: Floats) -> Floats:
    """The share of these that would be over the threshold, at each shift."""
    passes: Floats = 0.5 + 0.5 * np.tanh((odds[:, None] + _SHIFTS) / (2 * _SOFT)).mean(axis=0)
    return passes
