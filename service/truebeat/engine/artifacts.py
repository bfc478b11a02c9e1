"""Model artifacts on disk: safetensors weights and JSON settings, never a pickle."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from truebeat.compiled import Floats
from truebeat.compiled.dense import Layers
from truebeat.core.sports import Sport
from truebeat.detection import daily
from truebeat.detection.decisions import REPAIR_ODDS, Rates
from truebeat.detection.detector import Detector
from truebeat.detection.episodes.telling import Confidence
from truebeat.detection.meter import hmm as meter_hmm
from truebeat.detection.meter.imputation import FINAL_PORTS, LIVE_PORTS, Imputer
from truebeat.detection.network import check_ports, layers_of
from truebeat.detection.pulse import potentials
from truebeat.detection.pulse.migration import migrated
from truebeat.detection.pulse.tracker import Tuning, Tunings
from truebeat.heart.predictor import Fitted, Predictor

logger = logging.getLogger(__name__)

FORMAT = 3
PREDICTOR_FILE = "predictor.safetensors"
RUNNING_FILE = "running.safetensors"
SCORER_FILE = "scorer.safetensors"
METER_FILE = "meter.safetensors"
THRESHOLDS_FILE = "thresholds.json"
NAMES_FILE = "names.json"
_FILES = (PREDICTOR_FILE, RUNNING_FILE, SCORER_FILE, METER_FILE, THRESHOLDS_FILE, NAMES_FILE)
# What a folder of each format holds. The rest comes from the packaged artifacts.
_OWN = {
    1: (PREDICTOR_FILE, THRESHOLDS_FILE),
    2: (PREDICTOR_FILE, RUNNING_FILE, SCORER_FILE, THRESHOLDS_FILE),
    FORMAT: _FILES,
}
_BORROWED = {
    1: "From it: the cycling models, the repair filter, the thesis's rule, daily windows and VO2. "
    "From the packaged model: the running model, both sensors' scorers with their rates and "
    "confidence, and the imputer of watts.",
    2: "From the packaged model: the meter's scorer with its rate, and the imputer of watts.",
}
_METER_PORTS = {"meter": meter_hmm.PORTS, "live_watts": LIVE_PORTS, "final_watts": FINAL_PORTS}
_PORTS = {"pulse": potentials.PORTS} | _METER_PORTS
_Settings = TypeVar("_Settings", bound=NamedTuple)


@dataclass(frozen=True, slots=True)
class Artifacts:
    predictor: Predictor
    detector: Detector
    version: str  # changes with any of the files
    embedding_versions: Mapping[Sport, str]  # each changes only with the model of that sport


def packaged_dir() -> Path:
    """Inside the package once installed; at the top of the repository in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "model_artifacts"
    return installed if installed.is_dir() else package.parents[1] / "model_artifacts"


def save(directory: Path, predictor: Predictor, detector: Detector) -> None:
    cycling = predictor.with_power.stored("with_power")
    cycling |= predictor.without_power.stored("without_power")
    networks = zip(_METER_PORTS, (detector.meter_scorer, *detector.imputer), strict=True)
    meter = {f"{n}.{key}": array for n, each in networks for key, array in each._asdict().items()}
    settings = {
        "format": FORMAT,
        "rates": detector.rates._asdict(),
        "far": detector.far,
        "confidence": {"live": detector.live._asdict(), "final": detector.final._asdict()},
        "tracker": detector.tunings.usual._asdict(),
        "running_tracker": detector.tunings.running._asdict(),
    }
    names = {
        network: {part: " ".join(each) for part, each in ports._asdict().items()}
        for network, ports in _PORTS.items()
    }
    directory.mkdir(parents=True, exist_ok=True)
    for file, arrays in (
        (PREDICTOR_FILE, cycling),
        (RUNNING_FILE, predictor.running.stored("running")),
        (SCORER_FILE, detector.scorer._asdict()),
        (METER_FILE, meter),
    ):
        contiguous = {key: np.ascontiguousarray(array) for key, array in arrays.items()}
        (directory / file).write_bytes(safetensors.numpy.save(contiguous))
    for file, document in ((THRESHOLDS_FILE, settings), (NAMES_FILE, names)):
        (directory / file).write_text(json.dumps(document, indent=2) + "\n")


