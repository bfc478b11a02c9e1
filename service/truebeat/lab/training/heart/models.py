"""Fit the three heart-rate models, each with the population of the people it learns from."""

from typing import NamedTuple

import numpy as np

from truebeat.core.sports import Sport
from truebeat.engine import artifacts
from truebeat.heart.network import Network
from truebeat.heart.predictor import Fitted, Predictor
from truebeat.lab.training.corpus import Season, deal, effort_of
from truebeat.lab.training.heart import population, predictor
from truebeat.lab.training.runs import Run
from truebeat.rider.likelihood import regress

_POPULATION_RIDES = 60  # of each person, so that a few long seasons do not settle how all vary
FEWEST_PEOPLE = 2  # to say anything of how people differ
# Steps of each network, and of each population.
_WITH_POWER, _WITHOUT_POWER, _RUNNING, _POPULATION = 4000, 3000, 1500, 30
_LEAST_STEPS, _LEAST_POPULATION_STEPS = 25, 2


class Part(NamedTuple):
    """Some people, and the models that their residuals are to come from."""

    seasons: list[Season]
    predictor: Predictor


def fit(run: Run, seasons: list[Season]) -> Predictor:
    """With too few runners, the running model is the packaged one."""
    return _fit_all(run, seasons, "", 1.0, artifacts.load_predictor(artifacts.packaged_dir()))


def out_of_fold(run: Run, seasons: list[Season], of_all: Predictor) -> list[Part]:
    """Two halves of the people, each with models that were fitted to the other half.

    A model fits its own people better than it will a stranger, and a scorer that learned from those
    residuals would take a stranger's for faults. Where a half has too few people, `of_all` serves.
    """
    first, second = deal(seasons, 2)
    return [
        Part(first, _fit_all(run, second, ", second half", 0.5, of_all)),
        Part(second, _fit_all(run, first, ", first half", 0.5, of_all)),
    ]


def _fit_all(
    run: Run, seasons: list[Season], whose: str, share: float, otherwise: Predictor
) -> Predictor:
    """`share` scales the networks' steps, so that fewer people are not gone over more often."""

    def model(name: str, people: list[Season], steps: int, spare: Fitted) -> Fitted:
        if len(people) < FEWEST_PEOPLE:
            return spare
        with_power, name = spare.network.with_power, name + whose
        weights = run.checkpoint(
            name, lambda: _fit(run, name, people, steps * share, with_power=with_power).stored()
        )
        return Fitted.from_stored(weights, with_power=with_power)

    cyclists = [season for season in seasons if season.sport is Sport.CYCLING]
    metered = [season for season in cyclists if season.metered]
    runners = [season for season in seasons if season.sport is Sport.RUNNING]
    return Predictor(
        model("with power", metered, _WITH_POWER, otherwise.with_power),
        model("without power", cyclists, _WITHOUT_POWER, otherwise.without_power),
        model("of running", runners, _RUNNING, otherwise.running),
    )


def _fit(run: Run, name: str, seasons: list[Season], length: float, *, with_power: bool) -> Fitted:
    rng = run.seeded(name)
    steps = run.steps(length, _LEAST_STEPS), run.steps(_POPULATION, _LEAST_POPULATION_STEPS)
    trained, found = predictor.fit(
        predictor.prepare(seasons, rng),
        with_power=with_power,
        steps=steps[0],
        rng=rng,
        advance=run.progress(f"Model {name}", steps[0]),
        device=run.device,
    )
    network = Network.of(trained.weights(), with_power=with_power)
    advance = run.progress(f"Population {name}", steps[1])
    ends = np.cumsum([len(season.sound) for season in seasons])
    dated = []
    for season, embeddings in zip(seasons, np.split(found.double().numpy(), ends), strict=False):
        rows = []
        for ride, z in zip(season.sound[:_POPULATION_RIDES], embeddings, strict=False):
            effort, heart_rate = effort_of(ride, season.sport), ride["heart_rate"]
            regression = regress(network, effort, heart_rate, effort.seconds_read(heart_rate), z)
            rows.append(population.Dated(float(ride["t"][0]), regression))
        dated.append(rows)
    varies = population.fit(dated, steps=steps[1], advance=advance)
    return Fitted.of(trained.weights(), varies, with_power=with_power)
