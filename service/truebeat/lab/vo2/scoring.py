"""Both VO2 models on subjects that they were not fitted on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from truebeat.engine import Engine
from truebeat.lab.tables import markdown
from truebeat.lab.vo2 import gahtan, physiology
from truebeat.lab.vo2.subjects import Subject
from truebeat.riders import Profile
from truebeat.samples import Sport

Errors: TypeAlias = dict[tuple[str, str], list[float]]  # by test and model: % for each subject

_OLDER = 16  # years; the cyclists who are nearest to adults
_SERVED, _GAHTAN = "Physiological", "Gahtan"


def sound(subjects: Sequence[Subject]) -> list[Subject]:
    """Only these are trained on, by either model. All are scored."""
    return [subject for subject in subjects if subject.is_sound]


def score(cyclists: Sequence[Subject], walkers: Sequence[Subject], steps: int) -> Errors:
    errors: Errors = defaultdict(list)

    def cycle(training: list[Subject], scored: list[Subject], tests: list[str]) -> None:
        model, network = physiology.fit(training, walkers), gahtan.fit(training, steps)
        for test in tests:
            for subject in scored:
                served = physiology.estimate(model, subject, Sport.CYCLING)
                errors[test, _SERVED].append(subject.error(served))
                errors[test, _GAHTAN].append(subject.error(network.estimate(subject)))

    trusted = sound(cyclists)
    for subject in trusted:
        cycle(_without(trusted, subject), [subject], ["Cycling, all", "Cycling, sound tests"])
    cycle(trusted, [subject for subject in cyclists if subject not in trusted], ["Cycling, all"])

    older = [subject for subject in trusted if (subject.age or 0) >= _OLDER]
    younger = [subject for subject in trusted if subject not in older]
    if older and younger:
        cycle(younger, older, [f"Cycling, aged {_OLDER} and up, fitted on the younger"])

    model = physiology.fit(trusted, walkers)
    for subject in trusted:
        by_heart_rate = physiology.estimate(model, subject, Sport.DAILY)
        errors["Cycling, sound tests, no power", _SERVED].append(subject.error(by_heart_rate))

    for subject in walkers:
        others = _without(walkers, subject)
        model = physiology.fit(trusted, others)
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
        both = [errors.get((test, model)) for model in (_SERVED, _GAHTAN)]
        cells = [f"{np.mean(each):.1f}%" if each else "" for each in both]
        rows.append([test, str(len(errors[test, _SERVED])), *cells])
    return markdown(["Mean absolute error", "Subjects", _SERVED, _GAHTAN], rows)


def _without(subjects: Sequence[Subject], left_out: Subject) -> list[Subject]:
    return [subject for subject in subjects if subject is not left_out]
