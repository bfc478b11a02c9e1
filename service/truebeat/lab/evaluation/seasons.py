"""Measures of learning over a season.

python -m truebeat.lab.evaluation.seasons DATA/rides MODEL_DIR
    Two meters, and a shuffled history, on the riders that the model never saw.
python -m truebeat.lab.evaluation.seasons DATA/rides MODEL_DIR --earlier OTHER_MODEL_DIR
    Embeddings that are carried over from other artifacts, on every rider.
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
from truebeat.lab.dataset import Ride, Riders, clean_rides, load_riders

_SCALES = (1.1, 1.15, 1.2, 1.25)
_ON_TWO_METERS = 24  # rides, twelve on each
_HISTORY, _LATER = 100, 15  # rides
_SHUFFLES = 3
_BEFORE_UPGRADE, _AFTER_UPGRADE = 10, 5  # rides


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


def error_after(
    engine: Engine, history: Sequence[Ride], later: Sequence[Ride], learner: Engine | None = None
) -> float:
    """bpm; the median over later rides, which teach nothing, of the expected heart rate's error.

    `learner` has other artifacts, which learn the history.
    """
    embedding, learner = Embedding(), learner or engine
    for ride in history:
        embedding = learner.learn(embedding, _review(learner, embedding, ride.samples))
    views = (_review(engine, embedding, ride.samples).results for ride in later)
    errors = [np.nanmean(abs(view["heart_rate_expected"] - view["heart_rate"])) for view in views]
    return float(np.median(errors))


def upgrade(engine: Engine, earlier: Engine, riders: Riders) -> None:
    errors = []
    for name, rides in riders.items():
        history, rest = rides[:_BEFORE_UPGRADE], rides[_BEFORE_UPGRADE:]
        if later := [ride for ride in rest if ride.label.sound][:_AFTER_UPGRADE]:
            errors.append([error_after(engine, history, later, e) for e in (earlier, engine)])
            print(f"{name}, bpm carried over and learned afresh: {np.round(errors[-1], 2)}")
    if not errors:
        raise SystemExit(f"expected a rider with a sound ride after their first {_BEFORE_UPGRADE}")
    print(f"Mean of {len(errors)} riders: {np.round(np.mean(errors, axis=0), 2)}")


def _review(
    engine: Engine, embedding: Embedding, samples: Samples, sensors: Sensors = UNNAMED
) -> Review:
    state = engine.start(float(samples["t"][0]), embedding=embedding, sensors=sensors)
    return engine.finish(state, samples)


def main(directory: Path, model_dir: Path, earlier: Path | None = None) -> None:
    torch.set_num_threads(1)
    riders, engine, rng = load_riders(directory), Engine.load(model_dir), np.random.default_rng(0)
    if earlier:
        upgrade(engine, Engine.load(earlier), riders)
        return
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
