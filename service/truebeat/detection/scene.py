"""A scene: everything the judge is shown of one second."""

import numpy as np

from truebeat.compiled import Floats, Mask, Records, record
from truebeat.model.predictor import FORECAST
from truebeat.samples import Samples

POSSIBLE_HEART_RATE = (25.0, 245.0)  # bpm

SCENE = record(f4=f"dt heart_rate cadence shaken {' '.join(FORECAST.names or ())}")


def compose(
    samples: Samples, dt: Floats, forecast: Records, shaken: Mask | bool = False
) -> Records:
    columns = np.empty((len(samples), SCENE.itemsize // 4), np.float32)
    columns[:, -FORECAST.itemsize // 4 :] = forecast.view(np.float32).reshape(len(samples), -1)
    scenes = columns.view(SCENE)[:, 0]
    scenes["dt"], scenes["shaken"] = dt, shaken
    scenes["heart_rate"] = samples["heart_rate"].clip(0, 300)
    scenes["cadence"] = samples["cadence"].clip(0, 250)
    return scenes


def rewound(scenes: Records) -> Records:
    """The same ride with time running backwards."""
    backwards = scenes[::-1].copy()
    backwards["dt"] = np.roll(backwards["dt"], 1)
    return backwards
