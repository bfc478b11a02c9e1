"""What the pulse's scorer learns from: recordings as it meets them, in several circumstances."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from numpy.random import Generator

from truebeat.compiled import Counts, Floats, Records
from truebeat.compiled.dense import Layers
from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.detection.meter import modes as meter
from truebeat.detection.observer import Observer
from truebeat.detection.pulse.modes import GOOD, UNEXPLAINED
from truebeat.lab.dataset import Ride
from truebeat.lab.training import alterations
from truebeat.lab.training.loss import SOME_FAULT, UNLABELLED
from truebeat.lab.training.recordings import Recording, within
from truebeat.simulation.meter_faults import MeterInjector

_ALTERED = 3000  # samples
_KNOWN_AFTER = 3  # rides
_ENOUGH = 100  # readings
_SETTLING = 90  # samples after one side is back, in which the expected pulse is still low


@dataclass(frozen=True, slots=True)
class Example:
    person: int
    prior: Records
    observations: Records
    modes: Counts
    scales: Counts  # 1 where the meter's scale is wrong, 0 where it is right, or UNLABELLED


@dataclass(frozen=True, slots=True)
class Examples:
    sound: list[Example] = field(default_factory=list)  # as recorded, with a meter
    unmetered: list[Example] = field(default_factory=list)  # as recorded: runs, and other rides
    altered: list[Example] = field(default_factory=list)  # a newcomer, other devices, a long stop
    resting: list[Example] = field(default_factory=list)
    unexplained: list[Example] = field(default_factory=list)
    wrong_scale: list[Example] = field(default_factory=list)
    faulty_meter: list[Example] = field(default_factory=list)  # in a way that its own chain knows
    real: list[Example] = field(default_factory=list)  # with labelled faults
    traces: list[Floats] = field(default_factory=list)  # what those sensors read meanwhile, at 1 Hz

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def build(
    recordings: list[Recording],
    meter_scorer: Layers,
    meter_rate: float,
    rng: Generator,
    advance: Callable[[], None],
) -> Examples:
    found = Examples()
    for recording in recordings:
        observer = Observer(recording.predictor, meter_scorer, meter_rate)
        _Builder(recording, observer, rng, found).add_all()
        advance()
    return found


@dataclass(frozen=True, slots=True)
class _Builder:
    recording: Recording
    observer: Observer
    rng: Generator
    found: Examples

    def add_all(self) -> None:
        ride, found, metered = self.recording.ride, self.found, self.recording.season.metered
        modes = np.full(len(ride.samples), UNLABELLED if ride.label.faults else GOOD)
        modes[within(ride.samples, ride.label.faults)] = SOME_FAULT
        if ride.label.faults:
            self._add(found.real, self.recording.prior, ride.samples, modes)
            found.traces.extend(_traces(ride))
        elif ride.label.sound:
            as_recorded = found.sound if metered else found.unmetered
            self._add(as_recorded, self.recording.prior, ride.samples, modes)
            for _ in range(1 if metered else 2):
                self._add_sound_variants(ride.samples)
            if metered:
                self._add_meter_faults(ride.samples)

    def _add_sound_variants(self, whole: Samples) -> None:
        rng, found, recording, sport = (
            self.rng,
            self.found,
            self.recording,
            self.recording.season.sport,
        )
        # Recordings also begin in the middle of a ride, with the heart already high.
        start = int(rng.integers(max(len(whole) - 900, 1))) if rng.random() < 0.25 else 0
        ride = whole[start : start + _ALTERED].copy()
        rider = recording.new if rng.random() < 0.55 else recording.known
        if not rider.rides_learned:
            ride["power"] *= np.exp(min(rng.normal(-0.15, 0.4), 0.2))
            ride["speed"] *= np.exp(rng.normal(-0.03, 0.1))
        if np.isfinite(ride["heart_rate"]).sum() < _ENOUGH:
            return
        prior, known = (recording.prior_of(ride, sport, each) for each in (rider, recording.known))
        self._add(found.altered, prior, *alterations.other_devices(ride, sport, rng))
        self._add(found.unexplained, prior, *alterations.unexplained(ride, sport, rng))
        if rng.random() < 0.35:
            self._add(found.altered, known, *alterations.long_stop(whole[:_ALTERED], rng))
        if rng.random() < 0.3:
            daily = rng.random() < 0.7
            worn = recording.prior_of(ride, Sport.DAILY, Embedding()) if daily else prior
            self._add(found.resting, worn, *alterations.at_rest(ride, rng, daily=daily))

    def _add_meter_faults(self, whole: Samples) -> None:
        prior, injector = self.recording.prior, MeterInjector(whole[:_ALTERED], self.rng)
        injector.spoil()
        halved = injector.modes == meter.ONE_SIDE
        lately = np.convolve(halved, np.ones(_SETTLING))[: len(halved)] > 0
        scales = np.where(lately, UNLABELLED, 0)
        scales[halved] = 1 if prior["knows_meter"][0] else UNLABELLED
        modes = np.where(np.isin(injector.modes, (meter.DEAD, meter.STUCK)), UNEXPLAINED, GOOD)
        self._add(self.found.faulty_meter, prior, injector.samples, modes, scales)
        if self.recording.known.rides_learned >= _KNOWN_AFTER and prior["knows_meter"][0]:
            for length in (_ALTERED, 2 * _ALTERED):
                samples, wrong = alterations.wrong_scale(whole[:length], self.rng)
                modes = np.full(len(samples), GOOD)
                self._add(self.found.wrong_scale, prior, samples, modes, wrong.astype(np.int64))

    def _add(
        self,
        kind: list[Example],
        prior: Records,
        samples: Samples,
        modes: Counts,
        scales: Counts | None = None,
    ) -> None:
        if np.isfinite(samples["heart_rate"]).sum() >= _ENOUGH:
            observations = self.observer.smooth(prior, samples)[0].observations
            scales = np.zeros(len(samples), np.int64) if scales is None else scales
            kind.append(Example(self.recording.person, prior, observations, modes, scales))


def _traces(ride: Ride) -> list[Floats]:
    read = ride.samples[~np.isnan(ride.samples["heart_rate"])]
    spans = (np.arange(start, min(end + 1, start + _ALTERED)) for start, end in ride.label.faults)
    return [np.interp(t, read["t"], read["heart_rate"]) for t in spans if len(t) > 1]
