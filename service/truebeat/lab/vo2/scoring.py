"""The VO2 models and their baselines, on subjects that they were not fitted on."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from truebeat.core.riders import Profile
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.tables import markdown
from truebeat.lab.vo2 import gahtan, physiology, published
from truebeat.lab.vo2.subjects import Subject

Errors: TypeAlias = dict[tuple[str, str], list[float]]  # by test and model: % for each subject

_OLDER = 16  # years; the cyclists who are nearest to adults
_ALL = "Cycling, all"
_LOADED = "Cycling, sound tests, under load"  # the ACSM's equation is not meant for rest
_MODELS = _SERVED, _PUBLISHED, _ACSM, _GAHTAN = "Physiological", "Published alone", "ACSM", "Gahtan"


def sound(subjects: Sequence[Subject]) -> list[Subject]:
    """Only these are trained on, by either model. All are scored."""
    return [subject for subject in subjects if subject.is_sound]


def score(cyclists: Sequence[Subject], walkers: Sequence[Subject], steps: int) -> Errors:
    errors: Errors = defaultdict(list)
    unmoved = physiology.fit_heart_rate(walkers)

    def cycle(training: list[Subject], scored: list[Subject], *tests: str) -> None:
        model, network = physiology.fit(training, walkers), gahtan.fit(training, steps)
        for subject in scored:
            estimates: dict[str, NDArray[np.floating]] = {
                _SERVED: physiology.estimate(model, subject, Sport.CYCLING),
                _PUBLISHED: physiology.estimate(unmoved, subject, Sport.CYCLING),
                _ACSM: published.acsm(subject),
                _GAHTAN: network.estimate(subject),
            }
            for test, (name, vo2) in product(tests, estimates.items()):
                counted = subject.samples["power"] > 0 if test == _LOADED else True
                errors[test, name].append(subject.error(np.where(counted, vo2, np.nan)))

    trusted = sound(cyclists)
    for subject in trusted:
        cycle(_without(trusted, subject), [subject], _ALL, "Cycling, sound tests", _LOADED)
    cycle(trusted, _without(cyclists, *trusted), _ALL)

    older = [subject for subject in trusted if (subject.age or 0) >= _OLDER]
    younger = _without(trusted, *older)
    if older and younger:
        cycle(younger, older, f"Cycling, aged {_OLDER} and up, fitted on the younger")

    for subject in trusted:
        by_heart_rate = physiology.estimate(unmoved, subject, Sport.DAILY)
        errors["Cycling, sound tests, no power", _SERVED].append(subject.error(by_heart_rate))

    for subject in walkers:
        others = _without(walkers, subject)
        model = physiology.fit_heart_rate(others)
        for test, known in (("Walking", False), ("Walking, resting heart rate given", True)):
            served = physiology.estimate(model, subject, Sport.DAILY, knows_resting=known)
            errors[test, _SERVED].append(subject.error(served))
        network = gahtan.fit(others, steps)
        errors["Walking", _GAHTAN].append(subject.error(network.estimate(subject)))
    return errors


def through_engine(engine: Engine, cyclists: Sequence[Subject]) -> str:
    """Each test as a new rider's first ride. A meter wrongly rescaled would show here."""
    rows, errors = [], []
    for subject in cyclists:
        state = engine.start(float(subject.samples["t"][0]), profile=Profile(mass=subject.mass))
        review = engine.finish(state, subject.samples)
        errors.append(np.nan if review.vo2 is None else subject.error(review.vo2))
        soundness = "yes" if subject.is_sound else "no"
        rows.append([subject.name, soundness, review.verdict, f"{errors[-1]:.1f}%"])
    rows.append(["Mean", "", "", f"{np.mean(errors):.1f}%"])
    return markdown(["Subject", "Sound", "Verdict", "Mean absolute error"], rows)


def render(errors: Errors) -> str:
    rows = []
    for test in dict.fromkeys(test for test, _ in errors):
        scored = [errors.get((test, model)) for model in _MODELS]
        cells = [f"{np.mean(each):.1f}%" if each else "" for each in scored]
        rows.append([test, str(len(errors[test, _SERVED])), *cells])
    return markdown(["Mean absolute error", "Subjects", *_MODELS], rows)


def _without(subjects: Sequence[Subject], *left_out: Subject) -> list[Subject]:
    return [subject for subject in subjects if subject not in left_out]