def load(directory: Path, device: str = "cpu") -> Artifacts:
    """Raises ValueError, naming the cause, for files that are missing, damaged or too new."""
    try:
        found = json.loads((directory / THRESHOLDS_FILE).read_bytes())["format"]
        if found not in _OWN:
            raise ValueError(f"expected format 1, 2 or {FORMAT}, got {found}")
        files = {
            name: ((directory if name in _OWN[found] else packaged_dir()) / name).read_bytes()
            for name in _FILES
        }
        files[daily.FILE_NAME] = _read_daily(directory)
        predictor = _predictor(files[PREDICTOR_FILE], files[RUNNING_FILE], device=device)
        detector = _detector(files, found)
        detector = detector.with_daily(daily.DailyScorer.from_bytes(files[daily.FILE_NAME]))
    except KeyError as error:
        raise ValueError(f"the model artifacts in {directory} lack {error}") from error
    except (AttributeError, OSError, RuntimeError, SafetensorError, TypeError, ValueError) as error:
        raise ValueError(f"cannot load the model artifacts in {directory}: {error}") from error
    if found != FORMAT:
        logger.warning("%s is of format %d. %s", directory, found, _BORROWED[found])
    versions = {
        sport: _digest(files[RUNNING_FILE if sport is Sport.RUNNING else PREDICTOR_FILE])
        for sport in Sport
    }
    return Artifacts(predictor, detector, _digest(b"".join(files.values())), versions)


def load_predictor(directory: Path) -> Predictor:
    """The heart-rate models alone, which a change to the detector's features leaves valid."""
    return _predictor(*((directory / name).read_bytes() for name in _FILES[:2]), device="cpu")


def _read_daily(directory: Path) -> bytes:
    """It is trained apart from the rest, so a folder without one takes the packaged one."""
    path = directory / daily.FILE_NAME
    return (path if path.exists() else packaged_dir() / daily.FILE_NAME).read_bytes()


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()


def _predictor(*contents: bytes, device: str) -> Predictor:
    arrays = {k: v for content in contents for k, v in safetensors.numpy.load(content).items()}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("a weight is not a finite number")
    return Predictor(
        Fitted.from_stored(arrays, "with_power", device, with_power=True),
        Fitted.from_stored(arrays, "without_power", device, with_power=False),
        Fitted.from_stored(arrays, "running", device, with_power=False),
    )


def _detector(files: Mapping[str, bytes], found: int) -> Detector:
    names, settings = json.loads(files[NAMES_FILE]), json.loads(files[THRESHOLDS_FILE])
    for network, ports in _PORTS.items():
        stored = {part: words.split() for part, words in names[network].items()}
        check_ports(stored, ports, f"the {network} network")
    pulse: dict[str, Floats] = safetensors.numpy.load(files[SCORER_FILE])
    if found != FORMAT:
        packaged = json.loads((packaged_dir() / THRESHOLDS_FILE).read_bytes())
        settings = packaged | (_from_1(settings) if found == 1 else _from_2(settings, packaged))
    meter = safetensors.numpy.load(files[METER_FILE])
    meter_scorer, *imputer = (
        layers_of(
            {key: meter[f"{name}.{key}"] for key in Layers._fields}, ports, f"the {name} network"
        )
        for name, ports in _METER_PORTS.items()
    )
    live, final = (_numbers(Confidence, settings["confidence"][view]) for view in ("live", "final"))
    return Detector(
        layers_of(migrated(pulse) if found == 2 else pulse, potentials.PORTS, "the pulse network"),
        meter_scorer,
        Imputer(*imputer),
        _numbers(Rates, settings["rates"]),
        _finite(settings["far"]),
        Tunings(
            _numbers(Tuning, settings["tracker"]), _numbers(Tuning, settings["running_tracker"])
        ),
        live,
        final,
    )


def _from_1(old: dict[str, Any]) -> dict[str, Any]:
    return {"tracker": old["tracker"], "far": old["final"]["residual"]}


def _from_2(old: dict[str, Any], packaged: dict[str, Any]) -> dict[str, Any]:
    """Its pulse was repaired from a fitted threshold, and is now from `REPAIR_ODDS`."""
    views = {view: old[view]["confidence"] for view in ("live", "final")}
    thresholds = old["final"]["thresholds"]
    shift = REPAIR_ODDS - thresholds["heart_rate"]
    rates = {"heart_rate": old["rates"]["heart_rate"] + shift, "scale": old["rates"]["meter"]}
    return {
        "rates": packaged["rates"] | rates,
        "far": thresholds["residual"],
        "confidence": {
            view: line | {kind: line[kind] - shift * line["slope"] for kind in ("span", "point")}
            for view, line in views.items()
        },
        "tracker": old["tracker"],
        "running_tracker": old.get("running_tracker", old["tracker"]),
    }


def _finite(stored: Any) -> float:
    if not np.isfinite(value := float(stored)):
        raise ValueError(f"expected finite numbers, got {stored}")
    return value


def _numbers(kind: type[_Settings], stored: Mapping[str, Any]) -> _Settings:
    return kind._make(_finite(stored[name]) for name in kind._fields)
