"""Situations from the field, each put into a clean ride: some are no fault, and some creep in.

Like the injector beside it, this shares nothing with training. Lengths are in samples.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from truebeat.core.anomalies import Sensor
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.lab.evaluation import situations
from truebeat.lab.evaluation.shapes import Series, smoothed
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.views import View
from truebeat.report.summary import durations

SHORTEST = 2700  # samples that a ride needs, to have room for each
SHORTEST_RUN = 1500.0  # s
_START, _TEN_MINUTES = 1500, 600
_SPAN = slice(_START, _START + _TEN_MINUTES)


@dataclass(frozen=True, slots=True)
class Scenario:
    title: str
    alter: Callable[[Samples, Generator], object]  # changes a copy of the ride
    wrong: Sensor | None = None  # None where the right result is no alarm
    sport: Sport = Sport.CYCLING
    every_seed: bool = True

    def fits(self, ride: Samples) -> bool:
        if self.sport is Sport.RUNNING:
            return bool(durations(ride["t"]).sum() >= SHORTEST_RUN)
        return len(ride) >= SHORTEST

    def applied(self, ride: Samples, seed: int = 0) -> Samples:
        altered = ride.copy()
        self.alter(altered, np.random.default_rng([seed, len(ride)]))
        altered["heart_rate"] = np.round(altered["heart_rate"])
        return altered

    def score(self, ride: Samples, view: View) -> Tally:
        """`view` is of the altered `ride`. A fault is found when half of it is flagged."""
        blamed = [view.rewrites(each) for each in Sensor if each is not self.wrong]
        tally = Tally().add(rides=1, alarms=any(blamed), noted=bool(view.notes()))
        if self.wrong is not None:
            error = np.abs(view.results[self.wrong.value] - ride[self.wrong.value])
            tally.add(found=(error > 10).any() and view.flags(self.wrong)[error > 10].mean() > 0.5)
        return tally


def _fixed(title: str, alter: Callable[[Samples], object], wrong: Sensor | None = None) -> Scenario:
    """A scenario with nothing to draw, so that one seed says all."""
    return Scenario(title, lambda ride, _: alter(ride), wrong, every_seed=False)


def _settle(ride: Samples, span: slice, level: float, seconds: float) -> None:
    """The pulse moves to `level` through the span, and back to the recorded one after it."""
    pulse = _pulse(ride)
    since, after = np.arange(span.stop - span.start), np.arange(len(ride) - span.stop)
    breathing = (pulse - smoothed(pulse, 8.0))[span].clip(-3, 3)
    inside = level + (pulse[span.start] - level) * np.exp(-since / seconds) + breathing
    ride["heart_rate"][span] = inside
    ride["heart_rate"][span.stop :] += (inside[-1] - pulse[span][-1]) * np.exp(-after / 45)


def _pulse(ride: Samples) -> Series:
    read = np.flatnonzero(~np.isnan(ride["heart_rate"]))
    pulse: Series = np.interp(np.arange(len(ride)), read, ride["heart_rate"][read])
    return pulse


def _slope(ride: Samples, span: slice, speed: float, grade: float) -> None:
    climb = np.gradient(np.nan_to_num(ride["altitude"], nan=np.nanmax([*ride["altitude"], 0])))
    climb[span] = speed * grade / 100
    ride["speed"][span], ride["altitude"], ride["grade"] = speed, 1500 + np.cumsum(climb), np.nan


def _asleep(ride: Samples, speed: float, pulse: float) -> None:
    ride["power"][_SPAN] = ride["cadence"][_SPAN] = np.nan
    _slope(ride, _SPAN, speed, 0.0)
    _settle(ride, _SPAN, pulse, 50.0)


def _cool_down(ride: Samples) -> None:
    span = slice(len(ride) - _TEN_MINUTES, len(ride))
    ride["power"][span] = np.round(0.25 * np.nanmean(ride["power"])) + np.arange(_TEN_MINUTES) % 7
    ride["cadence"][span] = 68 + np.arange(_TEN_MINUTES) // 3 % 4
    ride["speed"][span] *= 0.55
    _settle(ride, span, _pulse(ride)[span.start] - 25, 240.0)


def _sparse(ride: Samples) -> None:
    ride["heart_rate"][np.arange(len(ride)) % 5 > 0] = np.nan


def _fixed_gear(ride: Samples) -> None:
    if not np.nanmax([*ride["speed"], 0]):
        ride["speed"] = smoothed(1.5 * np.cbrt(np.nan_to_num(ride["power"])), 15.0)
    ride["cadence"] = np.round(ride["speed"] * 85 / np.nanmedian(ride["speed"][ride["speed"] > 0]))


def _e_bike(ride: Samples) -> None:
    ride["power"] = np.nan
    _slope(ride, _SPAN, 25 / 3.6, 6.0)
    _settle(ride, _SPAN, 100.0, 50.0)


def _descent(ride: Samples) -> None:
    top = _TEN_MINUTES + int(_pulse(ride)[_TEN_MINUTES:-_TEN_MINUTES].argmax())
    span = slice(top, top + 360)
    ride["power"][span] = ride["cadence"][span] = 0
    _slope(ride, span, 13.0, -6.0)
    _settle(ride, span, _pulse(ride)[top] - 25, 150.0)


def _heat(ride: Samples, over: int) -> None:
    ride["heart_rate"] += 17 * (np.arange(len(ride)) / over).clip(max=1)


def _second_bike(ride: Samples) -> None:
    ride["power"] = np.round(ride["power"] * 1.12)


def _alone(ride: Samples) -> None:
    ride["heart_rate"] = 77 + (ride["heart_rate"] - np.nanmean(ride["heart_rate"])) / 4
    for channel in ("power", "cadence", "speed", "altitude", "grade"):
        ride[channel] = np.nan


def _sinking(ride: Samples) -> None:
    share = ((np.arange(len(ride)) - _TEN_MINUTES) / 1800).clip(0, 1)
    ride["heart_rate"] += share * (50 - smoothed(_pulse(ride), 60.0)) * (share < 1)


def _starts_low(ride: Samples) -> None:
    ride["heart_rate"] -= 45 * ((1205 - np.arange(len(ride))) / 5).clip(0, 1)


def _flicker(ride: Samples) -> None:
    turns = np.cumsum(np.random.default_rng(len(ride)).random(_TEN_MINUTES) < 1 / 12)
    ride["heart_rate"][:_TEN_MINUTES] -= 30 * (turns % 2)


def _neighbour(ride: Samples) -> None:
    apart = 19 if len(ride) % 2 else -19
    ride["heart_rate"][_SPAN] += apart + 3 * np.sin(np.arange(_TEN_MINUTES) / 50)


def _zero(ride: Samples) -> None:
    drifted = -120 * ((np.arange(len(ride)) - _TEN_MINUTES) / 300).clip(0, 1)
    ride["power"] = np.round(ride["power"] + drifted).clip(0)


# Both sensors are right in these, and a note is the most that may be said.
SITUATIONS = {
    "beta_blocker": Scenario("A beta blocker, on a strap", situations.beta_blocker),
    "beta_blocker_optical": Scenario(
        "A beta blocker, on an optical sensor", situations.beta_blocker_optical
    ),
    "altitude": Scenario("3,000 m higher than usual", situations.altitude),
    "meal": Scenario("A higher pulse after a meal", situations.meal),
    "treadmill": Scenario("A steep treadmill", situations.treadmill, sport=Sport.RUNNING),
}
SCENARIOS = SITUATIONS | {
    "stop": _fixed("A stop, with the meter asleep", lambda ride: _asleep(ride, 0.0, 87.0)),
    "car": _fixed("In a car", lambda ride: _asleep(ride, 50 / 3.6, 62.0)),
    "cool_down": _fixed("A cool-down, with the pulse slow to fall", _cool_down),
    "sparse": _fixed("Heart rate in one sample of five", _sparse),
    "fixed_gear": _fixed("A fixed gear", _fixed_gear),
    "e_bike": _fixed("An e-bike uphill, with no meter", _e_bike),
    "descent": _fixed("A descent, with the pulse staying up", _descent),
    "heat": _fixed("Heat: 17 bpm more after half an hour", lambda ride: _heat(ride, 1800)),
    "slow_heat": _fixed("Heat: 17 bpm more by the end", lambda ride: _heat(ride, len(ride))),
    "second_bike": _fixed("A second bike that reads 12% higher", _second_bike),
    "alone": _fixed("Heart rate alone, near 77 bpm", _alone),
    "sinking": _fixed("A reading that sinks to 50 bpm", _sinking, Sensor.HEART_RATE),
    "starts_low": _fixed("45 bpm low for the first 20 minutes", _starts_low, Sensor.HEART_RATE),
    "flicker": _fixed("Flickering 30 bpm low", _flicker, Sensor.HEART_RATE),
    "neighbour": _fixed("A neighbour's strap, 19 bpm off", _neighbour, Sensor.HEART_RATE),
    "zero": _fixed("The meter's zero drifts to -120 W", _zero, Sensor.POWER),
}
