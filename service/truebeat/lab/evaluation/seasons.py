"""Two measures of learning over a season, on the riders that a model never saw.

python -m truebeat.lab.evaluation.seasons DATA/rides MODEL_DIR
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import typer

from truebeat.core.anomalies import Cause
from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.sensors import UNNAMED, Sensors
from truebeat.engine import Engine, Review
from truebeat.lab import folds
from truebeat.lab.dataset import Ride, clean_rides, load_riders

_SCALES = (1.1, 1.15, 1.2, 1.25)
_ON_TWO_METERS = 24  # rides, twelve on each
_HISTORY, _LATER = 100, 15  # rides
_SHUFFLES = 3


def two_meters(engine: Engine, rides: Sequence[Ride], scale: float) -> tuple[float, int]:
    """Every other ride is scaled. The error of the scale learned, and how many blame a meter."""
    embedding, blamed = Embedding(), 0
    for number, ride in enumerate(rides):
        samples, sensors = ride.samples.copy(), Sensors(power=f"meter {number % 2}")
        samples["power"] = np.round(samples["power"] * (scale if number % 2 else 1))
        review = _review(engine, embedding, samples, sensors)
        blamed += any(anomaly.cause is Cause.SCALE for anomaly in review.anomalies)
        embedding = engine.learn(embedding, review, sensors)
    learned = next(record.scale for record in embedding.sensors if record.id == "meter 1")
    return abs((learned or 1.0) - scale), blamed


def error_after(engine: Engine, history: Sequence[Ride], later: Sequence[Ride]) -> float:
    """bpm; the median over later rides, which teach nothing, of the expected heart rate's error."""
    embedding = Embedding()
    for ride in history:
        embedding = engine.learn(embedding, _review(engine, embedding, ride.samples))
    views = (_review(engine, embedding, ride.samples).results for ride in later)
    errors = [np.nanmean(abs(view["heart_rate_expected"] - view["heart_rate"])) for view in views]
    return float(np.median(errors))


def _review(
    engine: Engine, embedding: Embedding, samples: Samples, sensors: Sensors = UNNAMED
) -> Review:
    state = engine.start(float(samples["t"][0]), embedding=embedding, sensors=sensors)
    return engine.finish(state, samples)


def main(directory: Path, model_dir: Path) -> None:
    torch.set_num_threads(1)
    riders, engine, rng = load_riders(directory), Engine.load(model_dir), np.random.default_rng(0)
    seen = folds.seen_by(model_dir, riders)
    trials: list[tuple[float, int]] = []
    for name, rides in riders.items():
        if name in seen:
            continue
        for first in range(0, len(rides) - _ON_TWO_METERS + 1, _ON_TWO_METERS):
            scale = _SCALES[len(trials) % len(_SCALES)]
            trials.append(two_meters(engine, rides[first : first + _ON_TWO_METERS], scale))
            print(f"{name}, a meter at {scale}: off by {trials[-1][0]:.3f}, {trials[-1][1]} blamed")
        if later := clean_rides(rides[_HISTORY:])[:_LATER]:
            orders = [np.arange(_HISTORY), *(rng.permutation(_HISTORY) for _ in range(_SHUFFLES))]
            errors = [error_after(engine, [rides[i] for i in order], later) for order in orders]
            print(f"{name}, bpm after a history in time order and shuffled: {np.round(errors, 2)}")
    if not trials:
        raise SystemExit(f"expected a rider with {_ON_TWO_METERS} rides whom the model never saw")
    off, blamed = np.array(trials).T
    share = blamed.mean() / _ON_TWO_METERS
    print(f"Two meters: a median error of {np.median(off):.3f}, and {share:.1%} of rides blamed")


if __name__ == "__main__":
    typer.run(main)
