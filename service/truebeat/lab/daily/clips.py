"""Clips of real days with fresh faults put in, for the daily scorer to learn from."""

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Floats, Records
from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples, pack
from truebeat.core.season import RideRecord
from truebeat.core.sports import Sport
from truebeat.detection.observer import Observer
from truebeat.lab.dataset import Riders
from truebeat.lab.training.pulse.clips import Clip
from truebeat.rider.filter import RiderFilter
from truebeat.rider.likelihood import Measurement
from truebeat.simulation.injector import Injector
from truebeat.simulation.signals import drifting, log_uniform

_READINGS = (300, 1500)  # in a clip
_FEWEST = 100  # readings, for a day to be used
_STRIDES = (42, 95)  # a minute, from a stroll to a run; what a sensor may lock onto


class DayClipper:
    def __init__(self, observer: Observer, wearers: Riders, rng: Generator) -> None:
        self._observer, self._rng = observer, rng
        self._days: list[tuple[Samples, Records, Records]] = []  # with a new and a known prior
        learner = RiderFilter(observer.predictor, dict.fromkeys(Sport, "training"))
        new = learner.prior(Embedding(), RideRecord(Sport.DAILY, 0.0))
        for days in wearers.values():
            known = Embedding()
            for day in days:
                read = day.samples[~np.isnan(day.samples["heart_rate"])]
                if len(read) < _FEWEST:
                    continue
                ride, pulse = RideRecord(Sport.DAILY, float(read["t"][0])), read["heart_rate"]
                prior = learner.prior(known, ride)
                self._days.append((read, new, prior))
                effort = observer.smooth(prior, read)[1]
                measured = Measurement(ride, effort, pulse, effort.seconds_read(pulse))
                known = learner.learn(known, measured)
        if not self._days:
            raise ValueError(f"expected a day with {_FEWEST} readings or more, found none")
        sizes = np.array([len(read) for read, _, _ in self._days])
        self._chances = sizes / sizes.sum()

    def draw(self) -> Clip:
        rng = self._rng
        day, *priors = self._days[rng.choice(len(self._days), p=self._chances)]
        length = int(rng.integers(*_READINGS))
        start = int(rng.integers(-length // 2, len(day) - _FEWEST + 1))
        t, truth = _disguised(day[max(start, 0) :][:length], rng)
        strides = rng.uniform(*_STRIDES) + drifting(rng, len(t), 4.0)
        injector = Injector(truth, strides, rng, running=True, t=t)
        injector.wear_all_day()
        reading = injector.reading
        prior = priors[rng.integers(2)].copy()
        prior["fault_rate"] = log_uniform(rng, 0.02, 0.8)  # which says little of one day's faults
        seen = self._observer.smooth(prior, pack(t, heart_rate=reading))[0].observations
        shift = rng.normal(0, 5)  # so that it serves with other heart-rate models
        seen["expected"] += shift
        seen["expected_no_power"] += shift
        return Clip(
            prior, seen, injector.modes, np.zeros(len(t), np.int64), np.nan_to_num(reading - truth)
        )


def _disguised(day: Samples, rng: Generator) -> tuple[Floats, Floats]:
    """The times and the pulse of another wearer, perhaps with another kind of device."""
    t = day["t"]
    pulse: Floats = day["heart_rate"].astype(np.float64) * np.exp(rng.normal(0, 0.08))
    if rng.random() < 0.35:  # a device with a steady clock
        every = (1, 1, 1, 1, 2, 5, 10, 15, 30, 60)[rng.integers(10)]
        ticks = np.arange(t[0], t[-1], every)[: _READINGS[1]]
        ticks = ticks[ticks - t[np.searchsorted(t, ticks, "right") - 1] <= 15]
        if len(ticks) >= _FEWEST:
            t, pulse = ticks, np.interp(ticks, t, pulse)
    if rng.random() < 0.3:
        pulse = _with_workout(t, pulse, rng)
    if rng.random() < 0.15:  # one that smooths less
        pulse += rng.normal(0, log_uniform(rng, 0.4, 3), len(t))
    return t, np.rint(pulse).clip(32, 220)


def _with_workout(t: Floats, pulse: Floats, rng: Generator) -> Floats:
    """Days hold few hard efforts, and a pulse that climbs and then stays level is no lock."""
    began = rng.choice(t) - 3600 * (rng.random() < 0.3)
    since, after = (t - began).clip(0), (t - began - log_uniform(rng, 600, 14400)).clip(0)
    share = -np.expm1(-since / rng.uniform(35, 150)) * np.exp(-after / rng.uniform(50, 200))
    working = rng.uniform(110, 190) + log_uniform(rng, 0.1, 1) * (pulse - pulse.mean())
    blended: Floats = pulse + share * (working + drifting(rng, len(t), 8.0) - pulse)
    return blended
