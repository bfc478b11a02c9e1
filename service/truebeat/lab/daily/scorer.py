"""Train the daily scorer, and set its rate of faults by the false episodes of the whole engine."""

from dataclasses import replace
from statistics import median

from truebeat.core.anomalies import standing
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.detection.daily import DailyScorer
from truebeat.detection.observer import Observer
from truebeat.detection.windows import WindowDetector
from truebeat.engine import Engine, artifacts
from truebeat.heart.vo2 import Vo2Model
from truebeat.lab.daily.clips import DayClipper
from truebeat.lab.daily.wearers import days_worn
from truebeat.lab.dataset import Riders
from truebeat.lab.training.pulse.scorer import fit
from truebeat.lab.training.runs import Run

# Live, in 24 hours of the median training wearer. Not of the mean: a sensor that really fails would
# spend everybody's share.
FALSE_EPISODES = 0.4
_STEPS = 4000
_RATES = (-6.0, 0.0)  # log-odds, between which the rate is sought
_HALVINGS = 4


def train(wearers: Riders, windows: WindowDetector, steps: int | None) -> DailyScorer:
    """Its rate is the highest at which these days, taken as faultless, keep to FALSE_EPISODES."""
    fitted, run = artifacts.load(artifacts.packaged_dir()), Run()
    observer = Observer(fitted.predictor, fitted.detector.meter_scorer, fitted.detector.rates.meter)
    clipper = DayClipper(observer, wearers, run.seeded("daily"))
    # So few wearers leave none to spare for validation.
    layers = fit(clipper.draw, [], steps=steps or _STEPS, advance=lambda: None)
    worn, (low, high) = [[day.samples for day in days] for days in wearers.values()], _RATES
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        engine = engine_with(DailyScorer(layers, rate), windows)
        raised = median(_episodes_a_day(engine, days) for days in worn if days_worn(days))
        low, high = (rate, high) if raised <= FALSE_EPISODES else (low, rate)
    return DailyScorer(layers, low)


def engine_with(scorer: DailyScorer, windows: WindowDetector) -> Engine:
    """The packaged engine, with these two in place of all that it learned from days of wear."""
    directory = artifacts.packaged_dir()
    fitted = artifacts.load(directory)
    fitted = replace(fitted, detector=fitted.detector.with_daily(scorer))
    return Engine(fitted, windows, Vo2Model.load(directory))


def _episodes_a_day(engine: Engine, days: list[Samples]) -> float:
    steps = (engine.run(engine.start(float(day["t"][0]), Sport.DAILY), day) for day in days)
    raised = sum(len(standing(change for _, change in step.changes)) for step in steps)
    return raised / days_worn(days)
