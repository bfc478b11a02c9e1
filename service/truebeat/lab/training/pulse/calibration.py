"""Fit the rates of the pulse's chain, the thesis's threshold, and the confidence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from truebeat.compiled import Floats, Mask, Records, compiled, runs
from truebeat.detection.decisions import CERTAIN, HARM, REPAIR_ODDS, SOUND
from truebeat.detection.detector import Detector, new_memory
from truebeat.detection.episodes.records import POINT
from truebeat.detection.episodes.telling import Confidence
from truebeat.detection.pulse.flags import excess
from truebeat.detection.pulse.modes import FIRST_FAULT, GOOD
from truebeat.detection.repair import Flags
from truebeat.lab.training.loss import SOME_FAULT
from truebeat.lab.training.pulse.clips import Clip
from truebeat.lab.training.pulse.examples import Example
from truebeat.lab.training.rates import Odds, least_loss, settle
from truebeat.simulation.injector import WRONG

_FIRST_GUESS = (-3.0, -2.0)  # of the heart rate's rate, and of the scale's
# The screen passes mild faults, so only this share of the alarms on what it passes count as false.
_FALSE = 0.5
_NOTE_HARM = 1.0  # a scale is mostly noted, and to note a right one costs no more than a miss
_RELIABLE = 0.25  # fault rate; above it, a recording that the screen passes is often faulty too
_FAR_SHARE = 0.005  # of sound recordings, that the thesis's rule may put a note on
_ONE_EPISODE = 55  # readings between two flags, within which they are one alarm
_TOLD_AFTER = 5  # readings, by which a live alarm has its first confidence
# The world that confidence is stated for: one ride in five has a fault. Sound hours for each.
_HOURS_A_FAULT = {"span": 6.0, "point": 2.5, "meter": 50.0}


def fit(detector: Detector, sound: list[Example], clips: list[Clip]) -> Detector:
    """`sound` are real recordings, and `clips` have had faults put in."""
    reliable = [each for each in sound if each.prior["fault_rate"][0] < _RELIABLE] or sound
    worst = [_excesses(each.prior, each.observations).max() for each in reliable]
    detector = replace(detector, far=round(float(np.quantile(worst, 1 - _FAR_SHARE)), 2))
    clips = [c for c in clips if (c.modes < SOME_FAULT).all() and (c.error.any() or c.scales.any())]

    def with_rates(rates: Floats) -> Detector:
        pulse, scale = rates.tolist()
        return replace(detector, rates=detector.rates._replace(heart_rate=pulse, scale=scale))

    def shifts_at(rates: Floats) -> Floats:
        trial = with_rates(rates)
        right, wrong = ([_odds(trial, each) for each in rides] for rides in (reliable, clips))
        pulse = least_loss(HARM * _FALSE, (odds[0] for odds in right), (odds[0] for odds in wrong))
        metered = ([odds[1] for odds in each if odds[1]] for each in (right, wrong))
        return np.array([pulse, least_loss(_NOTE_HARM, *metered)])

    detector = with_rates(settle(np.array(_FIRST_GUESS), shifts_at))
    live, final = (_confidence(detector, sound, clips, live=view) for view in (True, False))
    return replace(detector, live=live, final=final)


@compiled
def _excesses(prior: Records, observations: Records) -> Floats:
    return np.array([excess(prior[0], seen) for seen in observations if seen.has_reading])


def _flags(detector: Detector, ride: Example | Clip, *, live: bool) -> Flags:
    """At the readings."""
    given = ride.prior, ride.observations
    flags = detector.live_flags(new_memory(), *given) if live else detector.final_flags(*given)[0]
    return Flags(*(each.compress(ride.observations["has_reading"]) for each in flags))


def _odds(detector: Detector, ride: Example | Clip) -> tuple[Odds, Odds | None]:
    """Of a wrong heart rate, and of a wrong scale where that is judged."""
    live, final = (_flags(detector, ride, live=view) for view in (True, False))
    read = ride.observations["has_reading"]
    wrong = np.abs(ride.error) > WRONG if isinstance(ride, Clip) else np.zeros(len(read), bool)
    pulse = Odds(live.pulse["odds"] - REPAIR_ODDS, final.pulse["odds"] - REPAIR_ODDS, wrong[read])
    scale = Odds(live.scale["odds"], final.scale["odds"], ride.scales[read] == 1)
    return pulse, scale if ride.prior["knows_meter"][0] else None


def _alarms(
    detector: Detector, ride: Example | Clip, *, live: bool
) -> Iterator[tuple[str, float, bool]]:
    """Each alarm as it is first told: its kind, its log-odds, and whether it is a real fault."""
    flags, read = _flags(detector, ride, live=live), ride.observations["has_reading"]
    for flagged, odds, wrong, kinds in (
        (
            flags.pulse["mode"] != GOOD,
            flags.pulse["odds"],
            ride.modes >= FIRST_FAULT,
            ("point", "span"),
        ),
        (
            flags.scale["decision"] != SOUND,
            flags.scale["odds"],
            ride.scales == 1,
            ("meter", "meter"),
        ),
    ):
        lately = np.convolve(flagged, np.ones(_ONE_EPISODE))[: len(flagged)] > 0
        for start, end in zip(*runs(lately), strict=True):
            peak = odds[start : start + _TOLD_AFTER if live else end].max()
            kind = kinds[bool(flagged[start:end].sum() > POINT)]
            yield kind, min(float(peak), CERTAIN), bool((wrong[read] & flagged)[start:end].any())


def _confidence(
    detector: Detector, sound: list[Example], clips: list[Clip], *, live: bool
) -> Confidence:
    """Platt scaling: false alarms on sound recordings, against true ones on injected faults."""
    alarms = [alarm for ride in sound for alarm in _alarms(detector, ride, live=live)]
    alarms += [alarm for clip in clips for alarm in _alarms(detector, clip, live=live) if alarm[2]]
    # One of each, so that a kind that never came up is fitted too.
    alarms += [(kind, 4.0 * real, real) for kind in _HOURS_A_FAULT for real in (False, True)]
    kinds, odds, real = (np.array(column) for column in zip(*alarms, strict=True))
    hours = sum(len(ride.observations) for ride in sound) / 3600
    weight = np.ones(len(alarms))
    for kind, hours_a_fault in _HOURS_A_FAULT.items():
        true = real & (kinds == kind)
        weight[true] = hours / hours_a_fault / true.sum()
    inputs = np.column_stack([odds, *(kinds == kind for kind in _HOURS_A_FAULT)])
    return Confidence(*_logistic(inputs, real, weight))


def _logistic(inputs: Floats, real: Mask, weight: Floats) -> list[float]:
    """By Newton's method, with a light ridge."""
    line, ridge = np.zeros(inputs.shape[1]), 0.3 * np.eye(inputs.shape[1])
    for _ in range(25):
        chance = 1 / (1 + np.exp(-inputs @ line))
        curvature = inputs.T * weight * chance * (1 - chance) @ inputs + ridge
        line += np.linalg.solve(curvature, inputs.T @ (weight * (real - chance)) - ridge @ line)
    return [round(float(value), 3) for value in line]
