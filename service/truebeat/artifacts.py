"""Model artifacts on disk: safetensors weights and JSON thresholds, never a pickle."""

import hashlib
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch
from safetensors import SafetensorError

from truebeat.compiled import Floats
from truebeat.detection.decision import Thresholds
from truebeat.detection.evidence import WIDTH
from truebeat.detection.judge import HINDSIGHT_WIDTH, Judge
from truebeat.detection.meter import Credit
from truebeat.detection.scorer import FEATURES, HIDDEN, SCORES, Scorer
from truebeat.detection.tracker import Tuning
from truebeat.model.belief import Population
from truebeat.model.network import HeartRateModel
from truebeat.model.predictor import MODELS, WITH_POWER, Predictor

FORMAT = 1
PREDICTOR_FILE = "predictor.safetensors"
SCORERS_FILE = "scorers.safetensors"
THRESHOLDS_FILE = "thresholds.json"
_MODEL_NAMES = ("with_power", "without_power")


@dataclass(frozen=True, slots=True)
class Artifacts:
    predictor: Predictor
    judge: Judge
    version: str  # changes with any of the files
    predictor_version: str  # changes only with what an embedding depends on


def packaged_dir() -> Path:
    """Inside the package once installed; at the top of the repository in a checkout."""
    package = Path(__file__).parent
    installed = package / "model_artifacts"
    return installed if installed.is_dir() else package.parents[1] / "model_artifacts"


def save(directory: Path, predictor: Predictor, judge: Judge) -> None:
    weights: dict[str, Floats] = {}
    for name, model, population in zip(
        _MODEL_NAMES, predictor.models, predictor.populations, strict=True
    ):
        weights |= {
            f"{name}.{key}": value.float().numpy() for key, value in model.state_dict().items()
        }
        weights |= {
            f"{name}_population.{f.name}": getattr(population, f.name) for f in fields(population)
        }
    scorers = {
        f"{name}.{key}": value
        for name, scorer in (("live", judge.live), ("hindsight", judge.hindsight))
        for key, value in scorer._asdict().items()
    }
    thresholds = {
        "format": FORMAT,
        "live": judge.live_thresholds._asdict(),
        "final": judge.final_thresholds._asdict(),
        "verdict_odds": judge.verdict_odds,
        "witnesses": judge.credit._asdict(),
        "tracker": judge.tuning._asdict(),
    }
    directory.mkdir(parents=True, exist_ok=True)
    for file, arrays in ((PREDICTOR_FILE, weights), (SCORERS_FILE, scorers)):
        contiguous = {key: np.ascontiguousarray(array) for key, array in arrays.items()}
        (directory / file).write_bytes(safetensors.numpy.save(contiguous))
    (directory / THRESHOLDS_FILE).write_text(json.dumps(thresholds, indent=2) + "\n")


def load(directory: Path, device: torch.device) -> Artifacts:
    """Raises ValueError, naming the cause, for files that are missing, damaged or too new."""
    try:
        files = [
            (directory / name).read_bytes()
            for name in (PREDICTOR_FILE, SCORERS_FILE, THRESHOLDS_FILE)
        ]
        thresholds = json.loads(files[2])
        if thresholds["format"] != FORMAT:
            raise ValueError(f"expected format {FORMAT}, got {thresholds['format']}")
        weights, scorers = (safetensors.numpy.load(file) for file in files[:2])
        if not all(np.isfinite(array).all() for array in (weights | scorers).values()):
            raise ValueError("a weight is not a finite number")
        predictor, judge = _predictor(weights), _judge(scorers, thresholds)
    except KeyError as error:
        raise ValueError(f"the model artifacts in {directory} lack {error}") from error
    except (OSError, RuntimeError, SafetensorError, TypeError, ValueError) as error:
        raise ValueError(f"cannot load the model artifacts in {directory}: {error}") from error
    for model in predictor.models:
        model.to(device)
    return Artifacts(predictor, judge, _digest(b"".join(files)), _digest(files[0]))


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()


def _part(arrays: dict[str, Any], name: str) -> dict[str, Any]:
    return {
        key.removeprefix(f"{name}."): array
        for key, array in arrays.items()
        if key.startswith(f"{name}.")
    }


def _predictor(weights: dict[str, Any]) -> Predictor:
    models = tuple(HeartRateModel(with_power=model == WITH_POWER) for model in MODELS)
    for name, model in zip(_MODEL_NAMES, models, strict=True):
        model.load_state_dict(
            {key: torch.tensor(array) for key, array in _part(weights, name).items()}
        )
        model.double().eval().requires_grad_(False)
    populations = (Population(**_part(weights, f"{name}_population")) for name in _MODEL_NAMES)
    return Predictor(models, tuple(populations))


def _judge(scorers: dict[str, Any], thresholds: dict[str, Any]) -> Judge:
    def numbers(name: str) -> dict[str, float]:
        return {key: float(value) for key, value in dict(thresholds[name]).items()}

    return Judge(
        _scorer(scorers, "live", WIDTH),
        _scorer(scorers, "hindsight", HINDSIGHT_WIDTH),
        Thresholds(**numbers("live")),
        Thresholds(**numbers("final")),
        float(thresholds["verdict_odds"]),
        Credit(**numbers("witnesses")),
        Tuning(**numbers("tracker")),
    )


def _scorer(scorers: dict[str, Any], name: str, width: int) -> Scorer:
    """The compiled loop checks no bounds, so the shapes are checked here."""
    scorer = Scorer(
        **{key: np.array(array, np.float32) for key, array in _part(scorers, name).items()}
    )
    seen, gates = FEATURES + HIDDEN, 4 * HIDDEN
    expected = [(width, FEATURES), (FEATURES,), (seen, gates), (gates,), (SCORES, seen), (SCORES,)]
    if (shapes := [array.shape for array in scorer]) != expected:
        raise ValueError(f"expected the {name} scorer in the shapes {expected}, got {shapes}")
    return scorer
